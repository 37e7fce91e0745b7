"""Learns a patient's QRS shapes, and times each beat on its shape's main peak."""

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace.beats._bands import BANDS, size_of
from pulsetrace.beats._qrs_odds import TEMPLATES
from pulsetrace.beats._slope import vertex

_SAME_SHAPE = 0.3
_TEMPLATE_GAIN = 0.12
_SHARE_GAIN = 0.04
_CLUTTER_STEP = 0.15


@kernel()
def learn_shape(
    waves: Floats, n: int, clear: bool, calm: bool, templates: Floats, shares: Floats
) -> tuple[int, float]:
    """Draw the nearest template towards the beat at `n`; returns it and the beat's misfit."""
    nearest, misfit, rarest = 0, 9.0, 0
    for j in range(TEMPLATES):
        apart = both = 0.0
        for k in range(BANDS):
            for part in range(2):
                apart += (waves[k, part, n] - templates[j, k, part]) ** 2 / (1 + k)
                both += abs(waves[k, part, n] ** 2 + templates[j, k, part] ** 2) / (2 + 2 * k)
        if apart < misfit * both:
            nearest, misfit = j, apart / both
        if shares[j] < shares[rarest]:
            rarest = j
    if not calm and shares[nearest] < 0.3 * shares.max():
        return nearest, misfit  # artefacts repeat too, and must not grow into a usual shape
    gain = _TEMPLATE_GAIN if clear else _TEMPLATE_GAIN / 4
    if misfit > _SAME_SHAPE:
        if not (clear and calm) and shares[nearest] > 0:
            return nearest, misfit
        nearest, gain, shares[rarest] = rarest, 1.0, 0.0
    for k in range(BANDS):
        for part in range(2):
            templates[nearest, k, part] += gain * (waves[k, part, n] - templates[nearest, k, part])
    for j in range(TEMPLATES):
        shares[j] += _SHARE_GAIN * ((j == nearest) - shares[j])
    return nearest, misfit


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
def locate(slope: Floats, n: int, template: int, signs: Floats) -> tuple[float, float]:
    """The step of the QRS's main peak near `n`, and the QRS's height.

    The peak's sign is the template's usual one, so the mark does not hop between R and S.
    """
    level, sharp = np.zeros(41), np.zeros(41)
    for i in range(1, 41):
        m = n - 20 + i
        level[i] = (
            level[i - 1] + (13 * (slope[m - 1] + slope[m]) - slope[m - 2] - slope[m + 1]) / 24
        )
    top = bottom = 20
    for i in range(9, 32):
        base = level[i - 8] + level[i + 8] + level[i - 6] + level[i + 6]
        sharp[i] = (level[i - 1] + 2 * level[i] + level[i + 1] - base) / 4
    for i in range(11, 30):
        top = i if sharp[i] > sharp[top] else top
        bottom = i if sharp[i] < sharp[bottom] else bottom
    up, down = sharp[top], -sharp[bottom]
    if signs[template] == 0 or signs[template] * (up - down) < -0.35 * (up + down):
        signs[template] = 1.0 if up > 0.8 * down else -1.0
    sign = signs[template]
    peak = top if sign > 0 else bottom
    shift = vertex(sign * sharp[peak - 1], sign * sharp[peak], sign * sharp[peak + 1])
    return n - 20 + peak + shift, abs(level[top] - level[bottom])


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
