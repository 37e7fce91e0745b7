"""What the ECG and pulse detectors share: one-second steps, and deciding among candidates."""

import math
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pulsetrace._arrays import Floats
from pulsetrace._errors import require_range
from pulsetrace._state import Stateful
from pulsetrace.beats._rhythm import HORIZON, REFRACTORY, Rhythm
from pulsetrace.beats._slope import HZ, LENGTH, UNSEEN, SlopeWindow

MIN_RATE_HZ = 10.0

_NEONATAL_PACE = 1.25  # a newborn's beats are an adult's, played this much faster
_LAG = 1.5 * HZ  # a doubtful candidate waits this long for what follows it
_SURE_LAG = 0.4 * HZ
_OVERDUE = 2 * HZ
_SEARCH = int(4.5 * HZ)  # how far back a fresh start looks
_TRUST_GAIN = 0.2
_TRUSTED = 0.35
_BEYOND_DOUBT = 0.9

Row = list[float]  # step, log odds, certainty, and a figure of the subclass's own
View = TypeVar("View")


@dataclass(frozen=True, kw_only=True)
class DetectorSettings:
    """`neonatal` expects narrower waves and rates up to 300 bpm."""

    neonatal: bool = False


class Detection(NamedTuple):
    """A beat at `t` seconds after the first sample, of height `amplitude` in the signal's unit.

    `certainty` runs from 0, where noise explains the wave as well, to 1. `sound` is false where
    noise puts the beat or its exact time in doubt.
    """

    t: float
    amplitude: float
    certainty: float
    sound: bool


class BeatDetector(Stateful, Generic[View]):
    """Each second, scores the undecided stretch of signal and takes the best train through it.

    `pending` holds the time and certainty of the newest beats, which may yet be withdrawn.
    `blind_until` is the latest time at which noise could have hidden a beat. `known` says that a
    run of sound beats has shown what a beat looks like; until then, their absence means nothing.

    A subclass scores candidates and learns from the beats taken. `View` is whatever it computed
    while scoring and wants again while learning. Steps called `n` count from the window's start.
    """

    _constants = ("_rate",)
    _sure_odds: float  # log odds above which a candidate need not wait

    def __init__(self, rate: float, settings: DetectorSettings | None = None) -> None:
        require_range("rate", rate, MIN_RATE_HZ, 1e6)
        self.settings = settings or DetectorSettings()
        self._rate = rate
        self._window = SlopeWindow(rate, HZ * (_NEONATAL_PACE if self.settings.neonatal else 1))
        self._rhythm = Rhythm()
        self._held: Floats = np.empty(0)
        self._seconds = 0
        self._size = 0.0  # of a usual beat, in the subclass's measure
        self.known = False
        self._run = 0
        self._calm = True  # whether odd intervals can be taken for the heart's own
        self._trust = 0.0
        self._last = self._last_sound = -1e3  # steps
        self._decided = 0.0
        self._next_start = 1.5 * HZ
        self.blind_until = 0.0
        self.pending: list[tuple[float, float]] = []

    @property
    def convinced(self) -> bool:
        """False while the latest beats, taken together, could be artefact with no heart in it."""
        return True

    def update(self, samples: ArrayLike) -> list[Detection]:
        """Beats decided in each whole second that `samples` completes, oldest first.

        A clear beat is returned 0.4 to 1.4 s after it happened and a doubtful one up to 2.5 s
        after; the first beats of a signal take up to 4.5 s. NaN marks a missing sample.
        """
        held = np.ascontiguousarray(samples, dtype=np.float64)
        if self._held.size or not held.flags.writeable:
            held = np.concatenate((self._held, held))
        beats: list[Detection] = []
        while True:
            size = math.ceil((self._seconds + 1) * self._rate)
            size -= math.ceil(self._seconds * self._rate)
            if held.size < size:
                self._held = held.copy()
                return beats
            self._seconds += 1
            self._window.update(held[:size])
            beats += self._decide()
            held = held[size:]

    def expect(self, hz: float, next_beat: float, trust: float) -> None:
        """Let another estimator's frequency and phase settle doubtful candidates."""
        beat = self._window.step(next_beat)
        period = self._window.step(next_beat + 1 / hz) - beat
        # In a clean signal it has nothing to add, and would only argue against ectopic beats.
        self._rhythm.expect(period, beat, trust * min(2 * (1 - self._trust), 1.0) ** 2)

    def forget(self) -> None:
        """Take the next beats as they come: the sensor was off and may have been moved."""
        self.known, self._trust = False, 0.0
        self._rhythm.forget()

    def _decide(self) -> list[Detection]:
        origin = self._window.origin
        now = origin + LENGTH
        if not self.known and now >= self._next_start and self._start(LENGTH - _SEARCH):
            self._next_start = now + 2 * HZ
            self._reopen(_SEARCH)
        if not self._size:
            self._reopen(_LAG)
            self._doubt(LENGTH)
            return []
        rows, view = self._search()
        if self.known and self._has_shrunk(rows):
            self._reopen(_SEARCH)
            rows, view = self._search()
        ready = len(rows)
        while ready and not self._is_final(rows[ready - 1]):
            ready -= 1
        beats = [beat for row in rows[:ready] if (beat := self._take(row, view))]
        self._reopen(_LAG)
        least = 0.0 if self._trust > _TRUSTED else _BEYOND_DOUBT
        self.pending = [
            (self._window.seconds(n + origin), certainty)
            for n, _, certainty, _ in rows[ready:]
            if certainty >= least and n < HORIZON
        ]
        newest = max([0, self._last_sound - origin] + [row[0] for row in rows if row[2] > 0.5])
        if self._could_hide_a_beat(int(newest), view):
            self._doubt(LENGTH - UNSEEN)
        return beats

    def _reopen(self, steps: float) -> None:
        """Let the next search cover the last `steps`, but nothing before the last beat."""
        self._decided = max(self._last + REFRACTORY, self._window.origin + LENGTH - steps)

    def _search(self) -> tuple[list[Row], View]:
        origin = self._window.origin
        found, shortest, view = self._scan(int(self._decided) - origin)
        path = self._rhythm.best_path(found, origin, self._last - origin, shortest)
        return found[path].tolist(), view

    def _is_final(self, row: Row) -> bool:
        return LENGTH - row[0] >= (_SURE_LAG if row[1] > self._sure_odds else _LAG)

    def _has_shrunk(self, rows: list[Row]) -> bool:
        if rows and rows[-1][2] > _BEYOND_DOUBT:
            return False
        last = self._last_sound - self._window.origin
        after_t_wave = max(int(last + 0.45 * HZ), LENGTH - _SEARCH)
        return LENGTH - last >= _OVERDUE and self._shrink(after_t_wave)

    def _take(self, row: Row, view: View) -> Detection | None:
        origin = self._window.origin
        step = row[0] + origin
        n, height, certainty, sound = self._study(row, self._last - origin, view)
        if step - self._last < 3 * HZ:
            self._rhythm.learn(step - self._last, sound and self._run > 0 and self._calm)
        self._run = self._run + 1 if sound else 0
        self._trust += _TRUST_GAIN * (certainty - self._trust)
        self.known |= self._trust > (0.65 if self._run >= 5 else 0.85)
        self._last = step
        if sound:
            self._last_sound = step
        if self._trust < _TRUSTED and not (sound and certainty > _BEYOND_DOUBT):
            if sound:
                self._doubt(n)
            return None
        return Detection(self._window.seconds(n + origin), height, certainty, sound)

    def _doubt(self, n: float) -> None:
        """Note that a beat may have gone unseen as late as `n`."""
        self.blind_until = max(self.blind_until, self._window.seconds(n + self._window.origin))

    def _scan(self, first: int) -> tuple[Floats, float, View]:
        """A `Row` for each candidate from `first` on, and the shortest interval."""
        raise NotImplementedError

    def _study(self, row: Row, last: float, view: View) -> tuple[float, float, float, bool]:
        """Learn from a beat; returns its exact step, height, certainty and soundness."""
        raise NotImplementedError

    def _start(self, first: int) -> bool:
        """Take the strongest wave from `first` on as a beat's size, if there is one."""
        raise NotImplementedError

    def _shrink(self, first: int) -> bool:
        """Adopt a smaller size if the waves from `first` on are truly beats."""
        raise NotImplementedError

    def _could_hide_a_beat(self, newest: int, view: View) -> bool:
        """Whether the latest second, after the beat at `newest`, is too noisy to call empty."""
        raise NotImplementedError
