"""The odds that a QRS, not noise or a P or T wave, lies at each moment."""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace.beats._bands import BANDS, BLOCK, CONTEXT, log_sums, noise_around, size_of
from pulsetrace.beats._slope import UNSEEN

TEMPLATES = 5

# Power by band, as a share of a usual beat's size.
_MINOR_WAVES = np.array([0.1, 0.03, 0.012, 0.008, 0.008])
_T_WAVE = np.array([0.3, 0.03, 0.008, 0.004, 0.004])
_UNKNOWN_BEATS = np.array(
    [[1.5, 1.2, 1.0, 0.8, 0.8], [5.0, 0.6, 0.08, 0.02, 0.01], [0.2, 0.15, 0.1, 0.08, 0.08]]
)
# Scatter about a template; higher bands also turn in phase between steps.
_SCATTER = np.array([0.08, 0.08, 0.1, 0.15, 0.25])
_SHARED_SCATTER = 0.02
_UNKNOWN_SHARES = np.array([0.1, 0.3, 0.12])
_LOUDER_SIDE = np.array([0.5, 0.55, 0.6, 0.6, 0.6])
_TAILS = 3.0
_P_SHADOW = 5.0
_T_SHADOW = 2.0
_P_LEVEL = 0.3
_T_LEVEL = 1.0
_SHADOW_FADE = 0.1
_RARE = 0.2
_RARE_FADE = 0.2
_WARY_CHANCE = 0.15
_BOLD = 2.0
_BOLD_FADE = 0.5
_TOWERS = 2.0
_TALL = 0.07
_TALLEST = 8.0
_CLUTTER_GAIN = 0.3
_MINOR_GAIN = 0.25
_T_GAIN = 1.6
_P_GAIN = 0.3
_SCATTER_GAIN = 1.6
_TEMPER = 0.7  # the bands overlap, so they are not five separate witnesses
_BIAS = -0.2
_CHANCE_ODDS = 1.0  # the best peaks of pure noise reach this
_CERTAIN_ODDS = 5.0
_SLOW_WAVES = 0.12
_VISIBLE_RATIO = 8.0
_FAINT = 2.5
_HOPELESS = -5.0
_CLASSES = TEMPLATES + 3


@kernel(fastmath=True)
def _largest(power: Floats, start: int, stop: int) -> float:
    largest = 0.0
    for block in range(max(start, 0), min(stop, len(power))):
        largest = max(largest, size_of(power[block]))
    return largest


@kernel(fastmath=True)
def _overshadowed(power: Floats, block: int) -> float:
    """Log odds against a wave for lying where a larger one's P or T would, whatever its shape."""
    own = _largest(power, block - 1, block + 2)
    ahead = math.log(_largest(power, block + 4, block + 11) / own + 1e-9)
    behind = math.log(_largest(power, block - 11, block - 3) / own + 1e-9)
    return _P_SHADOW * max(ahead - _P_LEVEL, 0.0) + _T_SHADOW * max(behind - _T_LEVEL, 0.0)


@kernel(fastmath=True)
def _prominence(power: Floats, block: int, size: float, background: Floats) -> float:
    """How far a wave towers at 10 Hz. Noise has heavy tails, but P and T waves do not."""
    height = min(power[block, 1] / (_TOWERS * background[1]), power[block, 1] / (_TALL * size))
    return math.log(min(max(height, 1.0), _TALLEST))


@kernel(fastmath=True)
def _background(
    power: Floats,
    block: int,
    size: float,
    share: float,
    noise: Floats,
    clutter: Floats,
    out: Floats,
) -> None:
    """Fill `out` with the power to expect where there is no beat."""
    before, after = _largest(power, block - 14, block - 4), _largest(power, block + 5, block + 10)
    for k in range(BANDS):
        waves = _MINOR_GAIN * _MINOR_WAVES[k] * size + share * _T_WAVE[k] * (
            _T_GAIN * before + _P_GAIN * after
        )
        out[k] = noise[k] + share * _CLUTTER_GAIN * clutter[k] + waves


@kernel(fastmath=True)
def _classes(
    templates: Floats,
    shares: Floats,
    size: float,
    novelty: float,
    noise: Floats,
    background: Floats,
    precision: Floats,
    weights: Floats,
) -> None:
    """Fill in each class's inverse variances, and its prior times its density's height."""
    commonest = 0.0
    for j in range(TEMPLATES):
        commonest = max(commonest, shares[j])
    for j in range(_CLASSES):
        weights[j] = shares[j] if j < TEMPLATES else novelty * _UNKNOWN_SHARES[j - TEMPLATES]
        total = 0.0
        if j < TEMPLATES:
            if shares[j] < _RARE * commonest:
                weights[j] *= novelty**_RARE_FADE
            for k in range(BANDS):
                total += (templates[j, k, 0] ** 2 + templates[j, k, 1] ** 2) / BANDS
        for k in range(BANDS):
            if j < TEMPLATES:
                own = templates[j, k, 0] ** 2 + templates[j, k, 1] ** 2
                variance = noise[k] + _SCATTER_GAIN * _SCATTER[k] * own + _SHARED_SCATTER * total
            else:
                variance = background[k] + _UNKNOWN_BEATS[j - TEMPLATES, k] * size
            precision[j, k] = 1 / variance
            weights[j] *= background[k] * precision[j, k]


@kernel(fastmath=True)
def _odds(
    waves: Floats, n: int, templates: Floats, background: Floats, precision: Floats, weights: Floats
) -> float:
    plain = _TAILS
    for k in range(BANDS):
        plain += (waves[k, 0, n] ** 2 + waves[k, 1, n] ** 2) / background[k]
    odds = 0.0
    for j in range(_CLASSES):
        distance = _TAILS
        for k in range(BANDS):
            real, imaginary = waves[k, 0, n], waves[k, 1, n]
            if j < TEMPLATES:
                real, imaginary = real - templates[j, k, 0], imaginary - templates[j, k, 1]
            distance += (real**2 + imaginary**2) * precision[j, k]
        odds += weights[j] * (plain / distance) ** 8
    return odds


@kernel(fastmath=True)
def candidates(
    waves: Floats,
    power: Floats,
    offset: int,
    templates: Floats,
    shares: Floats,
    size: float,
    clutter: Floats,
    share: float,
    novelty: float,
) -> Floats:
    """Rows of (step, log odds, certainty, signal-to-noise ratio) where the odds of a beat peak.

    The five complex bands are taken as Student-distributed: about zero where there is no beat,
    about a template for a known shape, and about zero with a beat's power for an unknown one. This
    is a matched filter that leans on whichever bands are quiet at that moment.
    """
    sums = log_sums(power)
    chance = _CHANCE_ODDS - _WARY_CHANCE * math.log(novelty)
    shadow, boldness = novelty**_SHADOW_FADE, _BOLD * novelty**_BOLD_FADE
    noise, background = np.empty(BANDS), np.empty(BANDS)
    precision, weights = np.empty((_CLASSES, BANDS)), np.empty(_CLASSES)
    found, count = np.empty((len(power), 4)), 0
    for block in range(CONTEXT // BLOCK, len(power) - 1):
        loudness = 0.0
        for k in range(BANDS):
            loudness += power[block, k] / (
                _MINOR_GAIN * _MINOR_WAVES[k] * size + share * _CLUTTER_GAIN * clutter[k]
            )
        if loudness < _FAINT:
            continue
        noise_around(sums, block, share, _LOUDER_SIDE, noise)
        _background(power, block, size, share, noise, clutter, background)
        _classes(templates, shares, size, novelty, noise, background, precision, weights)
        best, where = 1e-30, 0
        for n in range(block * BLOCK, (block + 1) * BLOCK):
            odds = _odds(waves, n, templates, background, precision, weights)
            if odds > best:
                best, where = odds, n + offset
        evidence = _TEMPER * math.log(best) - _BIAS - _overshadowed(power, block) * shadow
        evidence += boldness * _prominence(power, block, size, background)
        if evidence < _HOPELESS:
            continue
        if count and where - found[count - 1, 0] <= 2 * BLOCK:
            if evidence <= found[count - 1, 1]:
                continue
            count -= 1
        ratio = 0.0
        for k in range(BANDS):
            ratio += power[block, k] / noise[k] / BANDS
        found[count, 0], found[count, 1], found[count, 3] = where, evidence, ratio
        found[count, 2] = min(max((evidence - chance) / (_CERTAIN_ODDS - _CHANCE_ODDS), 0.0), 1.0)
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
