"""Beats, signal quality and the displayed rate of a cardiac channel."""

import math
from dataclasses import dataclass

from pulsetrace._quality._faults import FAIR, FaultFinder
from pulsetrace._quality._pause import STOPPED_S, PauseClock
from pulsetrace._state import Stateful
from pulsetrace.beats import ClassifiedBeat, DetectorSettings, EcgDetector, PulseDetector
from pulsetrace.beats._rate import LONGEST_S, WINDOW_S, Count, RateMeter
from pulsetrace.pipelines._channel_stages.displayed_rate import RateChooser
from pulsetrace.pipelines._channel_stages.tracker import ChannelTracker, TrackerOptions
from pulsetrace.pipelines._tick import Beat, ChannelStage, Source, Tick

_LOST = ("gap", "flat", "flush", "dead_line")
_DETACHED_S = 3  # flat for this long, the sensor may come back somewhere else
_ROOM_FOR_A_BEAT_S = 1.2
_CREDIBLE = 0.25  # a less certain beat does not end a pause
_NOISY = 0.8  # a rate of lower quality has the fault `noise`,
_MOSTLY = 0.5  # as has one with more than this share of unreliable beats
_SHARE_GAIN = 0.15  # a beat


@dataclass(frozen=True, kw_only=True)
class HeartOptions:
    """`neonatal` expects narrower waves and rates up to 300 bpm."""

    neonatal: bool = False


@dataclass(slots=True)
class _Reading:
    """A rate with its source and quality, or the reason why there is none."""

    reason: str | None
    faults: list[str]
    pause_s: float | None
    bpm: float | None = None
    source: str | None = None
    quality: float = 0.0


class HeartStage(ChannelStage):
    """Publishes `rate`, and leaves beats, fault, rate and regularity on the tick."""

    def __init__(self, source: Source, options: HeartOptions, tracker: TrackerOptions) -> None:
        self._heart = _Intervals() if source.kind == "rr" else _Waveform(source, options, tracker)

    def update(self, tick: Tick) -> None:
        reading = self._heart.read(tick)
        reason, pause, bpm, quality = reading.reason, reading.pause_s, reading.bpm, reading.quality
        tick.reason, tick.irregular = reason, self._heart.meter.irregular
        # Several times as quick as round(x, n).
        tick.bpm = None if bpm is None else round(10 * bpm) / 10
        tick.quality = 1.0 if reason == "no_beats" else round(100 * quality) / 100
        tick.pause_s = None if pause is None else round(100 * pause) / 100
        if not (tick.due and tick.wants("rate")):
            return
        fields = {
            "bpm": tick.bpm,
            "tracked_hz": tick.tracked[0],
            "tracked_confidence": tick.tracked[1],
            "quality": tick.quality,
            "source": reading.source,
            "irregular": tick.irregular,
            "faults": reading.faults,
            "reason": tick.reason,
            "pause_s": tick.pause_s,
            "inverted": self._heart.inverted,
        }
        tick.emit("rate", tick.end, fields)


class _Intervals(Stateful):
    """An `rr` stream, whose ticks already carry the beats."""

    inverted = False

    def __init__(self) -> None:
        self.meter = RateMeter(drops_beats=True)
        self._last_beat = self._resumed = 0.0
        self.meter.add(0.0, 1.0)

    def read(self, tick: Tick) -> _Reading:
        if tick.fault:
            self.meter.interrupt()
            self.meter.add(tick.end, 1.0)
            self._last_beat = self._resumed = tick.end
            return _Reading(tick.fault, [tick.fault], None)
        for beat in tick.beats:
            if beat.t - self._last_beat > LONGEST_S:
                self.meter.interrupt()
                self._resumed = beat.t
            self.meter.add(beat.t, 1.0)
            self._last_beat = beat.t
        pause = tick.end - self._last_beat
        if pause >= STOPPED_S:
            return _Reading("no_beats", [], pause)
        if count := self.meter.count(tick.end, []):
            return _Reading(None, [], pause, count.bpm, "beats", count.kept)
        if tick.end - self._resumed < WINDOW_S:
            return _Reading("warming_up", [], pause)
        return _Reading("noise", ["noise"], None)


class _Waveform(Stateful):
    """An ECG or pulse wave."""

    def __init__(self, source: Source, options: HeartOptions, tracker: TrackerOptions) -> None:
        ecg = source.kind == "ecg"
        settings = DetectorSettings(neonatal=options.neonatal)
        self._detector = (EcgDetector if ecg else PulseDetector)(source.rate, settings)
        self._tracker = ChannelTracker(source, tracker, neonatal=options.neonatal)
        self._finder = FaultFinder(source)
        self._clock = PauseClock()
        self._chooser = RateChooser(ecg=ecg)
        self.meter = RateMeter(drops_beats=not ecg)
        self._height = self._unreliable = 0.0
        self._previous: float | None = None  # the last beat published
        self._lost: list[tuple[float, float]] = []  # the latest seconds without a signal
        self._flat_s = 0
        self._counted_bpm: float | None = None  # as last shown, if beats beyond doubt gave it

    @property
    def inverted(self) -> bool:
        return isinstance(self._detector, PulseDetector) and self._detector.inverted

    def read(self, tick: Tick) -> _Reading:
        faults = self._finder.update(tick.samples, self._height)
        codes, tick.fault = faults.codes, faults.fatal
        lost = tick.fault in _LOST
        self._note_faults(tick, codes, lost)
        detector, chooser = self._detector, self._chooser
        # One informs the other, never both ways, or an error would confirm itself.
        if isinstance(detector, EcgDetector):
            self._detect(tick)
            tracked = self._tracker.update(tick, None, None if lost else detector.candidates)
        else:
            tracked = self._tracker.update(tick, self._counted_bpm)
            if tracked.hz and tracked.next_beat is not None:
                detector.expect(tracked.hz, tracked.next_beat, tracked.confidence)
            self._detect(tick)
        count, pause = self._count(tick)
        convinced = detector.convinced
        shown = chooser.choose(
            count if convinced else None,
            tracked,
            irregular=self.meter.irregular,
            noisy=convinced and (pause or 0.0) < 2,
        )
        moved = chooser.moved
        sure = shown and shown.quality >= _NOISY and not (moved or codes)
        self._counted_bpm = shown.bpm if shown and sure else None
        if lost:
            return _Reading(tick.fault, codes, None)
        tick.tracked = chooser.tracked
        if moved:
            self._distrust_beats(tick)
            codes = codes if "motion" in codes else [*codes, "motion"]
        if shown:
            bpm, source, quality = shown
            if not moved and (quality < _NOISY or self._unreliable > _MOSTLY):
                codes = [*codes, "noise"]
            quality = min(quality * faults.quality, FAIR) if codes else min(quality, 1.0)
            return _Reading(None, codes, pause, bpm, source, quality)
        reason = self._why_no_rate(tick, codes, pause, count is not None)
        if reason not in ("no_beats", "warming_up") and not chooser.withheld:
            tick.fault = reason
        return _Reading(reason, codes + ["noise"] * (reason == "noise"), pause)

    def _distrust_beats(self, tick: Tick) -> None:
        """They may be steps, so they say nothing of the rhythm or its variability."""
        tick.beats = [beat._replace(reliable=False, certainty=0.0) for beat in tick.beats]
        tick.pending = [beat._replace(certainty=0.0) for beat in tick.pending]
        tick.fault = tick.fault or "motion"
        self.meter.forget_rhythm()

    def _note_faults(self, tick: Tick, codes: list[str], lost: bool) -> None:
        if lost:
            self._lost = [*self._lost[-5:], (tick.start, tick.end)]
        self._clock.note_faults(tick.end, codes)
        self._flat_s = self._flat_s + 1 if "flat" in codes else 0
        if self._flat_s >= _DETACHED_S:
            self._detector.forget()

    def _detect(self, tick: Tick) -> None:
        # The edges of a flush would be learnt as pulses.
        samples = tick.samples * math.nan if tick.fault in ("flush", "dead_line") else tick.samples
        for found in self._detector.classify(samples):
            tick.beats.append(self._accept(found))
        self._clock.note_blind(self._detector.blind_until)
        tick.blind_until = self._clock.blind_until
        for it in self._detector.undecided:
            beat = Beat(it.t, None, None, False, it.certainty, it.label, None, it.p_ventricular)
            tick.pending.append(beat)

    def _accept(self, found: ClassifiedBeat) -> Beat:
        t, amplitude, certainty, reliable, label, width, p_ventricular, displaced = found
        interval = self._interval_to(t)
        if interval is None:
            self.meter.interrupt()
        elif interval > _ROOM_FOR_A_BEAT_S and self._clock.was_blind_after(t - interval):
            certainty = min(certainty, 0.5)
        self.meter.add(t, certainty)
        self._previous = t
        if found.certainty > _CREDIBLE:
            self._clock.note_beat(t)
        if self._lost and self._was_lost(t, t):
            reliable = False
        self._unreliable += _SHARE_GAIN * ((not reliable) - self._unreliable)
        if reliable:
            height = self._height or amplitude
            self._height = height + 0.1 * (min(amplitude, 4 * height) - height)
        return Beat(
            t, interval, amplitude, reliable, certainty, label, width, p_ventricular, displaced
        )

    def _interval_to(self, t: float) -> float | None:
        """Seconds from the last beat, unless others may lie unseen between."""
        if self._previous is None or (self._lost and self._was_lost(self._previous, t)):
            return None
        interval = t - self._previous
        unseen = interval > LONGEST_S and self._clock.was_blind_after(self._previous)
        return None if unseen else interval

    def _was_lost(self, start: float, end: float) -> bool:
        if self._lost[-1][1] < start:
            return False
        return any(start <= last and first <= end for first, last in self._lost)

    def _count(self, tick: Tick) -> tuple[Count | None, float | None]:
        pending, credible = [], None
        for beat in tick.pending:
            pending.append((beat.t, beat.certainty))
            if beat.certainty > _CREDIBLE:
                credible = beat.t
        waited, pause = self._clock.read(tick.start, tick.end, credible)
        if not self._detector.known:
            pause = None
        if (pause or 0.0) >= STOPPED_S:
            self._chooser.forget()
        if waited >= STOPPED_S:
            return None, pause
        follows = pending and self._interval_to(pending[-1][0]) is not None
        return self.meter.count(tick.end, pending if follows else []), pause

    def _why_no_rate(self, tick: Tick, codes: list[str], pause: float | None, counted: bool) -> str:
        if (pause or 0.0) >= STOPPED_S:
            return "no_beats"
        if codes:
            return codes[0]
        if tick.end - (self._lost[-1][1] if self._lost else 0.0) < WINDOW_S:
            return "warming_up"
        watched = pause is not None and tick.end - self._clock.blind_until >= STOPPED_S
        return "no_beats" if watched and not counted else "noise"
