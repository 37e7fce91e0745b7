"""The rhythm that several unevenly sampled series have in common."""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._state import Stateful

_STEP_HZ = 1 / 60
_RESONANCE_S = 4.0  # each of two poles in turn
_AVERAGE_S = 8.0
_SWING_S, _USUAL_SWING_S = 8.0, 90.0
_CLIP = 2.5
_PEAK_BINS = 2
_SLOW_BINS, _OVERTONE_WEIGHT = 9, 0.5
_LEVEL, _DRIFT, _SWING, _USUAL, _SEEN, _ACTIVE, _LAST = range(7)


class Modulation(Stateful):
    """Running spectra of a few series ("lanes"), each scaled to unit power, and their joint peak.

    Samples drive a bank of resonators directly, so beat-by-beat series need no interpolation.
    Each lane has a high-pass corner and a weight, and counts for more the sharper its peak is.
    """

    _constants = ("_corners", "_weights", "_first")

    def __init__(
        self, lanes: list[tuple[float, float]], lowest_hz: float, highest_hz: float
    ) -> None:
        self._corners, self._weights = np.array(lanes).T.copy()
        self._first = max(round(lowest_hz / _STEP_HZ), 1)
        bins = round(highest_hz / _STEP_HZ) - self._first + 1
        self._lanes = np.zeros((len(lanes), 7))
        self._bank = np.zeros((len(lanes), 5, bins))  # two complex poles, then the power

    def add(self, t: float, values: tuple[float, ...], floors: tuple[float, ...]) -> None:
        """One sample of each lane, or NaN. A swing under the lane's floor is not a rhythm."""
        row = np.array((values, floors))
        _add(self._lanes, self._bank, self._corners, self._first, t, row)

    def peak(self, below_hz: float, above_hz: float = 0.0) -> tuple[float, float]:
        """Its frequency in Hz, and the share of the range's power within 2 a minute of it."""
        start = max(math.ceil(above_hz / _STEP_HZ) - self._first, 0)
        stop = int(min(below_hz / _STEP_HZ - self._first + 1, self._bank.shape[2]))
        at, share = _peak(self._bank, self._weights, start, stop, self._first)
        return (self._first + at) * _STEP_HZ, share

    def swing(self, lane: int) -> float:
        """The lane's recent mean distance from its level."""
        return float(self._lanes[lane, _SWING])

    def last_active(self, lane: int) -> float:
        """When the lane last swung by a fair part of what is usual for it."""
        return float(self._lanes[lane, _ACTIVE])


@kernel()
def _normalise(lane: Floats, corner_hz: float, t: float, dt: float, x: float) -> float:
    """`x` less its trend, in units of the recent swing. Outliers are clipped before they spread."""
    if lane[_SEEN] == 0:
        lane[_LEVEL] = x
    lane[_SEEN] += dt
    follow = 1 - math.exp(-2 * math.pi * corner_hz * dt)
    change = x - lane[_LEVEL]
    if lane[_SEEN] > _SWING_S and lane[_SWING] > 0:
        limit = 4 * lane[_SWING]
        if abs(change) > 50 * limit:  # a new level or gain, which clipping would take long to reach
            lane[_LEVEL], lane[_DRIFT] = x, 0.0
            lane[_SWING] *= 2
            return 0.0
        change = min(max(change, -limit), limit)
    lane[_LEVEL] += follow * change
    lane[_DRIFT] += follow / 3 * (change - lane[_DRIFT])
    y = change - lane[_DRIFT]
    lane[_SWING] += (abs(y) - lane[_SWING]) * dt / min(lane[_SEEN], _SWING_S)
    size = min(abs(y), 3 * lane[_USUAL]) if lane[_SEEN] > _SWING_S and lane[_USUAL] else abs(y)
    lane[_USUAL] += (size - lane[_USUAL]) * dt / min(lane[_SEEN], _USUAL_SWING_S)
    if abs(y) > 0.4 * lane[_USUAL]:
        lane[_ACTIVE] = t
    return min(max(y / lane[_SWING], -_CLIP), _CLIP) if lane[_SWING] > 0 else 0.0


@kernel()
def _add(lanes: Floats, bank: Floats, corners: Floats, first: int, t: float, row: Floats) -> None:
    turn = -2 * math.pi * (t * _STEP_HZ % 1.0)
    step = complex(math.cos(turn), math.sin(turn))
    start = complex(math.cos(first * turn), math.sin(first * turn))
    for n in range(lanes.shape[0]):
        lane, poles = lanes[n], bank[n]
        elapsed = t - lane[_LAST]
        if elapsed <= 0:
            continue
        lane[_LAST] = t
        y, known = 0.0, abs(row[0, n]) < 1e100
        if known:
            y = _normalise(lane, corners[n], t, min(elapsed, 2.0), row[0, n])
        counts = known and lane[_SWING] > row[1, n]
        keep, phasor, total = math.exp(-elapsed / _RESONANCE_S), start * y * min(elapsed, 2.0), 0.0
        for k in range(poles.shape[1]):
            poles[0, k] = keep * poles[0, k] + phasor.real
            poles[1, k] = keep * poles[1, k] + phasor.imag
            poles[2, k] += (1 - keep) * (poles[0, k] - poles[2, k])
            poles[3, k] += (1 - keep) * (poles[1, k] - poles[3, k])
            total += poles[2, k] ** 2 + poles[3, k] ** 2
            phasor *= step
        keep = math.exp(-elapsed / _AVERAGE_S)
        gain = (1 - keep) / total if counts and total > 1e-30 else 0.0
        for k in range(poles.shape[1]):
            poles[4, k] = keep * poles[4, k] + gain * (poles[2, k] ** 2 + poles[3, k] ** 2)
            if total < 1e-60:  # subnormal numbers are slow
                poles[0, k] = poles[1, k] = poles[2, k] = poles[3, k] = poles[4, k] = 0.0


@kernel()
def _near(power: Floats, centre: int) -> float:
    total = 0.0
    for k in range(max(centre - _PEAK_BINS, 0), min(centre + _PEAK_BINS + 1, power.size)):
        total += power[k]
    return total


@kernel()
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
def _peak(bank: Floats, weights: Floats, start: int, stop: int, first: int) -> tuple[float, float]:
    if stop <= start:
        return 0.0, 0.0
    joint, weight_sum = np.zeros(stop - start), 1e-30
    for n in range(bank.shape[0]):
        power = bank[n, 4]
        inside = whole = 1e-30
        for k in range(power.size):
            whole += power[k]
            inside += power[k] if start <= k < stop else 0.0
        # A lane that has been still of late holds less than unit power, and keeps that handicap.
        gain = whole / inside
        weight = weights[n] * (gain * _top(power[start:stop], first + start)[1]) ** 2
        weight_sum += weight
        for k in range(joint.size):
            joint[k] += weight * gain * power[start + k]
    top, near = _top(joint, first + start)
    shift = 0.0
    if 0 < top < joint.size - 1:
        bend = 2 * joint[top] - joint[top - 1] - joint[top + 1]
        shift = (joint[top + 1] - joint[top - 1]) / (2 * bend)
    return start + top + shift, near / weight_sum
