"""The bed's rate and rhythm, from one series of beats that all its channels vote on."""

from dataclasses import dataclass
from math import isnan

from pulsetrace._state import record
from pulsetrace._updates import BED_CHANNEL, RHYTHM_FINDINGS, Update, new_update
from pulsetrace.pipelines._alignment import BedTick
from pulsetrace.pipelines._bed_stages.stage import AlignedStage, Layout
from pulsetrace.pipelines._tick import Tick
from pulsetrace.rhythm._channel_beats import PREFERENCE
from pulsetrace.rhythm._fusion import BeatFusion
from pulsetrace.rhythm._intervals import Summary
from pulsetrace.rhythm._ventricular import LeadFinding
from pulsetrace.rhythm._ventricular_episode import VentricularEpisode

_ASYSTOLE_S = _FIBRILLATION_S = 4.0
_TACHYCARDIA_BPM = 100.0
_ECTOPIC_BEATS = 2  # in the 30 s of beats that the fusion keeps
_HOLD_BONUS = 0.1  # keeps the source from flickering between two good channels
_ECTOPIC = ("supraventricular", "ventricular")
_VENTRICULAR = ("ventricular_tachycardia", "ventricular_fibrillation")
_ELECTRICAL = ("ecg", "rr")
_SAME_RATE = 0.05
_OUTVOTED = 0.35  # a channel that follows the bed's beats this much worse than another


@record
@dataclass(slots=True)
class _Reading:
    """What a channel's own stages made of its latest tick."""

    kind: str
    bpm: float | None
    quality: float
    reason: str | None
    ventricular: LeadFinding | None
    atrial_fibrillation: bool | None


_Readings = dict[int, _Reading]  # of the channels that have a vote, best first


class BedHeartStage(AlignedStage):
    """Publishes `bed_rate` and `rhythm`, and hands the alarm rules what they judge."""

    kinds = tuple(PREFERENCE)

    def __init__(self) -> None:
        super().__init__()
        self._fusion = BeatFusion()
        self._episode = VentricularEpisode()
        self._readings: dict[str, _Reading] = {}
        self._source: int | None = None
        self._has_ecg = False

    def configure(self, layout: Layout) -> None:
        super().configure(layout)
        self._fusion.join({name: layout.channels[name].source for name in self._kind_of})
        self._has_ecg = "ecg" in self._kind_of.values()

    def step(self, second: BedTick) -> list[Update]:
        now, fusion, episode = second.now, self._fusion, self._episode
        for name, ticks in second.ticks.items():
            for tick in ticks:
                self._take(name, tick)
        heard, beats = fusion.update(now, learning=not episode.run)
        readings, findings = {}, {}
        for number in heard:
            reading = readings[number] = self._readings[fusion.names[number]]
            if reading.ventricular:
                findings[number] = reading.ventricular
        if self._has_ecg:
            episode.update(now, findings, heard, fusion.channel, beating=beats.beating)
        # Waves that merge give no beats, and often no pulse, but the heart has not stopped.
        pause = longest = None
        if not (episode.run or isnan(beats.pause_s)):
            pause, ended, most = beats.pause_s, beats.ended_pause_s, now - episode.waves_until
            longest = ended if ended > pause else pause
            if longest > most:
                pause, longest = min(pause, most), most
        bpm, quality, no_rate = self._rate(readings, pause)
        rhythm, reason = self._rhythm(readings, beats, pause, no_rate)
        head = new_update("rhythm", BED_CHANNEL, now, now)
        judged = {
            **head,
            "type": RHYTHM_FINDINGS,
            "pause_s": longest,
            "beating": beats.recovered and bpm is not None,
            "slow_bpm": beats.slow_bpm or None,
            "fast_bpm": beats.fast_bpm or None,
            "sustained_bpm": beats.sustained_bpm or None,
            "run": episode.run,
            "run_bpm": episode.bpm,
            "run_beats": episode.beats,
            "fibrillation_s": episode.fibrillation_s,
        }
        rate = {
            **head,
            "type": "bed_rate",
            "bpm": bpm,
            "source": None if self._source is None else fusion.names[self._source],
            "quality": quality,
            "reason": no_rate,
            "pause_s": None if pause is None else round(100 * pause) / 100,
        }
        return [{**head, "name": rhythm, "reason": reason}, judged, rate]

    def _take(self, name: str, tick: Tick) -> None:
        beats: list[float] = []
        decided, counted = len(tick.beats), tick.bpm is not None
        for n, it in enumerate(tick.beats + tick.pending):
            linked = it.interval is not None or (counted and n >= decided)
            premature = it.label in _ECTOPIC
            beats += it.t, it.certainty, it.reliable, linked, premature, it.p_ventricular
        number = self._fusion.names.index(name)
        self._fusion.add(number, tick.start, tick.end, tick.samples, beats, decided, tick.pause_s)
        self._readings[name] = _Reading(
            self._kind_of[name],
            tick.bpm,
            tick.quality,
            tick.reason,
            tick.ventricular,
            tick.atrial_fibrillation,
        )

    def _rate(
        self, readings: _Readings, pause: float | None
    ) -> tuple[float | None, float, str | None]:
        """The bed's rate, its quality, and the reason if there is none."""
        number, counts = self._best_channel(readings)
        best = readings[number]
        bpm, quality, reason = best.bpm, best.quality, best.reason
        if (self._episode.fibrillation_s or 0.0) >= _FIBRILLATION_S:
            bpm, quality, reason = None, 0.0, "ventricular_fibrillation"
        elif (pause or 0.0) >= _ASYSTOLE_S:
            bpm, quality, reason = None, 1.0, "no_beats"
        elif bpm is None and self._episode.run and reason in ("noise", *_VENTRICULAR):
            reason = "ventricular_tachycardia"
        elif (bpm is not None and not counts) or reason in _VENTRICULAR:
            bpm, quality, reason = None, 0.0, "noise"
        self._source = None if bpm is None else number
        return bpm, quality, reason

    def _best_channel(self, readings: _Readings) -> tuple[int, bool]:
        """The one that best follows the bed's beats, and whether it has a rate that counts."""
        matches = self._fusion.matches()
        outvoted = -_OUTVOTED
        for number in readings:
            if matches[number] - _OUTVOTED > outvoted:
                outvoted = matches[number] - _OUTVOTED
        # Two pulses may both miss the same early beats, so a pair that agrees needs a lead in it.
        agreed = []
        for lead in readings.values():
            if lead.bpm and lead.kind in _ELECTRICAL:
                for it in readings.values():
                    if it.bpm and it is not lead and abs(lead.bpm - it.bpm) < _SAME_RATE * it.bpm:
                        agreed.append(lead.bpm)
                        break
        best, most = 0, (False, -1.0)
        for number, it in readings.items():
            counts = False
            if it.bpm is not None and matches[number] > outvoted:
                counts = not agreed
                for bpm in agreed:
                    counts |= abs(it.bpm - bpm) < _SAME_RATE * bpm
            bonus = PREFERENCE[it.kind] / 2 + _HOLD_BONUS * (number == self._source)
            if (merit := (counts, it.quality * matches[number] + bonus)) > most:
                best, most = number, merit
        return best, most[0]

    def _rhythm(
        self, readings: _Readings, beats: Summary, pause: float | None, no_rate: str | None
    ) -> tuple[str | None, str | None]:
        """Its name, or else the reason why it has none."""
        if no_rate == "ventricular_fibrillation":
            return no_rate, None
        if self._episode.run and (self._episode.bpm or 0.0) > _TACHYCARDIA_BPM:
            return "ventricular_tachycardia", None
        if (pause or 0.0) >= _ASYSTOLE_S:
            return "asystole", None
        electrical = [it for it in readings.values() if it.kind in _ELECTRICAL]
        if not electrical:
            return None, no_rate or "no_ecg"
        if not beats.electrical:
            return None, electrical[0].reason or "noise"
        for it in electrical:
            if it.atrial_fibrillation:
                return "atrial_fibrillation", None
            if it.atrial_fibrillation is not None:
                break
        else:
            if not beats.even:
                return None, "warming_up"
        return "ectopy" if beats.early_beats >= _ECTOPIC_BEATS else "regular", None
