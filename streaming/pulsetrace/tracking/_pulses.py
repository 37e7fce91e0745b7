"""The front end for heartbeats: an ECG or pulse wave in, a train of like pulses out.

No beat is detected. The signal's energy is measured in two bands, scaled by its own recent peaks
and compressed, so that a wide ectopic beat and a narrow QRS weigh alike. The band that stands
further above its floor counts for more, which leaves out the one that motion or muscle has filled.
Only rises above a decaying memory are kept, and each is smoothed into the same Gaussian shape.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._filters import butterworth, filter_step
from pulsetrace._state import Stateful

PULSE_RATE_HZ = 25.0


class Shaping(NamedTuple):
    bands_hz: tuple[tuple[float, float], ...]
    delay_s: float
    energy_s: float = 0.023
    peak_s: float = 2.0
    floor_s: float = 2.0
    descent: float = 0.43  # how far from the peak to the floor, in logs, a pulse has half height
    lift: float = 0.3
    sharpness: float = 2.6
    mask_s: float = 0.3
    preference: float = 1.7  # a band's weight is its peak over its floor, to this power
    pulse_s: float = 0.07


QRS = Shaping(bands_hz=((4.2, 15.0), (13.0, 38.0)), delay_s=0.03)
UPSTROKE = Shaping(bands_hz=((0.4, 7.6),), delay_s=-0.09)

_LONGEST_BEAT_S = 2.5
_MAX_CONTRAST = 3.0
_OUT_OF_SCALE = 7.0  # in logs: a thousandfold
# Columns of `levels`, which has a row for each band.
_ENERGY, _LOUDEST, _LAST, _RECENT, _PEAK, _FLOOR = range(6)
# Entries of `counts`.
_CLOCK, _ORIGIN, _PREVIOUS, _REPEATS, _SETTLED, _SPOILT, _SEEN, _MASK = range(8)


class PulseFrontEnd(Stateful):
    """Gives `rate` samples a second, `delay_s` late, and NaN for a gap or a flat line."""

    _constants = ("rate", "_input_rate", "_rises", "_delay_s", "_sections", "_bell", "_shaping")

    def __init__(self, rate: float, *, ecg: bool) -> None:
        shaping = QRS if ecg else UPSTROKE
        self.rate = min(float(rate), PULSE_RATE_HZ)
        self._input_rate, self._rises = float(rate), not ecg
        self._sections, self._bell = _design(shaping, rate, self.rate)
        self._shaping = shaping[2:-1]
        self._delay_s = shaping.delay_s + self._bell.size // 2 / self.rate
        bands = len(shaping.bands_hz)
        self._memory = np.zeros((bands, 2, 2))
        self._levels = np.zeros((bands, 6))
        self._past = np.zeros((bands, int(_LONGEST_BEAT_S * self.rate)))
        self._onsets = np.zeros(self._bell.size)
        self._counts = np.zeros(8)

    def delay_s(self, hz: float) -> float:
        return self._delay_s

    def update(self, samples: Floats) -> Floats:
        out = np.empty(int(samples.size * self.rate / self._input_rate) + 2)
        size = _shape_pulses(
            self._input_rate,
            self.rate,
            self._rises,
            self._shaping,
            self._sections,
            self._bell,
            self._memory,
            self._levels,
            self._past,
            self._onsets,
            self._counts,
            samples,
            out,
        )
        return out[:size]


@lru_cache(maxsize=64)
def _design(shaping: Shaping, rate: float, pulse_rate: float) -> tuple[Floats, Floats]:
    bands = [(low, min(high, 0.45 * rate)) for low, high in shaping.bands_hz]
    sections = np.array([butterworth(2, band, "bandpass", rate) for band in bands])
    width = shaping.pulse_s * pulse_rate
    reach = round(2.5 * width)
    return sections, np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)


@kernel()
def _shape_pulses(
    rate: float,
    pulse_rate: float,
    rises: bool,
    shaping: tuple[float, ...],
    sections: Floats,
    bell: Floats,
    memory: Floats,
    levels: Floats,
    past: Floats,
    onsets: Floats,
    counts: Floats,
    samples: Floats,
    out: Floats,
) -> int:
    follow = 1 - math.exp(-1 / (shaping[0] * rate))
    size = 0
    for x in samples:
        counts[_REPEATS] = counts[_REPEATS] + 1 if x == counts[_PREVIOUS] else 0
        counts[_PREVIOUS] = x
        if not abs(x) < 1e100 or counts[_REPEATS] > _LONGEST_BEAT_S * rate:
            counts[_SETTLED], counts[_SPOILT] = 0, 1
        elif not counts[_SETTLED]:
            counts[_SETTLED], counts[_ORIGIN] = 1, x
            memory[:] = 0.0
            levels[:, :_RECENT] = 0.0
        else:
            for band in range(sections.shape[0]):
                value = filter_step(sections[band], memory[band], x - counts[_ORIGIN])
                if rises:
                    value, levels[band, _LAST] = max(value - levels[band, _LAST], 0.0), value
                levels[band, _ENERGY] += follow * (value * value - levels[band, _ENERGY])
                levels[band, _LOUDEST] = max(levels[band, _LOUDEST], levels[band, _ENERGY])
        counts[_CLOCK] += pulse_rate
        if counts[_CLOCK] >= rate:
            counts[_CLOCK] -= rate
            height = _height(pulse_rate, shaping, levels, past, counts)
            out[size] = _smooth_onset(height, pulse_rate * shaping[6], bell, onsets, counts)
            size += 1
            counts[_SPOILT] = 0
            levels[:, _LOUDEST] = 0.0
    return size


@kernel()
def _height(
    rate: float, shaping: tuple[float, ...], levels: Floats, past: Floats, counts: Floats
) -> float:
    """The energy of the last step, from 0 at the floor to nearly 1 for a beat."""
    _, peak_s, floor_s, descent, lift, sharpness, _, preference = shaping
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
            counts[_SEEN] = counts[_SETTLED] = 0
            return math.nan
        recent = _slide_maximum(past, band, seen, now, levels[band, _RECENT])
        now = max(now, recent - _OUT_OF_SCALE)
        peak, floor = levels[band, _PEAK], levels[band, _FLOOR]
        peak += (recent - peak) * (1 / min(seen + 1, peak_s * rate) if seen > rate else 1.0)
        floor += (now - floor) / min(seen + 1, floor_s * rate)
        levels[band, _RECENT], levels[band, _PEAK], levels[band, _FLOOR] = recent, peak, floor
        contrast = max(peak - floor, 0.0)
        weight = math.exp(preference * contrast)
        total += weight * math.exp(now - peak + descent * min(contrast, _MAX_CONTRAST) + lift)
        weights += weight
    counts[_SEEN] += 1
    return float(1 / (1 + (total / weights) ** -sharpness))


@kernel()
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


@kernel()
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
