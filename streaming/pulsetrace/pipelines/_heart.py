"""Beats, signal quality and the displayed rate of a cardiac channel."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from pulsetrace._state import Stateful
from pulsetrace.beats import Detection, DetectorSettings, EcgDetector, PulseDetector
from pulsetrace.beats._display import RateChooser, Shown
from pulsetrace.beats._rate import LONGEST_S, WINDOW_S, RateMeter
from pulsetrace.pipelines._tick import Beat, Source, Stage, Tick
from pulsetrace.pipelines._tracker import ChannelTracker, TrackerOptions
from pulsetrace.quality._faults import FaultFinder

_STALE_S = 4.0  # this long after the last beat, beats give no rate
_RECOVERY_S = 2.0  # an amplifier can stay blind this long after a jolt
_DETACHED_S = 3  # flat for this long, the sensor may come back somewhere else
_CREDIBLE = 0.25
_NOISY = 0.8


@dataclass(frozen=True, kw_only=True)
class HeartOptions:
    """`neonatal` expects narrower waves and rates up to 300 bpm."""

    neonatal: bool = False


class _Reading(NamedTuple):
    shown: Shown | None
    reason: str | None
    faults: list[str]
    pause_s: float | None
    tracked_hz: float | None = None


class HeartStage(Stage):
    """Publishes `rate`, and leaves beats, fault, rate and regularity on the tick."""

    def __init__(self, source: Source, options: HeartOptions, tracker: TrackerOptions) -> None:
        self._heart = _Intervals() if source.kind == "rr" else _Waveform(source, options, tracker)

    def update(self, tick: Tick) -> None:
        reading = self._heart.read(tick)
        tick.irregular = self._heart.meter.irregular
        shown, pause = reading.shown, reading.pause_s
        tick.bpm = round(shown.bpm, 1) if shown else None
        if not (tick.due and tick.wants("rate")):
            return
        quality = (
            shown.quality if shown else float(reading.reason == "no_beats" and not reading.faults)
        )
        fields = {
            "bpm": tick.bpm,
            "tracked_hz": reading.tracked_hz,
            "quality": round(quality, 2),
            "source": shown.source if shown else None,
            "irregular": tick.irregular,
            "faults": reading.faults,
            "reason": reading.reason,
            "pause_s": None if pause is None else round(pause, 2),
        }
        tick.emit("rate", tick.end, fields)


class _Intervals(Stateful):
    """An `rr` stream, whose ticks already carry the beats."""

    def __init__(self) -> None:
        self.meter = RateMeter(drops_beats=True)
        self._last_beat = self._resumed = 0.0
        self.meter.add(0.0, 1.0)

    def read(self, tick: Tick) -> _Reading:
        if tick.fault:
            self.meter.interrupt()
            self.meter.add(tick.end, 1.0)
            self._last_beat = self._resumed = tick.end
            return _Reading(None, tick.fault, [tick.fault], None)
        for beat in tick.beats:
            if beat.t - self._last_beat > LONGEST_S:
                self.meter.interrupt()
                self._resumed = beat.t
            self.meter.add(beat.t, 1.0)
            self._last_beat = beat.t
        pause = tick.end - self._last_beat
        if pause >= _STALE_S:
            return _Reading(None, "no_beats", [], pause)
        if count := self.meter.count(tick.end, []):
            return _Reading(Shown(count.bpm, "beats", count.kept), None, [], pause)
        if tick.end - self._resumed < WINDOW_S:
            return _Reading(None, "warming_up", [], pause)
        return _Reading(None, "noise", ["noise"], None)


class _Waveform(Stateful):
    """An ECG or pulse wave."""

    def __init__(self, source: Source, options: HeartOptions, tracker: TrackerOptions) -> None:
        ecg = source.kind == "ecg"
        settings = DetectorSettings(neonatal=options.neonatal)
        self._detector = (EcgDetector if ecg else PulseDetector)(source.rate, settings)
        self._tracker = ChannelTracker(source, tracker, neonatal=options.neonatal)
        self._finder = FaultFinder(source.kind, source.rate, source.unit)
        self._chooser = RateChooser()
        self.meter = RateMeter(drops_beats=not ecg)
        self._height = 0.0
        self._previous: float | None = None  # the last beat published
        self._last_beat = self._blind_until = 0.0
        self._unusable: list[tuple[float, float]] = []  # the latest such seconds
        self._flat_s = self._hummed_beats = 0

    def read(self, tick: Tick) -> _Reading:
        faults = self._finder.update(tick.samples, self._height)
        tick.fault = faults.fatal
        self._note_faults(tick, faults.codes)
        hz, confidence, next_beat = self._tracker.update(tick)
        if hz and next_beat is not None:
            self._detector.expect(hz, next_beat, confidence)
        line_fault = faults.fatal in ("flush", "dead_line")
        for found in self._detector.update(tick.samples * math.nan if line_fault else tick.samples):
            self._publish(found, tick)
        self._blind_until = max(self._blind_until, self._detector.blind_until)

        after_break = self._previous is not None and not self._spans_break(self._previous, tick.end)
        pending = self._detector.pending if after_break else []
        newest = max(
            [self._last_beat] + [t for t, sure in self._detector.pending if sure > _CREDIBLE]
        )
        blind = self._blind_until > max(tick.start, newest + 0.5)
        pause = None if blind else max(tick.end - max(newest, self._blind_until), 0.0)
        count = self.meter.count(tick.end, pending) if tick.end - newest < _STALE_S else None
        shown = self._chooser.choose(
            count, hz, confidence, irregular=self.meter.irregular, noisy=(pause or 0.0) < 2
        )
        if faults.fatal and faults.fatal != "clipping":
            return _Reading(None, faults.fatal, faults.codes, None, hz)
        if shown:
            codes = faults.codes + ["noise"] * (shown.quality < _NOISY)
            shown = shown._replace(quality=shown.quality * faults.quality)
            return _Reading(shown, None, codes, pause, hz)
        reason = self._why_no_rate(tick, faults.codes, pause, count is not None)
        if reason not in ("no_beats", "warming_up"):
            tick.fault = reason
        codes = faults.codes + ["noise"] * (reason == "noise")
        return _Reading(None, reason, codes, pause, hz)

    def _note_faults(self, tick: Tick, codes: list[str]) -> None:
        if tick.fault and tick.fault != "clipping":
            self._unusable = [*self._unusable[-5:], (tick.start, tick.end)]
        # Hum that beats were seen through hides nothing; new hum is the sign of a loose lead.
        self._hummed_beats *= "mains" in codes
        if codes and not (codes == ["mains"] and self._hummed_beats > 4):
            jolted = "motion" in codes or "clipping" in codes
            self._blind_until = max(self._blind_until, tick.end + _RECOVERY_S * jolted)
        self._flat_s = self._flat_s + 1 if "flat" in codes else 0
        if self._flat_s >= _DETACHED_S:
            self._detector.forget()

    def _spans_break(self, start: float, end: float) -> bool:
        return any(start <= last and first <= end for first, last in self._unusable)

    def _publish(self, found: Detection, tick: Tick) -> None:
        t, previous = found.t, self._previous
        interval = None if previous is None or self._spans_break(previous, t) else t - previous
        certainty = found.certainty
        if interval is not None and self._blind_until > t - interval + 0.5:
            certainty = min(certainty, 0.5) if interval > 1.2 else certainty
            interval = interval if interval < LONGEST_S else None
        if interval is None:
            self.meter.interrupt()
        self.meter.add(t, certainty)
        sound = found.sound and not self._spans_break(t, t)
        tick.beats.append(Beat(t, interval, found.amplitude, sound))
        self._previous = t
        if found.certainty > _CREDIBLE:
            self._last_beat = t
        if sound:
            self._hummed_beats += 1
            gain = 0.1 if self._height else 1.0
            self._height += gain * (
                min(found.amplitude, 4 * self._height or found.amplitude) - self._height
            )

    def _why_no_rate(self, tick: Tick, codes: list[str], pause: float | None, counted: bool) -> str:
        if pause is not None and pause >= _STALE_S:
            return "no_beats"
        if codes:
            return codes[0]
        resumed = self._unusable[-1][1] if self._unusable else 0.0
        if tick.end - resumed < WINDOW_S:
            return "warming_up"
        watched = pause is not None and tick.end - self._blind_until >= _STALE_S
        return "no_beats" if watched and not counted else "noise"
