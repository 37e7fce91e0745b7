"""QRS detection."""

import math

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace.beats._bands import BANDS, BLOCK, CONTEXT, REACH, TAPS, block_power, split
from pulsetrace.beats._credit import Credit
from pulsetrace.beats._detector import BeatDetector, DetectorSettings, Row
from pulsetrace.beats._litter import Litter
from pulsetrace.beats._qrs_odds import TEMPLATES, candidates, could_hide
from pulsetrace.beats._qrs_search import Spike, hiss, strongest_spikes
from pulsetrace.beats._qrs_shapes import (
    cap_clutter,
    learn_clutter,
    learn_shape,
    p_wave_size,
)
from pulsetrace.beats._qrs_timing import QrsTimer
from pulsetrace.beats._repeats import fast_period
from pulsetrace.beats._rhythm import REFRACTORY
from pulsetrace.beats._slope import HZ, LENGTH, UNSEEN

_SOUND_RATIO = 7.5  # of a beat's power to the noise's
_SOUND_ODDS = 2.5
_SPIKE_RATIO = 8.0
_SIZES_KEPT = 12
_ALIKE = 0.08  # misfit of beats that are all but the same
_P_WAVE = np.array([1.0, 0.4, 0.2, 0.2, 0.1])  # power by band, for a size of 1
_STRANGE = 0.5  # certainty lost by a shape never seen before, in noise

_View = tuple[Floats, Floats, int, Floats]  # bands, their power, their first step, and candidates


class EcgDetector(BeatDetector[_View]):
    """Finds the QRS complexes of one ECG lead, of either polarity, sampled at `rate` Hz.

    Five bands from 5 to 32 Hz are matched against the patient's learnt QRS shapes, each band
    weighted by the noise it holds at that moment. A best-path search then picks the beats, with a
    prior on the rhythm that only settles doubtful cases. Thresholds do not decay in a pause.

    Times are those of the main peak, finer than a sample and free of filter delay.
    """

    _sure_odds = 12.0

    def __init__(self, rate: float, settings: DetectorSettings | None = None) -> None:
        super().__init__(rate, settings)
        self._templates = np.zeros((TEMPLATES, BANDS, 2))
        self._shares = np.zeros(TEMPLATES)
        self._timer = QrsTimer()
        self._clutter = np.zeros(BANDS)
        self._sizes: list[float] = []
        self._p_size = self._log_hiss = 0.0
        self._litter = Litter()
        self._credit = Credit()

    @property
    def convinced(self) -> bool:
        return self._credit.balance > 0

    def _scan(self, first: int) -> tuple[Floats, float, _View]:
        slope = self._window.values
        offset = max(first - CONTEXT, REACH)
        offset += (LENGTH - offset) % BLOCK
        waves = split(slope, offset, TAPS)
        power = block_power(waves)
        cap_clutter(power, self._clutter)
        # In a tachycardia a beat lies among other beats; only what fails to repeat is noise.
        period, share = fast_period(slope)
        novelty = self._litter.novelty
        clutter = self._clutter + _P_WAVE * self._p_size
        found = candidates(
            slope,
            waves,
            power,
            offset,
            self._templates,
            self._shares,
            self._size,
            clutter,
            share,
            novelty,
        )
        return found, max(REFRACTORY, 0.7 * period), (waves, power, offset, found)

    def _study(self, row: Row, last: float, view: _View) -> tuple[float, float, float, bool]:
        waves, power, offset, found = view
        n, odds, certainty, ratio = int(row[0]), *row[1:]
        sound = odds > _SOUND_ODDS and ratio > _SOUND_RATIO
        block = (n - offset) // BLOCK
        self._litter.note_beat(found, last, n, ratio)
        calm = self._calm = self._litter.calm
        misfit = learn_shape(waves, n - offset, sound, calm, self._templates, self._shares)
        after_last = max(int(last - offset) // BLOCK + 5, 0)
        learn_clutter(power, after_last, block - 4, self._size, self._clutter)
        if sound:
            self._learn_sizes(power, block)
        exact, height = self._timer.locate(self._window.values, n, sound)
        if ratio < 50:
            certainty *= 1 - _STRANGE * min(misfit, 1.0)
        if not self.known:
            # With no shape to go by, artefact passes for beats unless they are clean or all alike.
            certainty *= min(max((ratio - 12) / 20, 1.5 - misfit / _ALIKE, 0.0), 1.0)
        self._credit.note_beat(self._window.values, exact, ratio, certainty)
        return exact, height, certainty, sound

    def _learn_sizes(self, power: Floats, block: int) -> None:
        gain = 1 / len(self._sizes)
        self._sizes = [*self._sizes[1 - _SIZES_KEPT :], sum(power[block].tolist()[1:4]) / 3]
        # A low rank, so that large ectopic beats do not hide the normal ones between them.
        self._size = sorted(self._sizes)[len(self._sizes) // 3]
        self._p_size += gain * (min(p_wave_size(power, block), self._size / 2) - self._p_size)
        self._log_hiss += gain * (math.log(hiss(power)) - self._log_hiss)

    def _start(self, first: int) -> bool:
        spikes = strongest_spikes(self._window.values, first)
        promising = self._run or self._trust > 0.3
        if not spikes or (promising and 0.25 < spikes[0].size / self._size < 4):
            return False
        self._adopt(spikes[0].size)
        self._p_size = 0.0
        return True

    def _shrink(self, first: int) -> bool:
        spikes = strongest_spikes(self._window.values, first)
        if not spikes or not self._is_small_qrs(spikes[0]):
            return False
        self._doubt(spikes[0].n)
        if len(spikes) < 2 or spikes[1].size < spikes[0].size / 3:
            return False
        if not self._is_small_qrs(spikes[1]):
            return False
        self._adopt(spikes[1].size)
        return True

    def _is_small_qrs(self, spike: Spike) -> bool:
        if spike.ratio < _SPIKE_RATIO or spike.size > self._size / 8:
            return False
        fall = spike.hiss / math.exp(self._log_hiss)
        all_shrunk = fall < 0.1 and fall / 4 < spike.size / self._size < 6 * fall
        alike = [shape for shape in self._templates[self._shares > 0.05] if spike.is_like(shape)]
        if spike.size > 5 * self._p_size:
            return bool(alike) or all_shrunk or spike.is_sharp()
        # P waves go on when the ventricles stop, so a wave of their size needs more to show.
        unlike_p = all_shrunk or spike.size < 0.1 * self._p_size
        return any(unlike_p or spike.is_as_sharp_as(shape) for shape in alike)

    def _adopt(self, size: float) -> None:
        self._size, self._sizes, self._run = size, [size], 0
        self._litter.clear()
        for learnt in (self._templates, self._shares, self._clutter):
            learnt.fill(0.0)

    def _could_hide_a_beat(self, newest: int, view: _View) -> bool:
        _, power, offset, _ = view
        first = max(newest + HZ // 2, LENGTH - HZ - UNSEEN, offset)
        usual = self._templates[self._shares.argmax()]
        return could_hide(power, (first - offset) // BLOCK, usual, self._size)
