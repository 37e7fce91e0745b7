"""Follows the rhythm of a channel with a particle filter."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace._errors import require_range
from pulsetrace._state import Stateful
from pulsetrace.beats._rate import Mark
from pulsetrace.pipelines._tick import CARDIAC_KINDS, ChannelStage, Source, Tick
from pulsetrace.tracking import (
    FastMamPf,
    MarginalizedPf,
    OptimalMamPf,
    Track,
    TrackerSettings,
)
from pulsetrace.tracking._candidate_train import CandidateTrain
from pulsetrace.tracking._downsample import Downsampler
from pulsetrace.tracking._motion_tracker import MotionRate, MotionTracker
from pulsetrace.tracking._particle_filters import ParticleFilter
from pulsetrace.tracking._pulse_train import PULSE_RATE_HZ, PulseTrain
from pulsetrace.tracking._rhythm_tracker import HEART, front_end
from pulsetrace.tracking._settings import PulseTrainSettings

_METHODS = {"fast": FastMamPf, "optimal": OptimalMamPf, "mpf": MarginalizedPf}
_NEONATAL = replace(HEART, min_hz=0.6, max_hz=5.4)
_BY_KIND = dict.fromkeys(CARDIAC_KINDS, HEART) | {
    "resp": TrackerSettings(min_hz=0.06, max_hz=1.2, harmonics=3),
    "eeg": TrackerSettings(min_hz=4.0, max_hz=16.0, harmonics=1),
    "accel": TrackerSettings(min_hz=0.5, max_hz=4.0, harmonics=3),
    "signal": TrackerSettings(min_hz=0.5, max_hz=5.0),
}
_HIGHEST_SHARE = 0.45  # of the rate
_MAX_LAG_CYCLES = 40  # of max_hz; bounds the memory of the path
# Seconds of a heart's path that are averaged. It wavers between neighbouring particles, and an
# ECG's also leaps at each doubtful or early beat.
_PULSE_MEAN_S, _ECG_MEAN_S = 2, 3
_LEAST_CONFIDENCE = 0.12  # noise alone seldom reaches it


@dataclass(frozen=True, kw_only=True)
class TrackerOptions:
    """None is the default for the channel's kind; see docs/methods/tracking.md."""

    enabled: bool | None = None
    method: Literal["fast", "optimal", "mpf"] = "fast"
    particles: int | None = None
    harmonics: int | None = None
    min_hz: float | None = None
    max_hz: float | None = None
    drift: float | None = None
    waveform: bool = False
    details: bool = False
    lag_s: float = 2.0
    seed: int = 0

    def __post_init__(self) -> None:
        require_range("particles", self.particles, 8, 300 if self.method == "optimal" else 1500)
        require_range("harmonics", self.harmonics, 1, 10)
        require_range("min_hz", self.min_hz, 0.001, 100)
        require_range("max_hz", self.max_hz, 0.001, 100)
        require_range("drift", self.drift, 1e-4, 2)
        require_range("lag_s", self.lag_s, 1, 600)
        require_range("seed", self.seed, 0, 2**32)
        if self.min_hz and self.max_hz:
            TrackerSettings(min_hz=self.min_hz, max_hz=self.max_hz)


@dataclass(slots=True)
class Tracked:
    """`hz` is the MAP path's recent mean, and None without a signal. `next_beat` is when the
    fitted waveform first peaks after the tick's end, with the front end's delay taken off.

    While a PPG's accelerometer moves, `in_motion` is the rate found with that motion cancelled.
    `is_harmonic` tells whether the motion repeats at a given bpm, once any has been seen.
    """

    hz: float | None
    confidence: float
    next_beat: float | None
    in_motion: MotionRate | None = None
    is_harmonic: Callable[[float], bool] | None = None


_FrontEnd = PulseTrain | Downsampler | CandidateTrain


class ChannelTracker(Stateful):
    """The trackers of one channel. The particle filter never sees which beats were counted."""

    _constants = ("_details", "_lag_s", "_averaged")

    def __init__(self, source: Source, options: TrackerOptions, *, neonatal: bool = False) -> None:
        self._details, self._lag_s = options.details, options.lag_s
        self._front: _FrontEnd | None
        self._filter: ParticleFilter | None
        self._front, self._filter = _tracker_for(source, options, neonatal) or (None, None)
        self._averaged = 0  # samples of the path; 0 is those of the tick
        if isinstance(self._front, CandidateTrain | PulseTrain):
            mean_s = _ECG_MEAN_S if source.kind == "ecg" else _PULSE_MEAN_S
            self._averaged = round(mean_s * self._front.rate)
        self._hz = self._confidence = self._peak = 0.0  # `_hz` is 0 without a signal
        self._motion = MotionTracker(source.rate) if source.kind == "ppg" else None

    @property
    def running(self) -> bool:
        return self._filter is not None

    @property
    def warm_up_s(self) -> float:
        return 2 / self._filter.settings.min_hz if self._filter else 0.0

    def update(
        self, tick: Tick, counted_bpm: float | None = None, candidates: list[Mark] | None = None
    ) -> Tracked:
        """`counted_bpm` is a sure rate from the second before, to go on from in motion.

        `candidates` are an ECG's, as `CandidateTrain` takes them.
        """
        front, follower, end = self._front, self._filter, tick.end
        if front is not None and follower is not None:
            if isinstance(front, CandidateTrain):
                samples = front.update(candidates, end)
            else:
                samples = front.update(tick.samples)
            if count := len(samples):  # a slow rhythm's tracker takes less than one a second
                rows, steps = follower._run(samples), self._averaged or count
                self._hz, self._confidence, to_peak = follower._summary(rows, steps)
                delay = front.delay_s(self._hz) if self._hz else 0.0
                self._peak = end + to_peak - delay
                if self._details and tick.wants("harmonics"):
                    self._emit_details(Track(rows, follower.rate), follower.path(), delay, tick)
        hz, motion = self._hz, self._motion
        next_beat = end + (self._peak - end) % (1 / hz) if hz else None
        if motion is None or (tick.motion is None and not motion.started):
            return Tracked(hz or None, self._confidence, next_beat)
        in_motion = motion.update(tick.samples, tick.motion, counted_bpm)
        if in_motion is not None and not hz:  # no signal, or the tracker is off
            in_motion = MotionRate(None, 0.0)
        return Tracked(hz or None, self._confidence, next_beat, in_motion, motion.is_harmonic)

    def _emit_details(self, track: Track, path: Floats, delay: float, tick: Tick) -> None:
        kept = max(1, round(self._lag_s * track._rate))
        arrays = {
            "amplitudes": track.amplitudes[-1],
            "fitted": track.fitted,
            "path_hz": path[-kept:],
        }
        hz = self._hz or None
        fields = {
            name: None if hz is None else np.array(values, np.float32)
            for name, values in arrays.items()
        }
        rest = {
            "tracked_hz": hz,
            "rate": track._rate,
            "reason": None if hz else tick.fault or "no_signal",
        }
        tick.emit("harmonics", max(0.0, tick.end - max(0.0, delay)), {**fields, **rest})


class TrackerStage(ChannelStage):
    """Publishes the tracked frequency of a channel that has no heartbeat."""

    def __init__(self, source: Source, options: TrackerOptions) -> None:
        self._tracker = ChannelTracker(source, options)

    def update(self, tick: Tick) -> None:
        tracked = self._tracker.update(tick)
        hz, confidence = tracked.hz, tracked.confidence
        if not tick.wants("rate"):
            return
        reason = None
        if not self._tracker.running:
            reason = "rate_too_low"
        elif hz is None or confidence < _LEAST_CONFIDENCE:
            lack = "no_signal" if hz is None else "no_rhythm"
            early = tick.end < self._tracker.warm_up_s
            hz, reason = None, tick.fault or ("warming_up" if early else lack)
        fields = {
            "bpm": None,
            "tracked_hz": hz,
            "tracked_confidence": confidence,
            "quality": confidence,
            "reason": reason,
        }
        tick.emit("rate", tick.end, fields)


def _tracker_for(
    source: Source, options: TrackerOptions, neonatal: bool
) -> tuple[_FrontEnd, ParticleFilter] | None:
    """None where the tracker is off, or the whole range is too fast for the channel's rate."""
    if options.enabled is False or source.kind == "rr":
        return None
    pulses = source.kind in CARDIAC_KINDS and not options.waveform
    usual = _NEONATAL if neonatal else _BY_KIND[source.kind]
    highest = _HIGHEST_SHARE * (min(source.rate, PULSE_RATE_HZ) if pulses else source.rate)
    low, high = _range(options, usual, highest)
    if low >= high:
        return None
    settings = TrackerSettings(
        min_hz=low,
        max_hz=high,
        particles=options.particles or usual.particles,
        harmonics=options.harmonics or usual.harmonics,
        drift=options.drift,
        lag_s=max(1.0, min(options.lag_s, _MAX_LAG_CYCLES / high)),
        seed=options.seed,
    )
    front: _FrontEnd
    if pulses:
        mean_s = _ECG_MEAN_S if source.kind == "ecg" else _PULSE_MEAN_S
        settings = replace(settings, lag_s=max(settings.lag_s, mean_s))
    if pulses and source.kind == "ecg":
        front, settings = CandidateTrain(), PulseTrainSettings(**vars(settings))
    else:
        front, settings = front_end(source.kind if pulses else "signal", source.rate, settings)
    return front, _METHODS[options.method](front.rate, settings)


def _range(options: TrackerOptions, usual: TrackerSettings, highest: float) -> tuple[float, float]:
    """The range asked for. An edge left out is the usual one, if that leaves an octave."""
    low, high = options.min_hz, options.max_hz
    width = usual.max_hz / usual.min_hz
    if high is None:
        high = usual.max_hz if low is None or 2 * low <= usual.max_hz else low * width
    high = min(high, highest)
    if low is None:
        low = usual.min_hz if 2 * usual.min_hz <= high else high / width
    return low, min(high, 1000 * low)
