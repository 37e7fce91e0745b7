"""The QRS detector."""

import math

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace.beats._best_path import REFRACTORY
from pulsetrace.beats._candidates import CERTAINTY, COLUMNS, STEP, Candidate
from pulsetrace.beats._detector import BeatDetector, ClassifiedBeat, DetectorSettings
from pulsetrace.beats._ecg import network
from pulsetrace.beats._ecg.acquisition import Peak, strongest_peaks
from pulsetrace.beats._ecg.beat_class import LABELS, class_by_shape
from pulsetrace.beats._ecg.candidates import CLASSES, IS_VENTRICULAR, find_candidates
from pulsetrace.beats._ecg.fiducial import sharpest_peak
from pulsetrace.beats._ecg.filter_bank import BANDS, BLOCK, block_power, split
from pulsetrace.beats._ecg.lead import LEAD, measure, scan
from pulsetrace.beats._ecg.noise import could_hide, without_spikes
from pulsetrace.beats._ecg.phase import MERGED_PERIOD, keep_phase
from pulsetrace.beats._ecg.quality_index import START, note_hidden_second
from pulsetrace.beats._ecg.shapes import dominant_slope, start_from
from pulsetrace.beats._slope import HZ, LENGTH, UNSEEN

# Judging a beat.
_CLEAR_CERTAINTY = 0.95  # of a beat that need not wait for what follows
_SHORTEST_SHARE = 0.7  # of a tachycardia's period: the shortest interval within it
_SETTLED = 0.05  # unless its probability of being ventricular is this near 0 or 1,
_CLASS_LAG = 1.1 * HZ  # a beat waits this many steps
_CANDIDATES_S = 3  # for which candidates are kept

# What lies around a beat.
_T_WAVE_STEPS = HZ // 2  # after a beat, what could not hide the next
_SUSPECT_S, _SUSPECT_SHARE = 7, 0.25  # so long after artefact, so weak a wave may be more of it
_HIDDEN_STEPS = 2 * HZ  # noise that hides beats for longer lowers the quality index

# Acquisition.
_PROMISING_CERTAINTY = 0.3  # mean certainty at which a guessed size is kept,
_KEPT_WITHIN = 4  # unless the strongest wave differs from it by this factor

# Following a fall in gain. All are ratios of power.
_SMALL_SNR = 8.0  # that a small QRS needs
_SHRUNK_BY = 8  # a smaller fall is followed without a new acquisition
_PAIR_WITHIN = 3  # two small waves must agree in size by this factor
_FLOOR_FALL = 0.1  # a noise floor that fell to this share suggests a change of gain,
_FELL_MORE, _FELL_LESS = 4, 6  # if the wave fell as far, within these factors
_ABOVE_P, _BELOW_P = 5, 0.1  # sizes, over the P wave's, that cannot be a P wave


_Classes = list[list[float]]  # each candidate's probabilities


class EcgDetector(BeatDetector[_Classes]):
    """Finds and classes the QRS complexes of one ECG lead, of either polarity and in any unit.

    A small convolutional network compares the last 5 s with the patient's dominant beat, and gives
    the probability of a conducted, ventricular or paced beat at each moment. A best-path search
    (after Ellis 2007) then picks the beats, with a prior on the rhythm that only settles doubtful
    cases. Each beat's class is revised by the history of its shape. A filter bank (after Afonso et
    al. 1999) measures the noise. Thresholds do not decay in a pause. Times are those of the main
    peak, finer than a sample and free of filter delay.

    Args:
        rate: Samples a second, at least 10.
        settings: None is an adult's.

    Attributes:
        candidates: The time and probability of each wave of the last 3 s that could be a beat,
            chosen or not. The rhythm prior has no say in them. The newest may yet be revised.

    Example:
        >>> import numpy as np
        >>> from pulsetrace import simulate
        >>> from pulsetrace.beats import EcgDetector
        >>> ecg = simulate.ecg(np.array([1.0, 1.8, 2.6, 3.4, 4.2]), 6, 250)
        >>> [round(beat.t, 1) for beat in EcgDetector(250).update(ecg)]
        [1.0, 1.8, 2.6, 3.4, 4.2]
        >>> {beat.label for beat in EcgDetector(250).classify(ecg)}
        {'normal'}
    """

    _scratch = ("_found", "_classes", "_power", "_offset")  # kernels fill these anew each second
    _constants = (*BeatDetector._constants, "_weights", *_scratch)

    def __init__(self, rate: float, settings: DetectorSettings | None = None) -> None:
        super().__init__(rate, settings)
        self._lead = np.zeros(1, LEAD)
        self._lead["quality"]["value"] = START
        self.candidates: list[tuple[float, float]] = []
        self._mark = self._last  # the last beat's exact step
        self._convinced = False
        self._suspect_s = 0
        self._weights = network.history_weights()
        self._found = np.empty((network.FRAMES, COLUMNS))
        self._classes = np.empty((network.FRAMES, CLASSES))
        self._power = np.empty((LENGTH // BLOCK, BANDS))  # from step `_offset` on
        self._offset = 0
        self._usual = np.zeros((BANDS, 2))  # the dominant beat at its peak, [band, part]

    @property
    def convinced(self) -> bool:
        return self._convinced

    def _score(self, first: int) -> tuple[Floats, float, _Classes]:
        window, found, classes = self._window, self._found, self._classes
        last = int(self._last) - window.origin
        count, period, self._offset, self._size = scan(
            self._lead, window.values, first, last, self._power, self._usual, found, classes
        )
        merged = 0 < period <= MERGED_PERIOD
        if count < 0:
            dominant = dominant_slope(self._lead["shapes"])
            start = first - period // 2 if merged else first  # the phase may move one past `first`
            count = find_candidates(window.values, dominant, start, period > 0, found, classes)
        found = found[:count]
        if count and merged:
            mark = round(self._mark) - window.origin
            found = keep_phase(window.values, period, first, mark, found)
        oldest, revised = self._seconds - _CANDIDATES_S, window.seconds(first + window.origin)
        candidates = [it for it in self.candidates if oldest < it[0] < revised]
        for row in found.tolist():
            candidates.append((window.seconds(row[STEP] + window.origin), row[CERTAINTY]))
        self.candidates = candidates
        return found, max(REFRACTORY, _SHORTEST_SHARE * period), classes[:count].tolist()

    def _is_clear(self, candidate: Candidate, features: _Classes) -> bool:
        # What follows a beat, a pause or more of its kind, helps to settle its class.
        ventricular = features[int(candidate.strength)][IS_VENTRICULAR]
        settled = not _SETTLED < ventricular < 1 - _SETTLED or LENGTH - candidate.step > _CLASS_LAG
        return settled and candidate.certainty > _CLEAR_CERTAINTY

    def _preview(self, candidate: Candidate, features: _Classes) -> ClassifiedBeat:
        certainty, (ventricular, paced) = candidate.certainty, features[int(candidate.strength)]
        label = LABELS[class_by_shape(certainty, ventricular, paced)]
        t = self._seconds_at(candidate.step)
        return ClassifiedBeat(t, 0.0, certainty, False, label, None, certainty * ventricular)

    def _measure(self, candidate: Candidate, features: _Classes) -> ClassifiedBeat:
        window, certainty = self._window, candidate.certainty
        origin, (ventricular, paced) = window.origin, features[int(candidate.strength)]
        step, height, width, ventricular, label, reliable, displaced, self._convinced = measure(
            self._lead,
            window.values,
            self._power,
            self._weights,
            self._mark - origin,
            int(candidate.step),
            candidate.llr,
            certainty,
            ventricular,
            paced,
        )
        self._mark = step + origin
        t = window.seconds(self._mark)
        width_s = window.seconds(self._mark + width) - t if reliable else None
        return ClassifiedBeat(
            t,
            height,
            certainty,
            reliable,
            LABELS[label],
            width_s,
            certainty * ventricular,
            displaced,
        )

    def _acquire(self, first: int) -> bool:
        peaks = strongest_peaks(self._window.values, first)
        promising = self._reliable_run or self._mean_certainty > _PROMISING_CERTAINTY
        if not peaks:
            return False
        if promising and 1 / _KEPT_WITHIN < peaks[0].size / self._size < _KEPT_WITHIN:
            return False
        self._adopt(peaks[0])
        self._lead["p_size"] = 0.0
        return True

    def _acquire_smaller(self, first: int) -> bool:
        peaks = strongest_peaks(self._window.values, first)
        if not peaks or not self._is_small_qrs(peaks[0]):
            return False
        self._note_blind(peaks[0].n)
        if len(peaks) < 2 or peaks[1].size < peaks[0].size / _PAIR_WITHIN:
            return False
        if not self._is_small_qrs(peaks[1]):
            return False
        self._adopt(peaks[1])
        return True

    def _is_small_qrs(self, peak: Peak) -> bool:
        if peak.snr < _SMALL_SNR or peak.size > self._size / _SHRUNK_BY:
            return False
        lead, usual = self._lead[0], self._usual
        fall, share = peak.floor / math.exp(lead["log_floor"]), peak.size / self._size
        all_shrunk = fall < _FLOOR_FALL and fall / _FELL_MORE < share < _FELL_LESS * fall
        alike = peak.is_like(usual)
        if peak.size > _ABOVE_P * lead["p_size"]:
            return alike or all_shrunk or peak.is_sharp()
        # P waves go on when the ventricles stop, so a wave of their size needs more to show.
        unlike_p = all_shrunk or peak.size < _BELOW_P * lead["p_size"]
        return alike and (unlike_p or peak.is_as_sharp_as(usual))

    def _adopt(self, peak: Peak) -> None:
        self._size, self._reliable_run = peak.size, 0
        self._lead["measured"] = self._lead["sure_beats"] = 0
        slope = self._window.values
        start_from(self._lead["shapes"], slope, sharpest_peak(slope, peak.n + BLOCK // 2, 1.0))

    def _could_hide_a_beat(self, newest: int, features: _Classes) -> bool:
        offset, usual = self._offset, self._usual
        block = (max(newest + _T_WAVE_STEPS, LENGTH - HZ - UNSEEN, offset) - offset) // BLOCK
        power = self._power[: (LENGTH - offset) // BLOCK]
        hidden = could_hide(power, block, usual, self._size)
        if not (hidden or self._suspect_s):
            return False
        if hidden and self._lead["paced"][0]:  # spikes that do not capture must not pass for noise
            block_power(split(without_spikes(self._window.values), offset), power)
            hidden = could_hide(power, block, usual, self._size)
        self._suspect_s = _SUSPECT_S if hidden else max(self._suspect_s - 1, 0)
        if self._suspect_s and not (hidden or self._convinced):
            hidden = could_hide(power, block, usual, _SUSPECT_SHARE * self._size)
        if hidden and newest < LENGTH - _HIDDEN_STEPS:
            note_hidden_second(self._lead["quality"], self._window.values)
            self._convinced = bool(self._lead["quality"]["value"][0] > 0)
        return hidden
