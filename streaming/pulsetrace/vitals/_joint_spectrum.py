"""The rhythm that several unevenly sampled series have in common."""

import math
from typing import NamedTuple

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._records import Record, Records, fields
from pulsetrace._state import Stateful

_STEP_HZ = 1 / 60  # between the spectrum's bins
_RESONANCE_S = 4.0  # time constant of each of a bin's two poles
_AVERAGE_S = 8.0  # and of its power
_SPREAD_S, _USUAL_SPREAD_S = 8.0, 90.0  # memory of a series' recent and usual mean deviation
_LONGEST_STEP_S = 2.0  # a sample stands for no more time than this
_OUTLIER = 4.0  # in mean deviations: the most that one sample moves the trend by
_NEW_LEVEL = 50.0  # a change this many times larger again is a new level or gain
_CLIP = 2.5  # in mean deviations: the most that enters the spectrum
_ACTIVE_SHARE = 0.4  # of the usual deviation, which shows that the series still moves
_PEAK_BINS = 2  # on each side of a peak, that count as part of it
_SLOW_BINS, _OVERTONE_WEIGHT = 9, 0.5  # up to this bin, the overtone adds this share of its power

_TREND = fields(
    "level",
    "drift",  # what the level lags by
    "spread",  # recent mean deviation from the trend
    "usual_spread",
    "seen_s",
    "active_at",
    "last_at",
    "highpass_hz",  # this and the weight are the `Series`
    "weight",
)
_BIN = fields("first_real", "first_imag", "second_real", "second_imag")  # two complex poles

_Three = tuple[float, ...]  # a value for each of up to three series, padded to three


class Series(NamedTuple):
    """How one series enters a `JointSpectrum`."""

    highpass_hz: float
    weight: float = 1.0


class JointSpectrum(Stateful):
    """Running spectra of up to three series, each scaled to unit power, and their joint peak.

    Samples drive a bank of resonators directly, so beat-by-beat series need no interpolation.
    A series counts for more the sharper its peak is.
    """

    _constants = ("_first",)

    def __init__(self, series: list[Series], lowest_hz: float, highest_hz: float) -> None:
        self._first = max(round(lowest_hz / _STEP_HZ), 1)
        bins = round(highest_hz / _STEP_HZ) - self._first + 1
        self._trends = np.zeros(len(series), _TREND)
        self._trends["highpass_hz"], self._trends["weight"] = np.array(series).T
        self._poles = np.zeros((len(series), bins), _BIN)
        self._power = np.zeros((len(series), bins))

    def add(self, t: float, values: tuple[float, ...], floors: tuple[float, ...]) -> None:
        """One sample of each series, or NaN. A spread under the series' floor is not a rhythm."""
        unused = (0.0,) * (3 - len(values))  # tuples of one length need only one compilation
        add_sample(*self.parts(), t, values + unused, floors + unused)

    def peak(self, below_hz: float, above_hz: float = 0.0) -> tuple[float, float]:
        """Its frequency in Hz, and the share of the range's power within 2 a minute of it."""
        return joint_peak(self._trends, self._power, self._first, float(below_hz), above_hz)

    def parts(self) -> tuple[Records, Records, Floats, int]:
        """The trends, poles, power and first bin, for kernels that call those below."""
        return self._trends, self._poles, self._power, self._first

    def last_active(self, series: int) -> float:
        """When the series last deviated by a fair part of what is usual for it."""
        return float(self._trends["active_at"][series])


@kernel(inner=True)
def _normalise(trend: Record, t: float, dt: float, x: float) -> float:
    """`x` less its trend, in units of the recent spread. Outliers are clipped first."""
    if trend["seen_s"] == 0:
        trend["level"] = x
    trend["seen_s"] += dt
    follow = 1 - math.exp(-2 * math.pi * trend["highpass_hz"] * dt)
    change = x - trend["level"]
    if trend["seen_s"] > _SPREAD_S and trend["spread"] > 0:
        limit = _OUTLIER * trend["spread"]
        if abs(change) > _NEW_LEVEL * limit:  # which clipping would take long to reach
            trend["level"], trend["drift"] = x, 0.0
            trend["spread"] *= 2
            return 0.0
        change = min(max(change, -limit), limit)
    trend["level"] += follow * change
    trend["drift"] += follow / 3 * (change - trend["drift"])
    y = change - trend["drift"]
    trend["spread"] += (abs(y) - trend["spread"]) * dt / min(trend["seen_s"], _SPREAD_S)
    size = (
        min(abs(y), 3 * trend["usual_spread"])
        if trend["seen_s"] > _SPREAD_S and trend["usual_spread"]
        else abs(y)
    )
    trend["usual_spread"] += (
        (size - trend["usual_spread"]) * dt / min(trend["seen_s"], _USUAL_SPREAD_S)
    )
    if abs(y) > _ACTIVE_SHARE * trend["usual_spread"]:
        trend["active_at"] = t
    return min(max(y / trend["spread"], -_CLIP), _CLIP) if trend["spread"] > 0 else 0.0


@kernel(_nrt=False)
def add_sample(
    trends: Records,
    poles: Records,
    power: Floats,
    first: int,
    t: float,
    values: _Three,
    floors: _Three,
) -> None:
    turn = -2 * math.pi * (t * _STEP_HZ % 1.0)
    step = complex(math.cos(turn), math.sin(turn))
    start = complex(math.cos(first * turn), math.sin(first * turn))
    for n in range(trends.size):
        trend = trends[n]
        elapsed = t - trend["last_at"]
        if elapsed <= 0:
            continue
        trend["last_at"] = t
        dt = min(elapsed, _LONGEST_STEP_S)
        y, known = 0.0, abs(values[n]) < 1e100
        if known:
            y = _normalise(trend, t, dt, values[n])
        counts = known and trend["spread"] > floors[n]
        keep, phasor, total = math.exp(-elapsed / _RESONANCE_S), start * y * dt, 0.0
        for k in range(poles.shape[1]):
            pole = poles[n, k]
            pole["first_real"] = keep * pole["first_real"] + phasor.real
            pole["first_imag"] = keep * pole["first_imag"] + phasor.imag
            pole["second_real"] += (1 - keep) * (pole["first_real"] - pole["second_real"])
            pole["second_imag"] += (1 - keep) * (pole["first_imag"] - pole["second_imag"])
            real, imag = pole["second_real"], pole["second_imag"]
            total += real * real + imag * imag
            phasor *= step
        keep = math.exp(-elapsed / _AVERAGE_S)
        gain = (1 - keep) / total if counts and total > 1e-30 else 0.0
        for k in range(poles.shape[1]):
            pole = poles[n, k]
            real, imag = pole["second_real"], pole["second_imag"]
            power[n, k] = keep * power[n, k] + gain * (real * real + imag * imag)
            if total < 1e-60:  # subnormal numbers are slow
                pole["first_real"] = pole["first_imag"] = 0.0
                pole["second_real"] = pole["second_imag"] = power[n, k] = 0.0


@kernel(inner=True)
def _near(power: Floats, centre: int) -> float:
    total = 0.0
    for k in range(max(centre - _PEAK_BINS, 0), min(centre + _PEAK_BINS + 1, power.size)):
        total += power[k]
    return total


@kernel(inner=True)
def _top(power: Floats, first: int) -> tuple[int, float]:
    """The highest bin and the power near it. A slow breath's overtone counts as part of it."""
    top = 0
    for k in range(power.size):
        if power[k] > power[top]:
            top = k
    near = _near(power, top)
    if 2 * _PEAK_BINS < first + top <= _SLOW_BINS:
        near += _OVERTONE_WEIGHT * _near(power, first + 2 * top)
    return top, near


@kernel()
def joint_peak(
    trends: Records, powers: Floats, first: int, below_hz: float, above_hz: float
) -> tuple[float, float]:
    start = max(math.ceil(above_hz / _STEP_HZ) - first, 0)
    stop = int(min(below_hz / _STEP_HZ - first + 1, powers.shape[1]))
    if stop <= start:
        return first * _STEP_HZ, 0.0
    joint, weight_sum = np.empty(stop - start), 1e-30
    for n in range(powers.shape[0]):
        power = powers[n]
        inside = whole = 1e-30
        for k in range(power.size):
            whole += power[k]
            inside += power[k] if start <= k < stop else 0.0
        # A series that has been still of late holds less than unit power, and keeps that handicap.
        gain = whole / inside
        share = gain * _top(power[start:stop], first + start)[1]
        weight = trends[n]["weight"] * share * share
        weight_sum += weight
        for k in range(joint.size):
            joint[k] = (joint[k] if n else 0.0) + weight * gain * power[start + k]
    top, near = _top(joint, first + start)
    shift = 0.0
    if 0 < top < joint.size - 1:
        bend = 2 * joint[top] - joint[top - 1] - joint[top + 1]
        shift = (joint[top + 1] - joint[top - 1]) / (2 * bend)
    return (first + (start + top + shift)) * _STEP_HZ, near / weight_sum
