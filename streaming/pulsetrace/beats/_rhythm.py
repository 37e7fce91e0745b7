"""What intervals to expect, and the likeliest train of beats among candidates."""

import math

import numpy as np

from pulsetrace._arrays import Floats, Ints, kernel
from pulsetrace._state import Stateful
from pulsetrace.beats._slope import HZ, LENGTH

REFRACTORY = 0.2 * HZ

HORIZON = LENGTH - 12  # a beat after this step cannot be seen yet
_BINS = 64
_BINS_PER_E = 20.0  # 5 % wide, from the refractory period to 4.7 s
_MEMORY_BEATS = 30.0
_FOLLOW = 0.3  # how far each interval draws the period
_REPEAT = 0.06  # weight on the last interval coming again, as when a new rhythm starts
_COMPENSATORY = 0.06
_JITTER = 0.03  # least spread of a steady rhythm's log interval
_ECTOPY = 0.02  # least share of intervals that break the rhythm
_SURPRISE = 0.05  # density, within that share, of an interval never seen before

_MISSED = 0.7  # further cost of each e-fold by which an interval outlasts the period
_TRACKER_WEIGHT = 0.3
_TRACKER_SPREAD = 0.06
_PHASE_BONUS = 1.0

_PERIOD, _SPREAD, _BREAKS, _BEFORE, _HINT_PERIOD, _HINT_BEAT, _HINT_TRUST = range(7)


@kernel(inline="always")
def _bell(offset: float, spread: float) -> float:
    """Student's density with three degrees of freedom."""
    return 0.3676 / spread / (1 + (offset / spread) ** 2 / 3) ** 2


@kernel(inline="always")
def _follow(period: float, interval: float) -> float:
    """The next period; both are logs. One odd interval moves it little."""
    return period + _FOLLOW * min(max(interval - period, -0.25), 0.25)


@kernel()
def _interval_score(
    interval: float, period: float, before: float, model: Floats, seen: Floats
) -> float:
    slot = min(int((interval - math.log(REFRACTORY)) * _BINS_PER_E), _BINS - 1)
    breaks = _ECTOPY + (1 - _ECTOPY) * model[_BREAKS]
    steady = _bell(interval - period, _JITTER + model[_SPREAD])
    steady += _REPEAT * (_bell(interval - before, 0.06) - steady)
    tracked = _bell(interval - model[_HINT_PERIOD], _TRACKER_SPREAD)
    steady += _TRACKER_WEIGHT * model[_HINT_TRUST] * (tracked - steady)
    density = (1 - breaks) * steady + breaks * (seen[slot] + _SURPRISE)
    if before < period - 0.15 < interval:  # the pause after a premature beat
        pair = math.log((math.exp(interval) + math.exp(before)) / 2)
        density += _COMPENSATORY * _bell(pair - period, 0.06)
    return math.log(density) - _MISSED * min(max(interval - period - 0.3, 0.0), 1.0)


@kernel()
def _best_path(
    found: Floats, origin: int, last: float, shortest: float, model: Floats, seen: Floats
) -> Ints:
    count = len(found) + 1  # node 0 is the last decided beat
    times, scores = np.full(count, last), np.zeros(count)
    periods, parents = np.full(count, model[_PERIOD]), np.zeros(count, np.int64)
    befores = np.full(count, model[_BEFORE])
    best, best_score = 0, -np.inf
    for j in range(count):
        if j:
            times[j], scores[j] = found[j - 1, 0], -np.inf
            for i in range(j):
                if times[j] - times[i] > shortest:
                    interval = math.log(times[j] - times[i])
                    score = scores[i] + _interval_score(
                        interval, periods[i], befores[i], model, seen
                    )
                    if score > scores[j]:
                        scores[j], parents[j], befores[j] = score, i, interval
                        periods[j] = _follow(periods[i], interval)
            cycles = (origin + times[j] - model[_HINT_BEAT]) / math.exp(model[_HINT_PERIOD])
            in_phase = max(1 - 8 * abs(cycles - round(cycles)), 0.0)
            scores[j] += found[j - 1, 1] + _PHASE_BONUS * model[_HINT_TRUST] * in_phase
        # A path that is already overdue must pay now for the long interval that it will have.
        wait = max(math.log(max(HORIZON - times[j], REFRACTORY)), periods[j])
        score = scores[j] + _interval_score(wait, periods[j], befores[j], model, seen)
        if score > best_score:
            best, best_score = j, score
    path, first = np.empty(count, np.int64), count
    while best:
        first -= 1
        path[first], best = best - 1, parents[best]
    return path[first:]


@kernel()
def _learn(interval: float, sound: bool, model: Floats, seen: Floats) -> None:
    miss = abs(interval - model[_PERIOD])
    model[_PERIOD], model[_BEFORE] = _follow(model[_PERIOD], interval), interval
    if not sound:
        return
    model[_BREAKS] += ((miss > 0.15) - model[_BREAKS]) / _MEMORY_BEATS
    if miss <= 0.15:
        model[_SPREAD] += (miss - model[_SPREAD]) / _MEMORY_BEATS
    centre = (interval - math.log(REFRACTORY)) * _BINS_PER_E - 0.5
    for slot in range(_BINS):
        seen[slot] += (_bell((slot - centre) / _BINS_PER_E, 0.06) - seen[slot]) / _MEMORY_BEATS


class Rhythm(Stateful):
    """A prior on intervals: near the running period, or like one seen lately, or rarely anything.

    It is worth a few units of log odds, so it settles doubtful candidates and never overrules a
    clear one. Only sound beats teach it how irregular the heart is; noise cannot loosen it.
    """

    def __init__(self) -> None:
        self._model = np.zeros(7)
        self.forget()

    def forget(self) -> None:
        self._model[:_HINT_PERIOD] = math.log(0.75 * HZ), 0.04, 0.3, math.log(0.75 * HZ)
        self._seen = np.zeros(_BINS)

    def expect(self, period: float, beat: float, trust: float) -> None:
        """Take another estimator's period and next beat, in steps, with a trust from 0 to 1."""
        self._model[_HINT_PERIOD:] = math.log(period), beat, trust

    def best_path(self, found: Floats, origin: int, last: float, shortest: float) -> Ints:
        """Rows of `found` (step, log odds, ...) that best continue from the beat at `last`."""
        return _best_path(found, origin, last, shortest, self._model, self._seen)

    def learn(self, interval: float, sound: bool) -> None:
        _learn(math.log(interval), sound, self._model, self._seen)
