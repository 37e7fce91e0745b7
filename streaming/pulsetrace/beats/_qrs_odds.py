"""The odds that a QRS, not noise or a P or T wave, lies at each moment.

The five complex bands are taken as Student-distributed: about zero where there is no beat, about a
template for a known shape, and about zero with a beat's power for an unknown one. The likelihood
ratio is a matched filter that leans on whichever bands are quiet at that moment.
"""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace.beats._bands import BANDS, BLOCK, CONTEXT, log_sums, noise_around
from pulsetrace.beats._qrs_cues import largest, overshadowed, prominence, stepness
from pulsetrace.beats._slope import UNSEEN

TEMPLATES = 5

# Power by band, as a share of a beat's size: what lies between beats, and beside a large wave.
_MINOR_WAVES = np.array([0.025, 0.0075, 0.003, 0.002, 0.002])
_T_WAVE = np.array([0.48, 0.048, 0.013, 0.0064, 0.0064])
_P_SHARE = 0.19  # of a T wave
_CLUTTER_SHARE = 0.3

# Beats never seen before: narrow, wide and small.
_UNKNOWN_BEATS = np.array(
    [[1.5, 1.2, 1.0, 0.8, 0.8], [5.0, 0.6, 0.08, 0.02, 0.01], [0.2, 0.15, 0.1, 0.08, 0.08]]
)
_UNKNOWN_SHARES = np.array([0.1, 0.22, 0.12])
_CLASSES = TEMPLATES + 3

# Scatter about a template; the higher bands also turn in phase between steps.
_SCATTER = np.array([0.13, 0.13, 0.16, 0.24, 0.4])
_SHARED_SCATTER = 0.02
_RARE = 0.2  # a template with less than this of the commonest's share

_TAILS = 3
_TEMPER = 0.7  # the bands overlap, so they are not five separate witnesses
_BIAS = 0.2
_CHANCE_ODDS = 1.0  # the best peaks of pure noise reach this
_CERTAIN_ODDS = 5.0
_STEP_COST = 10.0
_FAINT = 2.5
_HOPELESS = -5.0

_SLOW_WAVES = 0.12
_VISIBLE_RATIO = 8.0


@kernel(fastmath=True)
def _spreads(templates: Floats, shares: Floats, size: float, novelty: float) -> Floats:
    """Each class's variance by band before noise is added, and in the last column its prior."""
    spreads = np.empty((_CLASSES, BANDS + 1))
    for j in range(TEMPLATES):
        total = 0.0
        for k in range(BANDS):
            spreads[j, k] = templates[j, k, 0] ** 2 + templates[j, k, 1] ** 2
            total += spreads[j, k] / BANDS
        for k in range(BANDS):
            spreads[j, k] = _SCATTER[k] * spreads[j, k] + _SHARED_SCATTER * total
        spreads[j, BANDS] = shares[j] * (novelty**0.2 if shares[j] < _RARE * shares.max() else 1.0)
    for j in range(_CLASSES - TEMPLATES):
        for k in range(BANDS):
            spreads[TEMPLATES + j, k] = _UNKNOWN_BEATS[j, k] * size
        spreads[TEMPLATES + j, BANDS] = novelty * _UNKNOWN_SHARES[j]
    return spreads


@kernel(fastmath=True)
def _best_in_block(
    waves: Floats,
    block: int,
    templates: Floats,
    spreads: Floats,
    noise: Floats,
    background: Floats,
) -> tuple[int, float]:
    """The step of a block with the best odds, and their log."""
    plain, odds = np.full(BLOCK, float(_TAILS)), np.zeros(BLOCK)
    distance = np.empty(BLOCK)
    first = block * BLOCK
    for k in range(BANDS):
        for i in range(BLOCK):
            plain[i] += (waves[k, 0, first + i] ** 2 + waves[k, 1, first + i] ** 2) / background[k]
    for j in range(_CLASSES):
        known = j < TEMPLATES
        weight = spreads[j, BANDS]
        if not weight:
            continue
        for i in range(BLOCK):
            distance[i] = _TAILS
        for k in range(BANDS):
            precision = 1 / (spreads[j, k] + (noise[k] if known else background[k]))
            weight *= background[k] * precision
            real, imaginary = (templates[j, k, 0], templates[j, k, 1]) if known else (0.0, 0.0)
            for i in range(BLOCK):
                x, y = waves[k, 0, first + i] - real, waves[k, 1, first + i] - imaginary
                distance[i] += (x * x + y * y) * precision
        for i in range(BLOCK):
            odds[i] += weight * (plain[i] / distance[i]) ** (BANDS + _TAILS)
    best = 0
    for i in range(BLOCK):
        best = i if odds[i] > odds[best] else best
    return first + best, _TEMPER * math.log(odds[best] + 1e-30) + _BIAS


@kernel(fastmath=True)
def candidates(
    slope: Floats,
    waves: Floats,
    power: Floats,
    offset: int,
    templates: Floats,
    shares: Floats,
    size: float,
    clutter: Floats,
    unrepeated: float,
    novelty: float,
) -> Floats:
    """Rows of (step, log odds, certainty, signal-to-noise ratio) where the odds of a beat peak.

    Only the `unrepeated` share of what surrounds a wave counts as noise. `novelty` is how far a
    wave of unfamiliar shape is believed.
    """
    sums, spreads = log_sums(power), _spreads(templates, shares, size, novelty)
    chance = _CHANCE_ODDS - 0.15 * math.log(novelty)
    shadow, familiar = novelty**0.1, shares.max() > 0.15
    noise, floor, background = np.empty(BANDS), np.empty(BANDS), np.empty(BANDS)
    for k in range(BANDS):
        floor[k] = _MINOR_WAVES[k] * size + unrepeated * _CLUTTER_SHARE * clutter[k]
    found, count = np.empty((len(power), 4)), 0
    for block in range(CONTEXT // BLOCK, len(power) - 1):
        loudness = 0.0
        for k in range(BANDS):
            loudness += power[block, k] / floor[k]
        if loudness < _FAINT:
            continue
        noise_around(sums, block, unrepeated, noise)
        beside = largest(power, block - 14, block - 4)
        beside += _P_SHARE * largest(power, block + 5, block + 10)
        ratio = 0.0
        for k in range(BANDS):
            background[k] = noise[k] + floor[k] + unrepeated * _T_WAVE[k] * beside
            ratio += power[block, k] / noise[k] / BANDS
        step = stepness(slope, offset + block * BLOCK + BLOCK // 2) if familiar else 0.0
        n, odds = _best_in_block(waves, block, templates, spreads, noise, background)
        odds += (1 - step) * math.sqrt(novelty) * prominence(power[block], background, size)
        odds -= shadow * (overshadowed(power, block) + _STEP_COST * step)
        if odds < _HOPELESS:
            continue
        if count and n + offset - found[count - 1, 0] <= 2 * BLOCK:
            if odds <= found[count - 1, 1]:
                continue
            count -= 1
        found[count, 0], found[count, 1], found[count, 3] = n + offset, odds, ratio
        found[count, 2] = min(max((odds - chance) / (_CERTAIN_ODDS - _CHANCE_ODDS), 0.0), 1.0)
        count += 1
    return found[:count]


@kernel()
def could_hide(power: Floats, first: int, template: Floats, size: float) -> bool:
    """Whether the blocks from `first` on would mask `template`, or hold large slow waves."""
    blocks = len(power) - UNSEEN // BLOCK - first
    if blocks < 4:
        return False
    ratio = 0.0
    for k in range(BANDS):
        mean = 0.0
        for block in range(first, first + blocks):
            mean += power[block, k] / blocks
        if k < 2 and mean > _SLOW_WAVES * size:
            return True
        ratio += (template[k, 0] ** 2 + template[k, 1] ** 2) / mean / BANDS
    return ratio < _VISIBLE_RATIO
