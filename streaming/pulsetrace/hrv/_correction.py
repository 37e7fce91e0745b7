"""Causal correction of ectopic, missed and extra beats."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pulsetrace._errors import require_range
from pulsetrace._state import Stateful
from pulsetrace.hrv._thresholds import Thresholds

SHORTEST_MS, LONGEST_MS = 200.0, 3000.0  # beyond these, an interval is not physiological
_LOOK_AHEAD = 2  # later intervals that a suspect one waits for
_MAX_PREMATURE = 3  # beats in a row that are taken as ectopic; more are a change of rhythm
_MAX_RUN = 3  # intervals that fit no pattern, held over in a row before the stretch is given up
_AGREEING = 3  # intervals in a row that must agree before the series goes on after a break
_SUM_TOLERANCE = 2.5  # typical jumps by which sinus intervals may differ from a line across them

# As shares of the usual interval.
_FAR = 0.3  # further than a sinus beat strays from both its neighbours
_FIT = 0.15  # how closely merged or split intervals must fit
_MAX_DEVIATION = 0.6  # the furthest from the median, however much the rhythm varies
_PREMATURE = 0.82  # breathing makes no single interval this short beside both its neighbours
_SLIGHTLY_EARLY = 0.05  # a beat this early is ectopic if a pause follows it...
_PAUSE = 0.15  # ...that is this much longer than its own interval

# The rhythm is irregular from when the first share of this many intervals were corrected, until
# under the second share were.
_SHARE_BEATS = 60
_IRREGULAR_SHARE, _REGULAR_SHARE = 0.25, 0.15


@dataclass(frozen=True, kw_only=True)
class CorrectionSettings:
    """Settings of `BeatCorrector`.

    Attributes:
        enabled: False labels beats and changes none.
        threshold: The change between intervals that makes a beat suspect, in quartile deviations.
            The default is that of Lipponen and Tarvainen (2019).

    Example:
        >>> corrector = BeatCorrector(CorrectionSettings(enabled=False))
        >>> corrector.update([800] * 10 + [1600, 800, 800])[10].rr_ms
        1600.0
    """

    enabled: bool = True
    threshold: float = 5.2

    def __post_init__(self) -> None:
        require_range("threshold", self.threshold, 2, 20)


class Interval(NamedTuple):
    """One interval between beats.

    Attributes:
        t: When it ends, in seconds.
        rr_ms: Its length. NaN marks a break in the series.
        correction: None for a measured value, else "ectopic", "missed", "extra", "long" or
            "noisy".

    Example:
        >>> Interval(t=12.8, rr_ms=800.0).correction is None
        True
    """

    t: float
    rr_ms: float
    correction: str | None = None


PlainInterval = tuple[float, float, str | None]  # the fields of an `Interval`


class BeatCorrector(Stateful):
    """Turns measured intervals into normal-to-normal ones, after Lipponen and Tarvainen (2019).

    As in the paper, a beat is suspect when its interval jumps by more than a threshold that follows
    the rhythm's quartile deviation, and the pattern of the next two jumps classifies it. Extra
    beats are removed, missed ones put back, and the rest interpolated.

    Departures: thresholds come from past beats alone and are bounded; a jump that does not come
    back is kept, since deep breathing makes such jumps; an ordinary beat is passed on at once and
    only a suspect one waits for later ones; up to three premature beats in a row are corrected
    together; what cannot be corrected becomes a break, which lasts until intervals agree again.

    Args:
        settings: The threshold, and whether to correct at all.

    Example:
        >>> BeatCorrector().update([1000] * 10 + [2000, 1000, 1000])[10]
        Interval(t=11.0, rr_ms=1000.0, correction='missed')
    """

    def __init__(self, settings: CorrectionSettings | None = None) -> None:
        self.settings = settings or CorrectionSettings()
        self._thresholds = Thresholds(self.settings.threshold)
        self._waiting: list[tuple[float, float, str | None]] = []  # as `_add` takes them
        self._ready: list[PlainInterval] = []
        self._last = math.nan  # the latest interval passed on
        self._run = 0
        self._after_flaw: str | None = None  # that of the beat at which a break ends
        self._corrected: deque[bool] = deque(maxlen=_SHARE_BEATS)
        self._often_corrected = False
        self._clock = 0.0

    @property
    def irregular(self) -> bool:
        """Whether the rhythm follows no pattern, or has too many ectopic beats to correct."""
        return self._often_corrected or self._thresholds.irregular

    @property
    def waiting_since(self) -> float:
        """Time of the oldest beat not yet passed on; infinite when there is none."""
        return self._waiting[0][0] if self._waiting else math.inf

    def update(self, intervals_ms: ArrayLike) -> list[Interval]:
        """The intervals decided by these, shape (n,), timed by their running sum. NaN is a gap."""
        for rr_ms in np.asarray(intervals_ms, dtype=float).tolist():
            self._clock += rr_ms / 1000 if 0 < rr_ms < 1e9 else 0.0
            self.add(self._clock, rr_ms)
        return self.take()

    def add(self, t: float, rr_ms: float) -> str:
        """Take the interval that ends at `t` seconds, and label it from what is known so far."""
        return self._add(t, rr_ms, None)

    def _add(
        self, t: float, rr_ms: float, flaw: str | None, measured: bool = True, sinus: bool = True
    ) -> str:
        """`flaw` is "ectopic" or "noisy" if the waveform shows that `t` is no sinus beat's time.

        An interval with noise at either end is not `measured`, and says nothing of the rhythm. Nor
        does one that is not `sinus`, with a ventricular beat at either end.
        """
        if not 0 < rr_ms <= LONGEST_MS:
            self.interrupt(t)
            return "impossible"
        thresholds = self._thresholds
        if not (measured or (thresholds.known and self.settings.enabled)):
            self.interrupt(t)
            return "noisy"
        if measured and (sinus or not thresholds.known):
            thresholds.add(rr_ms)
        # An ordinary beat needs none of the rules. After a break the step is NaN, and fails.
        step, jump = rr_ms - self._last, thresholds.jump
        in_step = -jump <= step <= jump and (
            -step < jump / 3 or -step < _SLIGHTLY_EARLY * self._last
        )
        if in_step and not (flaw or self._waiting) and rr_ms >= SHORTEST_MS:
            self._pass_on(t, rr_ms)
            return "normal"
        label = self._label(rr_ms)
        self._waiting.append((t, rr_ms, flaw if self.settings.enabled else None))
        while self._waiting and thresholds.known and self._decide():
            pass
        return label

    def interrupt(self, t: float) -> None:
        """Mark a gap at `t`. Suspect beats that were waiting for their successors are dropped."""
        self._waiting.clear()
        self._break(t)

    def take(self) -> list[Interval]:
        """The intervals decided since the last call, oldest first."""
        return [Interval(*interval) for interval in self._take()]

    def _take(self) -> list[PlainInterval]:
        ready, self._ready = self._ready, []
        return ready

    def _reference(self) -> float:
        if math.isnan(self._last):
            self._thresholds.update_median()
            return self._thresholds.median
        return self._last

    def _label(self, rr: float) -> str:
        if not self._thresholds.known:
            return _label_by_size(rr, self._waiting[-1][1] if self._waiting else rr, 0.0)
        usual, jump = self._reference(), self._thresholds.jump
        before = self._waiting[-1][1] if self._waiting else usual
        if before < usual - jump and _fits(before + rr, usual, jump):
            return "extra"
        if rr < SHORTEST_MS:
            return "impossible"
        if abs(rr - usual) <= jump:
            return "normal"
        self._thresholds.update_median()
        if rr < usual:
            return "premature" if rr < self._thresholds.median - jump else "normal"
        if before < usual - jump:
            return "compensatory"
        if _beats_in(rr, usual, jump) > 1:
            return "missed"
        if math.isnan(self._last):  # so it is no step of a deep breath from a known interval
            return _label_by_size(rr, usual, jump)
        return "long" if rr > (1 + _FAR) * max(usual, self._thresholds.upper_quartile) else "normal"

    def _decide(self) -> bool:
        """Decide on the oldest waiting interval, unless that needs later ones."""
        (_, rr, flaw), usual = self._waiting[0], self._reference()
        later = [it[1] for it in self._waiting[1:]]
        jump = self._thresholds.jump
        early = rr <= usual - max(_SLIGHTLY_EARLY * usual, jump / 3)
        pause_possible = not later or later[0] - rr > max(jump, _PAUSE * usual)
        if not self.settings.enabled:
            self._keep()
        elif math.isnan(self._last):
            return self._resume()
        elif flaw:
            return self._correct_flawed(usual)
        elif rr < SHORTEST_MS or abs(rr - usual) > jump:
            return len(later) >= _LOOK_AHEAD and self._correct(usual, rr, later)
        elif not (early and pause_possible):
            self._keep()
        elif len(later) < _LOOK_AHEAD:
            return False
        elif later[0] > max(usual, later[1]) + jump / 4 and _fits((rr + later[0]) / 2, usual, jump):
            self._interpolate(2, usual, "ectopic")
        else:
            self._keep()
        return True

    def _resume(self) -> bool:
        """Take up the series at the first of several intervals that agree.

        Beats next to noise or a gap are the likeliest to be false, and have no neighbour before
        them to be judged by.
        """
        if len(self._waiting) < _AGREEING:
            return False
        _, intervals, flaws = zip(*self._waiting[:_AGREEING], strict=True)
        limit = max(self._thresholds.jump, _FIT * min(intervals))
        agree = all(abs(after - before) <= limit for before, after in pairwise(intervals))
        if agree and not (any(flaws) or self._after_flaw):
            self._keep()
        else:
            self._give_up(1)
        return True

    def _correct_flawed(self, usual: float) -> bool:
        """Replace the intervals up to the next sinus beat."""
        flaws = [flaw for *_, flaw in self._waiting]
        if "noisy" in flaws[1:] or (flaws[0] == "noisy" and self._share() > _REGULAR_SHARE):
            self._give_up(1)  # one doubtful beat can be bridged, but noise cannot
            return True
        if all(flaws[: _MAX_PREMATURE + 1]):
            if len(flaws) > _MAX_PREMATURE:
                self._give_up(_MAX_PREMATURE)
            return len(flaws) > _MAX_PREMATURE
        count = flaws.index(None) + 1
        if len(flaws) > count:  # the interval after them says where the rhythm went on
            self._interpolate(count, usual, flaws[0] or "")
        return len(flaws) > count

    def _correct(self, usual: float, rr: float, later: list[float]) -> bool:
        """Correct the oldest waiting interval if its pattern is that of an artefact."""
        thresholds = self._thresholds
        thresholds.update_median()
        (second, third), jump, median = later[:2], thresholds.jump, thresholds.median
        if rr < usual:
            if _fits(rr + second, usual, jump) and third > (1 - _FAR) * usual:
                self._replace(2, [rr + second], "extra")
                return True
            paused = second > usual + jump / 2 and _fits((rr + second) / 2, usual, jump)
            alone = second > rr + jump and rr < min(median, third) - jump / 2
            # At the top of a deep breath the interval also dips and leaps, but then stays long.
            returns = min(second, third) < usual + jump or rr < _PREMATURE * min(usual, third)
            if (paused or alone) and returns:
                self._interpolate(2, usual, "ectopic")
                return True
            # Two or three premature beats in a row end with a leap that breathing does not make.
            run = [rr, *takewhile(lambda it: it < usual - jump, later)]
            if len(run) <= _MAX_PREMATURE and max(run) < median - jump:
                if len(later) <= len(run):
                    return False
                closing, after = later[len(run) - 1 : len(run) + 1]
                leaps = closing - run[-1] > max(jump, _PAUSE * usual)
                if len(run) > 1 and leaps and _fits(after, usual, jump):
                    self._interpolate(len(run) + 1, usual, "ectopic")
                    return True
        else:
            beside = second if abs(second - usual) < _FAR * usual else usual
            count = _beats_in(rr, (usual + beside) / 2, jump)
            if count > 1 and rr > 1.5 * median:
                self._replace(1, [rr / count] * count, "missed")
                return True
            if second < min(usual, third) - jump and _fits((rr + second) / 2, usual, jump / 2):
                self._interpolate(2, usual, "ectopic")
                return True
        alone = rr > (1 + _FAR) * max(usual, second, thresholds.upper_quartile)
        furthest = max(_FAR * median, min(thresholds.max_deviation, _MAX_DEVIATION * median))
        outlying = abs(rr - median) > furthest and abs(rr - usual) > _FAR * usual
        if alone or outlying or rr < SHORTEST_MS:
            self._hold_last(usual)
        else:
            self._keep()
        return True

    def _interpolate(self, count: int, usual: float, correction: str) -> None:
        """Replace the oldest `count` intervals with a line from `usual` to the one after them."""
        total, jump = sum(it[1] for it in self._waiting[:count]), self._thresholds.jump
        _, after, flaw = self._waiting[count]
        if flaw or abs(after - usual) > jump:
            after = usual
        middle = (usual + after) / 2
        beats = max(round(total / middle), 1)
        # A full compensatory pause leaves the sinus node's timing, and so the true sum, intact.
        # A beat that resets the node shortens the sum, so a short one is trusted less.
        tolerance = _SUM_TOLERANCE * self._thresholds.typical_jump
        if -tolerance < total / beats - middle < 2 * tolerance:
            middle = total / beats
        step = (after - usual) / (beats + 1)
        values = [middle + step * (n - (beats - 1) / 2) for n in range(beats)]
        self._replace(count, values, correction)

    def _hold_last(self, usual: float) -> None:
        """Hold the last value over an interval that fits no pattern, or give the stretch up."""
        rr = self._waiting[0][1]
        if self._run < _MAX_RUN and rr < 2 * usual:
            self._replace(1, [usual], "long" if rr > usual else "ectopic")
        else:
            self._give_up(1)

    def _give_up(self, count: int) -> None:
        """Leave a break in place of the oldest `count` waiting intervals."""
        for t, _, flaw in self._waiting[:count]:
            if "ectopic" in (flaw, self._after_flaw) or not math.isnan(self._last):
                self._count(True)
            self._break(t)
            self._after_flaw = flaw
        del self._waiting[:count]

    def _keep(self) -> None:
        t, rr, _ = self._waiting.pop(0)
        if rr < SHORTEST_MS:
            self._break(t)
        else:
            self._pass_on(t, rr)

    def _pass_on(self, t: float, rr: float) -> None:
        self._ready.append((t, rr, None))
        self._last, self._run = rr, 0
        self._count(False)

    def _replace(self, count: int, values: list[float], correction: str) -> None:
        """Spread `values` over the time that the oldest `count` waiting intervals took."""
        taken, self._waiting = self._waiting[:count], self._waiting[count:]
        end, seconds = taken[-1][0], sum(rr for _, rr, _ in taken) / 1000
        left = total = sum(values)
        for value in values:
            left -= value
            self._ready.append((end - seconds * left / total, value, correction))
            self._count(True)
        self._last, self._run = values[-1], self._run + 1

    def _break(self, t: float) -> None:
        self._ready.append((t, math.nan, None))
        self._last, self._run, self._after_flaw = math.nan, 0, None

    def _share(self) -> float:
        return sum(self._corrected) / _SHARE_BEATS

    def _count(self, corrected: bool) -> None:
        self._corrected.append(corrected)
        if corrected or self._often_corrected:
            self._often_corrected = self._share() > (
                _REGULAR_SHARE if self._often_corrected else _IRREGULAR_SHARE
            )


def _label_by_size(rr: float, usual: float, jump: float) -> str:
    if rr < SHORTEST_MS:
        return "impossible"
    return "normal" if _fits(rr, usual, jump) else "premature" if rr < usual else "long"


def _fits(rr: float, usual: float, jump: float) -> bool:
    return abs(rr - usual) <= max(jump, _FIT * usual)


def _beats_in(rr: float, usual: float, jump: float) -> int:
    """How many usual intervals make up `rr`: 2 or 3 where beats were missed, else 1."""
    count = round(rr / usual)
    return count if count in (2, 3) and _fits(rr / count, usual, jump / 2) else 1
