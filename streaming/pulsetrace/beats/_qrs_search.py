"""Looks for QRS complexes without knowing their size: at the start, and when they have shrunk."""

import math
from typing import NamedTuple

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace.beats._bands import (
    BANDS,
    BLOCK,
    TAPS,
    block_power,
    log_sums,
    noise_around,
    size_of,
    split,
)
from pulsetrace.beats._repeats import fast_period

_BLUNT = 0.2
_SHARP = 0.5
_SAME_SHAPE = 0.88


def _sharpness(power: Floats) -> float:
    return float(power[2:4].sum() / (power[:2].sum() + 1e-100))


class Spike(NamedTuple):
    """A wave that tops its neighbourhood, at step `n`; `ratio` is its power over the noise."""

    size: float
    n: int
    ratio: float
    hiss: float

    bands: Floats  # [band, part, step] around the peak

    def is_as_sharp_as(self, template: Floats) -> bool:
        """Whether it shares with `template` a sharpness that P waves seldom have."""
        own, other = (
            _sharpness((self.bands**2).sum(axis=(1, 2))),
            _sharpness((template**2).sum(axis=1)),
        )
        return own > _BLUNT and 0.5 * other < own < 2 * other

    def is_sharp(self) -> bool:
        """Sharper than a P or T wave can be, yet more than a pacing spike."""
        power = (self.bands**2).sum(axis=(1, 2))
        return _sharpness(power) > _SHARP and bool(power[4] < 20 * power[1])

    def is_like(self, template: Floats) -> bool:
        """Whether it is `template` at another scale, with every band given a like say."""
        power = (template**2).sum(axis=1)
        weights = 1 / (power + 0.02 * power.mean() + 1e-100)
        cross = np.einsum("k,kp,kpn->n", weights, template, self.bands)
        own = np.einsum("k,kpn->n", weights, self.bands**2)
        return bool((cross > _SAME_SHAPE * np.sqrt(own * (weights @ power))).any())


@kernel()
def _peaks(power: Floats) -> Floats:
    sums, noise = log_sums(power), np.empty(BANDS)
    found, count = np.empty((len(power), 3)), 0
    for block in range(2, len(power) - 4):
        size, tops = size_of(power[block]), True
        for other in range(max(block - 6, 0), min(block + 7, len(power))):
            tops = tops and size_of(power[other]) <= size
        if tops and size > 1e-90:
            noise_around(sums, block, 1.0, noise)
            found[count, 0], found[count, 1], found[count, 2] = size, block, size / size_of(noise)
            count += 1
    return found[:count]


@kernel()
def hiss(power: Floats) -> float:
    """The power of the top band at its quietest, which follows the gain and not the heart."""
    total = 0.0
    for block in range(len(power) - 4):
        total += 1 / power[block, BANDS - 1]
    return (len(power) - 4) / total


def strongest_spikes(slope: Floats, first: int) -> list[Spike]:
    """The two largest waves from step `first` on, the larger first."""
    waves = split(slope, first, TAPS)
    power = block_power(waves)
    spikes = []
    _, share = fast_period(slope)
    for size, block, ratio in sorted(_peaks(power).tolist(), reverse=True)[:2]:
        n = math.floor(block) * BLOCK
        spikes.append(
            Spike(size, first + n, ratio / share, hiss(power), waves[:, :, n - 2 : n + BLOCK + 2])
        )
    return spikes
