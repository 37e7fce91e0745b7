"""Breathing rate, from a breathing signal or from the marks that breaths leave on heartbeats."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._errors import SettingsError, require_range
from pulsetrace._records import Records
from pulsetrace._state import Stateful
from pulsetrace.vitals._joint_spectrum import JointSpectrum, Series, add_sample, joint_peak
from pulsetrace.vitals._ring_buffer import RingBuffer, append, extremes, mean

_WARM_UP_S = 20.0  # of unbroken input before a rate is shown
_STILL_S = 12.0  # without movement, there are no breaths
_SILENCE_S = 6.0  # without input, the run is broken
_STEP_S = 0.25  # a breathing signal is averaged over blocks this long
_HOLD = 0.85  # a rate that is shown stays until its peak falls to this share of the threshold

_WAVE = Series(highpass_hz=0.04)
_HEIGHT = _BASELINE = Series(highpass_hz=0.15)
_INTERVAL = Series(highpass_hz=0.25, weight=0.7)  # they swing at 0.1 Hz whatever the breathing

# The share of power that a peak must hold.
_WAVE_SHARE = 0.37  # in a breathing signal
_DRIFT_SHARE = 0.85  # in a slow one that turns as often as a drifting sensor does,
_SMOOTH_SHARE = 0.68  # which is when fewer of its steps than this keep their direction
_BEAT_SHARE = 0.13  # in beats with a waveform, over and above what chance gives
_INTERVAL_SHARE = 0.32  # in intervals alone, likewise
_CHANCE_HZ = 0.133  # chance gives this width over the width of the range
_MOST_SHARE = 0.72  # never more than this in beats

# The baroreflex and the vessels have slow rhythms of their own.
_SLOW_HZ = 0.16  # below this,
_SLOW_HANDICAP = 1.4  # a peak must be this much clearer,
_SLOW_DEPTH = 0.012  # and intervals alone must deviate by this share of their length
_FASTEST_PER_BEAT = 0.42  # breaths; in intervals alone, more is as likely alternating beats

_NO_SAMPLES = np.empty(0)
_NO_WAVE = RingBuffer(1.0, 1.0)  # is never given a sample

_Shown = tuple[float | None, str | None]  # the fields of `Breathing`


@dataclass(frozen=True, kw_only=True)
class BreathingSettings:
    """The range in which a breathing rate is sought.

    Args:
        min_per_min, max_per_min: In breaths a minute: 2 to 60, and 20 to 110. They must be at least
            15 apart.

    Example:
        >>> BreathingSettings(max_per_min=100)  # for an infant
        BreathingSettings(min_per_min=4.0, max_per_min=100)
    """

    min_per_min: float = 4.0
    max_per_min: float = 60.0

    def __post_init__(self) -> None:
        require_range("min_per_min", self.min_per_min, 2, 60)
        require_range("max_per_min", self.max_per_min, 20, 110)
        if self.max_per_min < self.min_per_min + 15:
            raise SettingsError("max_per_min must be at least 15 above min_per_min")


class Breathing(NamedTuple):
    """A breathing rate, or why there is none.

    Args:
        per_min: Breaths a minute, or None.
        reason: With None: "warming_up", "gap", "no_breaths" or "unclear".

    Example:
        >>> BreathingRate(25).update(np.zeros(50))
        Breathing(per_min=None, reason='warming_up')
    """

    per_min: float | None
    reason: str | None = None


class _Rate(Stateful):
    """Shows the peak of a `JointSpectrum` while it is clear and its input has been unbroken."""

    def __init__(self, settings: BreathingSettings | None, series: list[Series]):
        self.settings = settings = settings or BreathingSettings()
        self._spectrum = JointSpectrum(series, settings.min_per_min / 60, settings.max_per_min / 60)
        self._since = self._latest = -math.inf
        self._shown = False

    def _note_input(self, t: float) -> None:
        if t - self._latest > _SILENCE_S:
            self._since = t
        self._latest = t

    def _show_if_clear(self, now: float, hz: float, clarity: float) -> _Shown:
        """`clarity` is 1 at the threshold."""
        shown, self._shown = self._shown, False
        if now > _SILENCE_S and now - self._latest > _SILENCE_S:
            return None, "gap"
        if not _WARM_UP_S <= now - self._since < math.inf:
            return None, "warming_up"
        self._shown = clarity >= (_HOLD if shown else 1.0)
        return (60 * hz, None) if self._shown else (None, "unclear")


class BreathingRate(_Rate):
    """The rate of a breathing signal: belt, impedance, flow or CO₂, in any unit.

    It is the peak of a running spectrum of about the last 20 s, shown while it holds enough of the
    power. The method is this project's own; see docs/methods/vitals.md.

    Args:
        rate: Samples a second.
        settings: The range searched.

    Example:
        >>> from pulsetrace import simulate
        >>> chest = simulate.breathing(60, 25, breathing_hz=0.2)
        >>> round(BreathingRate(25).update(chest).per_min)
        12
    """

    _constants = ("_rate",)

    def __init__(self, rate: float, settings: BreathingSettings | None = None) -> None:
        super().__init__(settings, [_WAVE])
        self._rate = rate
        self._block = np.zeros(max(round(rate * _STEP_S), 1))
        self._count = 0
        self._level = self._rise = 0.0
        self._smoothness = _SMOOTH_SHARE  # the share of steps that keep their direction
        self._per_min: float | None = None
        self._reason: str | None = "warming_up"

    def update(self, samples: Floats) -> Breathing:
        """Take in samples of shape (n,) (NaN where missing), and give the rate as of the last."""
        size = self._block.size
        while samples.size:
            held = self._count % size
            taken, samples = samples[: size - held], samples[size - held :]
            self._block[held : held + taken.size] = taken
            self._count += taken.size
            if held + taken.size == size:
                self._step(self._count / self._rate, float(self._block.sum()) / size)
        return Breathing(self._per_min, self._reason)

    def _step(self, t: float, level: float) -> None:
        if math.isfinite(level):
            self._note_input(t)
            self._spectrum.add(t, (level,), (1e-12 * abs(level),))
            rise = level - self._level
            self._smoothness += ((rise * self._rise >= 0) - self._smoothness) * _STEP_S / 30
            self._level, self._rise = level, rise
        hz, share = self._spectrum.peak(self._rate / self._block.size / 2)
        drifting = hz < _SLOW_HZ and self._smoothness < _SMOOTH_SHARE
        needed = _DRIFT_SHARE if drifting else _WAVE_SHARE
        self._per_min, self._reason = self._show_if_clear(t, hz, share / needed)
        still = t - self._spectrum.last_active(0) > _STILL_S
        if still and self._reason in (None, "unclear"):
            self._per_min, self._reason = None, "no_breaths"


class DerivedBreathingRate(_Rate):
    """The rate at which breaths modulate the beats' intervals, heights and baseline.

    Beats sample the breath, so nothing faster than half the heart rate can be seen. The three
    series' spectra are summed by this project's own method; see docs/methods/vitals.md.

    Args:
        rate: The waveform's samples a second, or 0 where there are intervals alone.
        settings: The range searched.
        ecg: False for a pulse wave.

    Example:
        >>> from pulsetrace import simulate
        >>> beats = simulate.beat_times(60, breathing_hz=0.25, lf_ms=0)
        >>> estimator = DerivedBreathingRate()
        >>> for t, interval in zip(beats[1:], np.diff(beats)):
        ...     estimator.add_beat(t, interval)
        >>> round(estimator.estimate(60.0).per_min)
        15
    """

    _constants = ("_reach", "_highest_hz")

    def __init__(
        self, rate: float = 0.0, settings: BreathingSettings | None = None, *, ecg: bool = True
    ) -> None:
        super().__init__(settings, [_INTERVAL, _HEIGHT, _BASELINE] if rate else [_INTERVAL])
        self._wave = RingBuffer(rate, 100.0) if rate else None
        self._reach = 0.08 if ecg else 0.16  # half of a QRS complex, or of a pulse's rise
        self._highest_hz = self.settings.max_per_min / 60
        self._interval = 0.0  # the recent mean

    def update(self, samples: Floats) -> None:
        """Take in the waveform, of shape (n,), ahead of the beats found in it."""
        self._step(samples, [], None)

    def add_beat(self, t: float, interval: float) -> None:
        """A beat at `t` seconds from the first sample, `interval` seconds after the last."""
        self._step(_NO_SAMPLES, [(t, interval)], None)

    def estimate(self, now: float) -> Breathing:
        """The rate at `now` seconds. Call it about once a second."""
        return Breathing(*self._step(_NO_SAMPLES, [], now))

    def _step(self, samples: Floats, beats: list[tuple[float, float]], now: float | None) -> _Shown:
        """All three of the above in one call. There is no estimate if `now` is None."""
        pairs: list[float] = []
        for t, interval in beats:
            if 0.2 <= interval <= 3.0:
                self._note_input(float(t))
                pairs += t, interval
        wave = self._wave or _NO_WAVE
        self._interval, hz, clarity = _follow_beats(
            samples if self._wave else _NO_SAMPLES,
            array("d", pairs),
            self._interval,
            self._reach,
            self._highest_hz,
            wave.ring,
            wave.state,
            *self._spectrum.parts(),
        )
        return (None, None) if now is None else self._show_if_clear(now, hz, clarity)


@kernel()
def _follow_beats(
    samples: Floats,
    pairs: Sequence[float],
    usual: float,
    reach: float,
    highest_hz: float,
    ring: Floats,
    ring_state: Records,
    trends: Records,
    poles: Records,
    power: Floats,
    first: int,
) -> tuple[float, float, float]:
    """Take in samples, and each beat's time and interval. `usual` is the recent mean interval.

    Gives that mean anew, the likeliest frequency of breathing, and its clarity.
    """
    append(ring, ring_state, samples)
    for n in range(0, len(pairs), 2):
        t, interval = pairs[n], pairs[n + 1]
        usual += (interval - usual) * (0.1 if usual else 1.0)
        # A whole cycle's mean holds no pulse. Its ends are kept off the steep part of the beat.
        baseline = mean(ring, ring_state, t - interval - 0.1, t - 0.1)
        low, high, _, _ = extremes(ring, ring_state, t - reach, t + reach, 0.0)
        floors = 0.002 * interval, 0.005 * (high - low), 0.002 * (high - low)
        add_sample(trends, poles, power, first, t, (interval, high - low, baseline), floors)
    hz, clarity = _clearest(trends, power, first, usual, 0.0, highest_hz)
    slow = hz < _SLOW_HZ
    if slow:
        clarity /= _SLOW_HANDICAP
    if trends.size == 1:
        # Intervals nearly always hold such a rhythm, so with no waveform look above it too.
        if slow and trends[0]["spread"] < _SLOW_DEPTH * usual:
            clarity = 0.0
        faster_hz, faster = _clearest(trends, power, first, usual, _SLOW_HZ, highest_hz)
        off_overtone = min(abs(faster_hz - 2 * hz), abs(faster_hz - 3 * hz))
        overtone = clarity >= _HOLD and off_overtone < 0.02
        if faster > clarity and faster_hz > _SLOW_HZ + 0.015 and not overtone:
            return usual, faster_hz, faster
    return usual, hz, clarity


@kernel(inner=True)
def _clearest(
    trends: Records, power: Floats, first: int, usual: float, above_hz: float, highest_hz: float
) -> tuple[float, float]:
    beat_hz, intervals_alone = 1 / usual if usual else 1.0, trends.size == 1
    hz, share = joint_peak(trends, power, first, beat_hz / 2, above_hz)
    if intervals_alone and hz > _FASTEST_PER_BEAT * beat_hz:
        return hz, 0.0
    # A slow heart leaves few frequencies to choose from, so chance alone gives a larger share.
    span = min(beat_hz / 2, highest_hz) - max(above_hz, 0.05)
    needed = _CHANCE_HZ / max(span, 0.1) + (_INTERVAL_SHARE if intervals_alone else _BEAT_SHARE)
    return hz, share / min(needed, _MOST_SHARE)
