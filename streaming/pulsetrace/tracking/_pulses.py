"""The front end for heartbeats: an ECG or pulse wave in, a train of like pulses out.

No beat is detected. The signal's energy is measured in two bands, scaled by its own recent peaks
and compressed, so that a wide ectopic beat and a narrow QRS weigh alike. The band that stands
further above its floor counts for more, which leaves out the one that motion or muscle has filled.
Only rises above a decaying memory are kept, and each is smoothed into the same Gaussian shape.
"""

import math
from functools import lru_cache

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._filter_design import butterworth
from pulsetrace._filters import filter_step
from pulsetrace._state import Stateful
from pulsetrace.tracking._inner import inner
from pulsetrace.tracking._screen import new_screen, screened

PULSE_RATE_HZ = 25.0


_QRS_BANDS_HZ = ((4.5, 16.0), (16.0, 44.0))
_UPSTROKE_BANDS_HZ = ((0.25, 8.0),)
# From the R peak, or the top of a pulse wave, to the onset that stands for it.
_QRS_DELAY_S, _UPSTROKE_DELAY_S = 0.03, -0.09
_ENERGY_S, _PEAK_S, _FLOOR_S, _MASK_S = 0.02, 3.3, 1.7, 0.21  # time constants
_PULSE_S = 0.064  # SD of the Gaussian
_DESCENT, _LIFT = (
    0.45,
    0.34,
)  # half height lies this share of the contrast, plus this, below the peak
_SHARPNESS = 1.9
_PREFERENCE = 3.0  # a band's weight is its peak over its floor, to this power
_LONGEST_BEAT_S = 2.5
_MAX_CONTRAST = 3.0  # of peak over floor, in logs
_OUT_OF_SCALE = 7.0  # in logs: a thousandfold
# Columns of `levels`, which has a row for each band.
_ENERGY, _LOUDEST, _LAST, _RECENT, _PEAK, _FLOOR = range(6)
# Entries of `counts`.
_CLOCK, _SPOILT, _SEEN, _MASK = range(4)


class PulseFrontEnd(Stateful):
    """Gives `rate` samples a second, `delay_s` late, and NaN for a gap or a flat line."""

    _constants = ("rate", "_input_rate", "_rises", "_delay_s", "_sections", "_bell")

    def __init__(self, rate: float, *, ecg: bool) -> None:
        bands_hz, delay_s = (
            (_QRS_BANDS_HZ, _QRS_DELAY_S) if ecg else (_UPSTROKE_BANDS_HZ, _UPSTROKE_DELAY_S)
        )
        self.rate = min(float(rate), PULSE_RATE_HZ)
        self._input_rate, self._rises = float(rate), not ecg
        self._sections, self._bell = _design(bands_hz, rate, self.rate)
        self._delay_s = delay_s + self._bell.size // 2 / self.rate
        bands = len(bands_hz)
        self._memory = np.zeros((bands, 2, 2))
        self._levels = np.zeros((bands, 6))
        self._past = np.zeros((bands, int(_LONGEST_BEAT_S * self.rate)))
        self._onsets = np.zeros(self._bell.size)
        self._counts = np.zeros(4)
        self._screen = new_screen()

    def delay_s(self, hz: float) -> float:
        return self._delay_s

    def update(self, samples: Floats) -> Floats:
        out = np.empty(int(samples.size * self.rate / self._input_rate) + 2)
        size = _shape_pulses(
            self._input_rate,
            self.rate,
            self._rises,
            self._sections,
            self._bell,
            self._memory,
            self._levels,
            self._past,
            self._onsets,
            self._counts,
            self._screen,
            samples,
            out,
        )
        return out[:size]


@lru_cache(maxsize=64)
def _design(
    bands_hz: tuple[tuple[float, float], ...], rate: float, pulse_rate: float
) -> tuple[Floats, Floats]:
    bands = [(low, min(high, 0.45 * rate)) for low, high in bands_hz]
    sections = np.array([butterworth(2, band, "bandpass", rate) for band in bands])
    width = _PULSE_S * pulse_rate
    reach = round(2.5 * width)
    return sections, np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)


@kernel()
def _shape_pulses(
    rate: float,
    pulse_rate: float,
    rises: bool,
    sections: Floats,
    bell: Floats,
    memory: Floats,
    levels: Floats,
    past: Floats,
    onsets: Floats,
    counts: Floats,
    screen: Floats,
    samples: Floats,
    out: Floats,
) -> int:
    follow = 1 - math.exp(-1 / (_ENERGY_S * rate))
    size = 0
    for sample in samples:
        x = screened(screen, _LONGEST_BEAT_S * rate, sample)
        if math.isnan(x):
            counts[_SPOILT], memory[:], levels[:, :_RECENT] = 1, 0.0, 0.0
        else:
            for band in range(sections.shape[0]):
                value = filter_step(sections[band], memory[band], x)
                if rises:
                    value, levels[band, _LAST] = max(value - levels[band, _LAST], 0.0), value
                levels[band, _ENERGY] += follow * (value * value - levels[band, _ENERGY])
                levels[band, _LOUDEST] = max(levels[band, _LOUDEST], levels[band, _ENERGY])
        counts[_CLOCK] += pulse_rate
        if counts[_CLOCK] >= rate:
            counts[_CLOCK] -= rate
            height = _height(pulse_rate, levels, past, counts)
            out[size] = _smooth_onset(height, pulse_rate * _MASK_S, bell, onsets, counts)
            size += 1
            counts[_SPOILT] = 0
            levels[:, _LOUDEST] = 0.0
    return size


@inner
def _height(rate: float, levels: Floats, past: Floats, counts: Floats) -> float:
    """The energy of the last step, from 0 at the floor to nearly 1 for a beat."""
    if counts[_SPOILT] or levels[0, _LOUDEST] == 0:
        return math.nan
    seen = int(counts[_SEEN])
    total = weights = 0.0
    for band in range(levels.shape[0]):
        now = 0.5 * math.log(levels[band, _LOUDEST] + 1e-300)
        if (
            seen > rate / 2
            and abs(max(now, levels[band, _RECENT]) - levels[band, _PEAK]) > _OUT_OF_SCALE
        ):
            counts[_SEEN] = 0
            return math.nan
        recent = _slide_maximum(past, band, seen, now, levels[band, _RECENT])
        now = max(now, recent - _OUT_OF_SCALE)
        peak, floor = levels[band, _PEAK], levels[band, _FLOOR]
        peak += (recent - peak) * (1 / min(seen + 1, _PEAK_S * rate) if seen > rate else 1.0)
        floor += (now - floor) / min(seen + 1, _FLOOR_S * rate)
        levels[band, _RECENT], levels[band, _PEAK], levels[band, _FLOOR] = recent, peak, floor
        contrast = max(peak - floor, 0.0)
        weight = math.exp(_PREFERENCE * contrast)
        total += weight * math.exp(now - peak + _DESCENT * min(contrast, _MAX_CONTRAST) + _LIFT)
        weights += weight
    counts[_SEEN] += 1
    return float(1 / (1 + (total / weights) ** -_SHARPNESS))


@inner
def _slide_maximum(past: Floats, band: int, seen: int, now: float, highest: float) -> float:
    """Put `now` into the band's ring, whose maximum was `highest`, and give the new maximum."""
    slot = seen % past.shape[1]
    leaving, past[band, slot] = past[band, slot], now
    if seen == 0 or now >= highest:
        return now
    if seen >= past.shape[1] and leaving == highest:
        highest = now
        for i in range(past.shape[1]):
            highest = max(highest, past[band, i])
    return highest


@inner
def _smooth_onset(
    height: float, mask: float, bell: Floats, onsets: Floats, counts: Floats
) -> float:
    """Keep what rises above a memory that fades over `mask` steps, and spread it as `bell`."""
    counts[_MASK] *= math.exp(-1 / mask)
    onset = height - counts[_MASK] if height > counts[_MASK] else 0.0
    counts[_MASK] += onset
    total = 0.0
    for i in range(onsets.size):
        onset, onsets[i] = onsets[i], onset
        total += bell[i] * onsets[i]
    return math.nan if math.isnan(height) else total
