"""The mean of band powers over as much of the past as is still like the present.

This is the ICI rule of Zhang, Lau and Chan (2006) on windows that all end now: a window is used
only if it agrees with every shorter one. Departures: the test pools both bands, so that their
ratio is of one stretch of time, and it gives each window a weight rather than a yes or no, so that
the estimate does not flicker. The constants were set on simulated intervals.
"""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace.hrv._quantile import quantile

_WINDOWS_S = 10 * 1.5 ** np.arange(8)  # and one more, which holds all the history
_THRESHOLD = 2.5  # a window this many standard deviations from a shorter one has half its weight
_STEEPNESS = 8  # the power of that distance with which the weight falls
_LEAST_CHANGE = 0.1  # s; over a window's length, the variance of changes too small to follow

# How much a band's power varies by itself is measured from blocks of the history.
_BLOCK_S, _BLOCKS_APART_S, _BLOCK_STEP_S = 10, 20, 4
_MIN_BLOCK_WEIGHT = 0.7 * _BLOCK_S
_CONTRAST_PER_CV = 0.54  # the mean of |a − b| / (a + b) over the blocks' SD / mean
_MAX_CONTRAST = 3.0  # in medians, so that a change does not pass for scatter
_PRIOR_CV = 0.9  # that of narrow-band noise; it stands in until there are enough pairs of blocks
_PRIOR_PAIRS, _ENOUGH_PAIRS = 8, 20
_CORRELATION_S = 10.0  # a window of L seconds has a variance in proportion to 1 / (L + this)
_VARIANCE_INFLATION = 1.1  # allows for the few blocks behind the scatter
_CALIBRATION_SD = 0.01  # what remains of the filters' losses after they are divided out


@kernel(inner=True)
def adaptive_means(
    envelopes: Floats, weights: Floats, memory_s: float, powers: Floats, log_sds: Floats
) -> None:
    """Fill in each band's mean power, and the standard deviation of its logarithm.

    `envelopes` has shape (bands, seconds), newest first, and `weights` shape (seconds,). With no
    change, a second's weight falls by e in `memory_s`.
    """
    bands, windows = envelopes.shape[0], _WINDOWS_S.size + 1
    means, variances = np.empty((bands, windows)), np.empty((bands, windows))
    lengths_s, shares = np.empty(windows), np.empty(windows)
    for band in range(bands):
        _window_means(envelopes[band], weights, memory_s, means[band], lengths_s)
        cv = _block_cv(envelopes[band], weights)
        per_block = cv * cv * (_BLOCK_S + _CORRELATION_S)
        for k in range(windows):
            variances[band, k] = per_block / (lengths_s[k] + _CORRELATION_S)
    _window_shares(means, variances, lengths_s, shares)
    for band in range(bands):
        power, variance = 0.0, _CALIBRATION_SD * _CALIBRATION_SD
        for k in range(windows):
            power += shares[k] * means[band, k]
        for k in range(windows):
            distance = math.log(means[band, k] / power)
            variance += shares[k] * (_VARIANCE_INFLATION * variances[band, k] + distance * distance)
        powers[band], log_sds[band] = power, math.sqrt(variance)


@kernel(inner=True, _nrt=False)
def _window_means(
    envelope: Floats, weights: Floats, memory_s: float, means: Floats, lengths_s: Floats
) -> None:
    """Fill in each window's mean, and the seconds of equal weight that it is worth."""
    known_s = total = squares = energy = 0.0
    fade, fading, age = 1.0, 1 - 1 / memory_s, 0
    for k in range(means.size):
        wanted_s = _WINDOWS_S[k] if k < _WINDOWS_S.size else math.inf
        while age < weights.size and known_s < wanted_s:
            weight = weights[age] * fade
            known_s, total = known_s + weights[age], total + weight
            squares, energy = squares + weight * weight, energy + weight * envelope[age]
            fade, age = fade * fading, age + 1
        means[k], lengths_s[k] = energy / total + 1e-30, total * total / squares


@kernel(inner=True)
def _block_cv(envelope: Floats, weights: Floats) -> float:
    """The standard deviation of a block's mean power, over that mean, while nothing changes."""
    count = (weights.size - _BLOCK_S) // _BLOCK_STEP_S + 1
    blocks, contrasts = np.empty(count), np.empty(count)  # a block is 0 where too little is known
    pairs, apart = 0, _BLOCKS_APART_S // _BLOCK_STEP_S
    for n in range(count):
        energy, weight = 1e-30, 0.0
        for age in range(n * _BLOCK_STEP_S, n * _BLOCK_STEP_S + _BLOCK_S):
            energy, weight = energy + weights[age] * envelope[age], weight + weights[age]
        blocks[n] = energy / weight if weight > _MIN_BLOCK_WEIGHT else 0.0
        if n >= apart and blocks[n] and blocks[n - apart]:
            contrasts[pairs] = abs(blocks[n] - blocks[n - apart]) / (blocks[n] + blocks[n - apart])
            pairs += 1
    total, most = 0.0, _MAX_CONTRAST * quantile(contrasts[:pairs], 0.5)
    for n in range(pairs):
        total += min(contrasts[n], most)
    prior = _PRIOR_PAIRS * max(1 - pairs / _ENOUGH_PAIRS, 0.0)
    return (prior * _PRIOR_CV + total / _CONTRAST_PER_CV) / (pairs + prior)


@kernel(inner=True)
def _window_shares(means: Floats, variances: Floats, lengths_s: Floats, shares: Floats) -> None:
    """For each window, its share in the estimate: how likely it is the longest that agrees."""
    bands, windows = means.shape
    roots, agrees = np.empty((bands, windows)), 1.0
    for k in range(windows):
        squares = 0.0
        for band in range(bands):
            # The cube root of a power is nearly normal, where its logarithm has a long lower tail.
            roots[band, k], largest = math.exp(math.log(means[band, k]) / 3), 0.0
            for shorter in range(k):
                distance = 3 * (roots[band, shorter] / roots[band, k] - 1)
                variance = variances[band, shorter] + _LEAST_CHANGE / lengths_s[shorter]
                largest = max(largest, distance * distance / variance)
            squares += largest
        if k:
            still = min(agrees, 1 / (1 + (math.sqrt(squares) / _THRESHOLD) ** _STEEPNESS))
            shares[k - 1], agrees = agrees - still, still
    shares[windows - 1] = agrees
