"""How a clock that stamps a channel's chunks runs against the channel's samples."""

import math
from collections.abc import Mapping
from statistics import median
from typing import Any

from pulsetrace._state import attributes, set_attributes

_MEMORY_S = 60.0
_LEVEL_GAIN, _JITTER_GAIN = 0.25, 1 / 16
_FEW = 4  # stamps, below which nothing is known of their jitter
_OPENING = 8  # stamps, from which steps are told from jitter well enough to be placed
_STEADY = 6  # stamps, from which the fit is trusted
# A step under the `jump_s` stands out if it is over all of these.
_STEP_S, _STEP_JITTERS, _STEP_CHUNKS = 0.08, 8.0, 0.6
# A sender that has not gained on its lateness for this long is not going to.
_SETTLE_S, _SMALL_SETTLE_S = 1.0, 0.4
_FEWEST_SLIPS = 3
_SETTLED, _FIT_EVERY_S = 50, 1.0
_EXACT_S = 0.05
_SLOWEST, _LONGEST_CHUNK_S = 4.5, 10.0  # beyond these, regular breaks are a sender's duty cycle

_Sums = tuple[float, float, float, float, float, float]
_NO_SUMS: _Sums = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class Pace:
    """Fits a line, with fading memory, to the stamps against `x`: seconds at the declared rate.

    A stamp that comes late starts a step. That is a backlog if the next stamps catch up, and lost
    time if they do not. Stamps that crowd together are a burst, which counts as its last alone.

    Its attributes are stored in checkpoints by name, so add to them but rename none.
    """

    def __init__(
        self, jump_s: float, burst: float, evenly: bool, state: Mapping[str, Any] | None = None
    ) -> None:
        """A step over `jump_s` always stands out. Under `burst` seconds a second is a burst.

        `evenly` says that the samples are a waveform's, and no intervals.
        """
        self._jump_s, self._burst, self._evenly = jump_s, burst, evenly
        self.level: float | None = None  # what the stamp at `_x` would be without its jitter
        self._x = self._stamp = 0.0  # the last point
        self.ratio = 1.0  # seconds of this clock to a second of `x`; 1 unless it clearly differs
        self.jitter = 0.0
        self._seconds = self._unevenness = 0.0  # the last chunk's length, and its usual change
        self.unchanged = False  # the last stamp left the fit as it was
        self.count = 0  # points in the fit
        self._crowded = 0  # stamps of the present burst
        self._sums = _NO_SUMS  # weight, means, and sums of squares about them
        self._before: tuple[Any, ...] = ()  # `_snapshot` from before the present burst
        self._error = math.inf  # the standard error of the slope
        self._covered_s = self._slipped_s = 0.0  # both fade
        self._slips, self._slipped_at = 0, 0.0  # small steps, each within memory of the last
        self._even_steps: list[float] = []
        self._opening: list[tuple[float, float]] = []  # from each early point to the next
        # Of an open step: its first and least lateness, where the least was, and the last gain.
        self.step: tuple[float, float, float, float, float, float] | None = None
        set_attributes(self, state or {})

    def state(self) -> dict[str, Any]:
        return attributes(self, ("_jump_s", "_burst", "_evenly"))

    @property
    def steady(self) -> bool:
        return self.count >= _STEADY

    @property
    def unpaced(self) -> bool:
        return self.count <= 1 and self._crowded >= 2

    @property
    def slope(self) -> float:
        return self._sums[4] / self._sums[3] if self._sums[3] else 1.0

    def fitted(self, x: float) -> float:
        return self._sums[2] + self.ratio * (x - self._sums[1])

    def late(self, x: float, stamp: float) -> float:
        return 0.0 if self.level is None else stamp - self.level - self.ratio * (x - self._x)

    def speed(self) -> float:
        """Samples that come for each one declared. Lone slips are hiccups, and do not count."""
        slipping = self._slips >= _FEWEST_SLIPS and self._x - self._slipped_at < _MEMORY_S
        slipped = self._slipped_s / self._covered_s if slipping else 0.0
        return 1 / (self.slope + slipped)

    @property
    def precise(self) -> bool:
        return self._error < 0.01 * self.slope

    @property
    def exact(self) -> bool:
        """Whether the stamps keep to their line, and follow each chunk's own length.

        Those of a strap that reports each second also make a line, if the heart is near 60 bpm.
        """
        close = self._error * math.sqrt(self._sums[3]) < _EXACT_S
        return close and self.count > _FEW and self.jitter < 0.4 * self._unevenness

    def is_off(self, share: float, slip_s: float) -> bool:
        """Whether the speed is surely off by more than `share`, and has come to `slip_s`."""
        off = abs(self.speed() - 1) - 2 * self._error
        return off > share and off * self._covered_s > slip_s

    def expects(self, x: float, stamp: float) -> bool:
        """Whether the stamp adds nothing: of those that are on time, the fit takes one a second."""
        if self.count < _SETTLED or self.step is not None or not 0.0 < x - self._x < _FIT_EVERY_S:
            return False
        late, usual = self.late(x, stamp), 3.0 * self.jitter + 0.005
        return -usual < late < usual and -_STEP_S < late < _STEP_S

    def add(self, x: float, stamp: float, seconds: float) -> float | None:
        """Take the stamp of a chunk of `seconds`.

        If that ends a step, returns the time lost at it, which may be 0. The stamp may begin
        another, which `step` then shows.
        """
        self.unchanged = self.expects(x, stamp)
        if self.unchanged:
            return None
        lost, tolerance = None, self._jump_s
        # A strap's stamps creep and jump by a beat, as its messages and the heart drift past.
        if self._evenly and self.count >= _FEW:
            least = max(_STEP_S, _STEP_JITTERS * self.jitter, _STEP_CHUNKS * seconds)
            tolerance = min(least, tolerance)
        if self.step is not None:
            lost = self._follow(x, stamp, seconds, tolerance)
            if lost is None:
                return None
        if (late := self.late(x, stamp)) > tolerance:
            self.step = (late, late, x, stamp, late, stamp)
        else:
            self._accept(x, stamp, late)
        return lost

    def give_up(self) -> float:
        """End the open step with no more stamps to go by. Returns the time lost at it."""
        assert self.step is not None
        _, least, x, stamp, *_ = self.step
        self.restart(x, stamp)
        return least if least > self._jump_s else 0.0

    def restart(self, x: float, stamp: float) -> None:
        """Move the line to pass through this point, after a break."""
        if self.level is None:
            self._accept(x, stamp, 0.0)
            return
        if self._runs_slow(x - self._x, stamp - self._stamp):
            self.forget(self._even_steps[-1])
            self._accept(x, stamp, 0.0)
            return
        self.skip(self.late(x, stamp))
        self.level, self._x, self._stamp = stamp, x, stamp
        self._before = self._snapshot()

    def skip(self, seconds: float) -> None:
        """Allow for time that is known to have been lost."""
        self.step = None
        if self.level is not None:
            self.level += seconds
            self._stamp += seconds
            weight, x, y, xx, xy, yy = self._sums
            self._sums = weight, x, y + seconds, xx, xy, yy
            self._before = self._snapshot()

    def forget(self, ratio: float = 1.0) -> None:
        """Measure afresh from the next stamp."""
        self.ratio, self.jitter, self.count, self._error = ratio, 0.0, 0, math.inf
        self._sums, self._even_steps, self.step = _NO_SUMS, [], None
        self._covered_s, self._slips, self._slipped_s = 0.0, 0, 0.0

    def _snapshot(self) -> tuple[Any, ...]:
        point = self.count, self._x, self._stamp, self.level, self.jitter
        return *point, self._sums, self._covered_s, self._slipped_s

    def _runs_slow(self, seconds: float, elapsed: float) -> bool:
        """A like break after every chunk is no break: the chunks last longer than declared."""
        ratio = elapsed / seconds if 0 < seconds <= _LONGEST_CHUNK_S else math.inf
        if not (self._evenly and 1 < ratio < _SLOWEST):
            self._even_steps = []
            return False
        self._even_steps = [it for it in self._even_steps if abs(it / ratio - 1) < 0.1] + [ratio]
        return len(self._even_steps) >= (3 if self.count < _STEADY else 8)

    def _follow(self, x: float, stamp: float, seconds: float, tolerance: float) -> float | None:
        assert self.step is not None
        first, least, least_x, least_stamp, gained, gained_at = self.step
        late, noise = self.late(x, stamp), max(3 * self.jitter, _STEP_S / 2)
        if late <= min(noise, tolerance):
            self.step = None
            self.jitter += _JITTER_GAIN * min(first, tolerance) / _STEP_JITTERS
            return 0.0
        if late < gained - max(noise, 0.05 * (stamp - gained_at)):
            gained, gained_at = late, stamp
        if late < least:
            least, least_x, least_stamp = late, x, stamp
        small = least <= self._jump_s
        settled = stamp - gained_at >= (_SMALL_SETTLE_S if small else _SETTLE_S)
        if not (settled or (small and late > least + tolerance)):
            self.step = (first, least, least_x, least_stamp, gained, gained_at)
            return None
        # Whole chunks are what gets lost, and their length is known better than the stamps.
        length = seconds * self.ratio
        chunks = round(least / length) if length > 0 else 0
        whole = chunks > 0 and abs(least - chunks * length) <= max(noise, 0.1 * length)
        whole &= self.jitter < 0.1 * length and self.count >= _OPENING
        if small:
            self._slips = self._slips * (x - self._slipped_at < _MEMORY_S) + 1
            self._slipped_at = x
            self._slipped_s += least
        self.restart(least_x, least_stamp)
        if not small:
            return least
        return chunks * length if whole else 0.0

    def _accept(self, x: float, stamp: float, late: float) -> None:
        if self.count and x <= self._x:
            return
        if self.count and stamp - self._stamp < self._burst * (x - self._x):
            self._crowded += 1
            self.count, self._x, self._stamp, self.level, self.jitter = self._before[:5]
            self._sums, self._covered_s, self._slipped_s = self._before[5:]
            late = self.late(x, stamp)
            if not self.count or late < -self._jump_s:  # it has run ahead of this clock
                self.forget()
        else:
            self._crowded = 0
        self._before = self._snapshot()
        if 0 < self.count < _OPENING:
            self._opening[self.count - 1 :] = [(x - self._x, stamp - self._stamp)]
        elif self.count == _OPENING and self._opening:
            self._review_opening()
            late, self._before = self.late(x, stamp), self._snapshot()
        self._enter(x, stamp, late)

    def _review_opening(self) -> None:
        """Take out the slips that came before the jitter was known, or it would hide the next."""
        steps, self._opening = self._opening, []
        ratio = median(dy / dx for dx, dy in steps)
        limit = max(_STEP_S, _STEP_JITTERS * median(abs(dy - ratio * dx) for dx, dy in steps))
        slips = [it if (it := dy - ratio * dx) > limit else 0.0 for dx, dy in steps]
        if not (self._evenly and any(slips)) or any(
            dy - ratio * dx < -limit / 2 for dx, dy in steps
        ):
            return
        steps = [(dx, dy - slip) for (dx, dy), slip in zip(steps, slips, strict=True)]
        x, stamp = self._x - sum(dx for dx, _ in steps), self._stamp - sum(dy for _, dy in steps)
        self.forget(ratio)
        for dx, dy in [(0.0, 0.0), *steps]:
            x, stamp = x + dx, stamp + dy
            self._enter(x, stamp, self.late(x, stamp))
        self._slips, self._slipped_s, self._slipped_at = sum(map(bool, slips)), sum(slips), x

    def _enter(self, x: float, stamp: float, late: float) -> None:
        if self.count:
            self._fit(x, stamp, late)
        else:
            self.level, self._sums = stamp, (1.0, x, stamp, 0.0, 0.0, 0.0)
        self._x, self._stamp, self.count = x, stamp, self.count + 1

    def _fit(self, x: float, stamp: float, late: float) -> None:
        count, seconds = self.count, x - self._x
        self.level = stamp - (1 - _LEVEL_GAIN) * late if count >= _OPENING else stamp
        size = abs(late) if count < _OPENING else min(abs(late), 4 * self.jitter + _STEP_S / 8)
        self.jitter += max(_JITTER_GAIN, 1 / count) * (size - self.jitter)
        if not self._evenly:
            change, self._seconds = abs(seconds - (self._seconds or seconds)), seconds
            self._unevenness += max(_JITTER_GAIN, 1 / count) * (change - self._unevenness)
        keep = max(1 - seconds / _MEMORY_S, 0.9)
        weight, mean_x, mean_y, xx, xy, yy = self._sums
        dx, dy, weight = x - mean_x, stamp - mean_y, keep * weight + 1
        share = 1 - 1 / weight
        xx, xy = keep * xx + share * dx * dx, keep * xy + share * dx * dy
        yy = keep * yy + share * dy * dy
        self._sums = weight, mean_x + dx / weight, mean_y + dy / weight, xx, xy, yy
        self._covered_s = keep * self._covered_s + seconds
        self._slipped_s *= keep
        if self._even_steps:
            self._even_steps = []
        if weight > 2:
            slope = xy / xx
            self._error = math.sqrt(max(yy - slope * xy, 0.0) / ((weight - 2) * xx))
            # Few points leave the error itself in doubt.
            clear = abs(slope - 1) > max(self._error * (3 + 200 / (count - 1) ** 3), 1e-6)
            if clear or count >= _STEADY:
                self.ratio = slope if clear else 1.0
