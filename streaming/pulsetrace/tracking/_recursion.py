"""The loop over samples that runs any of the three filters."""

import math

import numpy as np
from numpy.typing import NDArray

from pulsetrace._arrays import Floats, Floats32, kernel
from pulsetrace.tracking._ancestors import (
    choose_by_step,
    find_jumper,
    lift_zones,
    offer_jump,
    propose,
    pull_to_mean,
)
from pulsetrace.tracking._confidence import judge
from pulsetrace.tracking._inner import inner
from pulsetrace.tracking._kalman import COEFFICIENTS, PHASE, favour_fundamental, inherit, observe
from pulsetrace.tracking._lanes import WIDTH, larger, load, store
from pulsetrace.tracking._level import MEAN, VARIANCE, standardize
from pulsetrace.tracking._model import Model
from pulsetrace.tracking._optimal import choose_by_likelihood
from pulsetrace.tracking._random import fill_uniform
from pulsetrace.tracking._resampling import DRAWS, draw_from_prior, fill_weights, resample

FAST, OPTIMAL, MARGINALIZED = range(3)
# Rows of `cloud`, with a value for each particle.
PITCH, SCORE, FREQUENCY = range(3)
# Rows of the estimates, with a value for each sample; the harmonics' terms follow.
HZ, PREDICTED, FITTED, BEST_PHASE, INPUT, CONFIDENCE, TERMS = range(7)

_HOPELESS = -1e4  # keeps the log scores where float32 can still tell them apart


@kernel()
def run(
    method: int,
    model: Model,
    seed: int,
    count: int,
    prior: Floats32,
    level: Floats,
    evidence: Floats,
    kept: Floats32,
    cloud: Floats32,
    past_ancestors: NDArray[np.int16],
    past_frequency: Floats32,
    samples: Floats,
    out: Floats,
) -> None:
    """Filter `samples`, the first being number `count`. Frequencies are in cycles a sample."""
    size = cloud.shape[1]
    bank, spare = _aligned(kept.size).reshape(kept.shape), _aligned(kept.size).reshape(kept.shape)
    work = _aligned(2 * prior.shape[1] * WIDTH).reshape((2, prior.shape[1], WIDTH))
    offers = _aligned(2 * WIDTH).reshape((2, WIDTH))
    uniform = _aligned(DRAWS * size).reshape((DRAWS, size))
    fits = _aligned(3 * size).reshape((3, size))
    moved, ancestors = _aligned(size), _aligned(size)
    reached, weights = _aligned(size), _aligned(size)
    hull = np.empty((size, 3))
    pitch, score, frequency = cloud[PITCH], cloud[SCORE], cloud[FREQUENCY]
    draws = uniform.reshape(-1)[: DRAWS * size if method == MARGINALIZED else size]
    _copy(kept, bank)
    best = _likeliest(model, score)
    for n in range(samples.size):
        y = samples[n] if model.pulse_width else standardize(level, 1 / model.lowest, samples[n])
        fill_uniform(seed, count + n, draws)
        if method == MARGINALIZED:
            resample(model, score, uniform, weights, ancestors, reached)
            draw_from_prior(model, bank, pitch, frequency, ancestors, uniform, moved)
            fill_weights(model, reached, weights)
        else:
            propose(model, pitch, draws, moved)
            choose_by_step(model, pitch, score, moved, ancestors, reached, hull)
            jumper = find_jumper(model, bank, frequency, score)
            if jumper >= 0:
                offer_jump(model, bank, jumper, pitch, score, moved, ancestors, reached)
            best = _likeliest(model, reached)
            if method == OPTIMAL and not math.isnan(y):
                choose_by_likelihood(
                    model, bank, jumper, pitch, score, moved, y, ancestors, reached, offers, work
                )
        inherit(bank, ancestors, spare)
        bank, spare = spare, bank
        if method != MARGINALIZED:
            pull_to_mean(model, bank, moved, reached)
        if model.overtone_cost:
            favour_fundamental(model, bank, reached)
        observe(model, prior, bank, moved, y, reached, fits, work)
        predicted = _mean(model, weights, fits, 1) if method == MARGINALIZED else fits[1, best]
        best = _likeliest(model, reached)
        for block in range(size // WIDTH):
            store(score, block, larger(load(reached, block) - reached[best], _HOPELESS))
            store(pitch, block, load(moved, block))
            store(frequency, block, load(fits, block))
        if method != MARGINALIZED and model.restart_cost < math.inf:
            lift_zones(model, score)
        slot = (count + n) % past_ancestors.shape[0]
        for i in range(size):
            past_ancestors[slot, i], past_frequency[slot, i] = ancestors[i], frequency[i]
        out[HZ, n], fitted = fits[0, best], fits[2, best]
        if method == MARGINALIZED:
            fill_weights(model, score, weights)
            out[HZ, n], fitted = _mean(model, weights, fits, 0), _mean(model, weights, fits, 2)
        mean, sd = level[MEAN], math.sqrt(level[VARIANCE])
        out[PREDICTED, n], out[FITTED, n] = mean + sd * predicted, mean + sd * fitted
        out[INPUT, n] = y
        out[CONFIDENCE, n] = judge(model, evidence, y, predicted, pitch[best])
        _describe(model, bank, best, frequency[best], sd, out, n)
    _copy(bank, kept)


@kernel()
def trace_back(
    model: Model,
    count: int,
    cloud: Floats32,
    past_ancestors: NDArray[np.int16],
    past_frequency: Floats32,
    rate: float,
    path: Floats,
) -> None:
    """Fill `path` with the last frequencies, in Hz, of the likeliest particle and its ancestors."""
    particle = _likeliest(model, cloud[SCORE])
    for back in range(1, path.size + 1):
        slot = (count - back) % past_ancestors.shape[0]
        path[-back] = rate * past_frequency[slot, particle]
        particle = past_ancestors[slot, particle]


@inner
def _aligned(size: int) -> Floats32:
    """Scratch that starts on a cache line; a vector that straddles two loads at half the speed."""
    room = np.empty(size + WIDTH, np.float32)
    start = -np.int64(room.ctypes.data) // 4 % WIDTH
    return room[start : start + size]


@inner
def _copy(source: Floats32, target: Floats32) -> None:
    for group in range(source.size // WIDTH):
        store(target, group, load(source, group))


@inner
def _likeliest(model: Model, score: Floats32) -> int:
    best, highest = 0, score[0]
    for i in range(1, model.particles):
        if score[i] > highest:
            best, highest = i, score[i]
    return best


@inner
def _mean(model: Model, weights: Floats32, values: Floats32, row: int) -> float:
    total = 0.0
    for i in range(model.particles):
        total += weights[i] * values[row, i]
    return total


@inner
def _describe(
    model: Model, bank: Floats32, particle: int, frequency: float, sd: float, out: Floats, n: int
) -> None:
    """One particle's phase, and its terms a₁, b₁, a₂, … in the signal's unit."""
    block, lane = particle // WIDTH, particle % WIDTH
    out[BEST_PHASE, n] = bank[block, PHASE, lane]
    width = frequency * model.pulse_width
    for k in range(1, model.harmonics + 1):
        weight = sd if k * frequency < 0.5 else 0.0
        if width:
            weight *= 2 * math.sqrt(2 * math.pi) * width * math.exp(-2 * (math.pi * k * width) ** 2)
        for term in range(2 * k - 2, 2 * k):
            out[TERMS + term, n] = weight * bank[block, COEFFICIENTS + 1 + term, lane]
