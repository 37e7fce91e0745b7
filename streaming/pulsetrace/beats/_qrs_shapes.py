"""Learns a patient's QRS shapes, and what lies between the beats."""

from pulsetrace._arrays import Floats, kernel
from pulsetrace.beats._bands import BANDS, size_of
from pulsetrace.beats._qrs_odds import TEMPLATES

_SAME_SHAPE = 0.3
_TEMPLATE_GAIN = 0.12
_SHARE_GAIN = 0.04
_CLUTTER_STEP = 0.15


@kernel()
def learn_shape(
    waves: Floats, n: int, sound: bool, calm: bool, templates: Floats, shares: Floats
) -> float:
    """Draw the nearest template towards the beat at `n`; returns the beat's misfit."""
    nearest, misfit, rarest = 0, 9.0, 0
    for j in range(TEMPLATES):
        apart = both = 0.0
        for k in range(BANDS):
            for part in range(2):
                apart += (waves[k, part, n] - templates[j, k, part]) ** 2 / (1 + k)
                both += (waves[k, part, n] ** 2 + templates[j, k, part] ** 2) / (2 + 2 * k)
        if apart < misfit * both:
            nearest, misfit = j, apart / both
        if shares[j] < shares[rarest]:
            rarest = j
    if not calm and shares[nearest] < 0.3 * shares.max():
        return misfit  # artefacts repeat too, and must not grow into a usual shape
    gain = _TEMPLATE_GAIN if sound else _TEMPLATE_GAIN / 4
    if misfit > _SAME_SHAPE:
        if not (sound and calm) and shares[nearest] > 0:
            return misfit
        nearest, gain, shares[rarest] = rarest, 1.0, 0.0
    for k in range(BANDS):
        for part in range(2):
            templates[nearest, k, part] += gain * (waves[k, part, n] - templates[nearest, k, part])
    for j in range(TEMPLATES):
        shares[j] += _SHARE_GAIN * ((j == nearest) - shares[j])
    return misfit


@kernel()
def learn_clutter(power: Floats, start: int, stop: int, size: float, clutter: Floats) -> None:
    """Follow the mean power between two beats, which has the spikes that local noise misses."""
    if stop - start < 2:
        return
    for k in range(BANDS):
        mean = 0.0
        for block in range(start, stop):
            mean += power[block, k] / (stop - start)
        clutter[k] += _CLUTTER_STEP * (min(mean, 4 * clutter[k] + 0.05 * size) - clutter[k])


@kernel()
def cap_clutter(power: Floats, clutter: Floats) -> None:
    """Let go of past noise even if no beats are found, which it might itself be preventing."""
    for k in range(BANDS):
        mean = 0.0
        for block in range(len(power)):
            mean += power[block, k] / len(power)
        clutter[k] = min(clutter[k], 2 * mean)


@kernel()
def p_wave_size(power: Floats, block: int) -> float:
    """The size of the largest separate wave in the 0.3 s before the beat at `block`."""
    largest = 0.0
    for other in range(max(block - 10, 1), block - 3):
        size = size_of(power[other])
        if other < block - 5 or size_of(power[other - 1]) <= size >= size_of(power[other + 1]):
            largest = max(largest, size)
    return largest
