"""The loop over samples that runs any of the three filters."""

import math

import numpy as np
from numpy.typing import NDArray

from pulsetrace._arrays import Floats, Floats32, kernel
from pulsetrace._records import Records
from pulsetrace._simd import WIDTH, load, maximum, store
from pulsetrace.tracking._ancestors import (
    LINE,
    choose_by_step,
    find_jump_parent,
    lift_zones,
    offer_jump,
    propose,
    pull_to_mean,
)
from pulsetrace.tracking._confidence import update_confidence
from pulsetrace.tracking._decorators import inner
from pulsetrace.tracking._estimates import CONFIDENCE, FITTED, HZ, INPUT, PREDICTED, describe
from pulsetrace.tracking._kalman_bank import (
    FIT_CORRECTED,
    FIT_FREQUENCY,
    FIT_PREDICTED,
    favour_fundamental,
    observe,
)
from pulsetrace.tracking._model import Model
from pulsetrace.tracking._optimal_ancestors import choose_by_likelihood
from pulsetrace.tracking._permutation import inherit
from pulsetrace.tracking._random import fill_uniform
from pulsetrace.tracking._resampling import DRAWS, draw_from_prior, fill_weights, resample
from pulsetrace.tracking._standardize import standardize

FAST, OPTIMAL, MARGINALIZED = range(3)
# Rows of `particles`, with a value for each particle.
LOG_F, SCORE, FREQUENCY = range(3)

PROGRESS = np.dtype(
    [
        ("count", "i8"),  # samples so far
        ("best", "i8"),  # the likeliest particle
        ("stride", "i8"),  # samples that the particles' last step covered
        ("skipped", "i8"),  # samples since then
        ("confidence", "f8"),
    ]
)

# While it is locked on a pulse train, the filter steps over samples that it predicts well.
LOCKED = 0.9  # confidence; above any at which a decision about the rate turns
SURPRISE = 0.3  # error, where a pulse has about unit height

_LOWEST_SCORE = -1e4  # keeps the log scores where float32 can still tell them apart


@kernel()
def run(
    method: int | None,
    models: Records,
    seed: int,
    prior: Floats32,
    progresses: Records,
    levels: Records,
    evidences: Records,
    kept: Floats32,
    particles: Floats32,
    past_ancestors: NDArray[np.int16],
    past_frequency: Floats32,
    samples: Floats,
    out: Floats,
) -> None:
    """Filter `samples`. Frequencies are in cycles a sample.

    `models` are for a step over one sample, over two, and so on up to the longest stride.
    A `method` of None is `FAST` on a pulse train, which is all that a bed runs by default. numba
    then drops what stands under `method is not None`, and compiles a third less.
    """
    progress, level, evidence = progresses[0], levels[0], evidences[0]
    blocks, size = len(kept), particles.shape[1]
    bank = _aligned(blocks * kept.shape[1], WIDTH).reshape(kept.shape)
    spare = _aligned(blocks * kept.shape[1], WIDTH).reshape(kept.shape)
    work, offers = _aligned(2 * prior.shape[1], WIDTH), _aligned(2, WIDTH)
    uniform = _aligned(DRAWS if method is not None and method == MARGINALIZED else 1, size)
    fits, rows, hull = _aligned(3, size), _aligned(4, size), np.empty(size, LINE)
    moved, ancestors, reached, weights = rows[0], rows[1], rows[2], rows[3]
    log_f, score, frequency = particles[LOG_F], particles[SCORE], particles[FREQUENCY]
    _copy(kept, bank)
    for n in range(samples.size):
        model, best, ahead = models[progress["skipped"]], progress["best"], progress["skipped"] + 1
        y = samples[n]
        if method is not None and not model.pulse_width:
            y = standardize(level, 1 / model.lowest, y)
        mean, sd = level["mean"], math.sqrt(level["variance"])
        skips, hz = ahead < len(models) and progress["confidence"] > LOCKED, float(frequency[best])
        predicted = fitted = (
            describe(model, bank, best, hz, ahead * hz, sd, out, n) if skips else 0.0
        )
        # A sample stands for those skipped before it, unless it was taken for being unlike them.
        surprises = skips and not abs(y - predicted) < SURPRISE
        skips, weight = skips and not surprises, 1.0 if surprises else float(ahead)
        if not skips:
            fill_uniform(seed, progress["count"], uniform)
            if method is not None and method == MARGINALIZED:
                resample(model, score, uniform, weights, ancestors, reached)
                draw_from_prior(model, bank, log_f, frequency, ancestors, uniform, moved)
                fill_weights(model, reached, weights)
            else:
                propose(model, log_f, uniform, moved)
                choose_by_step(model, log_f, score, moved, ancestors, reached, hull)
                parent = find_jump_parent(model, bank, frequency, progress["stride"], score)
                if parent >= 0:
                    offer_jump(model, bank, parent, log_f, score, moved, ancestors, reached)
                best = _likeliest(model, reached)
                if method is not None and method == OPTIMAL and not math.isnan(y):
                    choose_by_likelihood(
                        model,
                        bank,
                        parent,
                        log_f,
                        score,
                        moved,
                        y,
                        ancestors,
                        reached,
                        offers,
                        work,
                    )
            inherit(bank, ancestors, spare)
            bank, spare = spare, bank
            if method is None or method != MARGINALIZED:
                pull_to_mean(model, bank, moved, reached)
            if method is not None and model.overtone_cost:
                favour_fundamental(model, bank, reached)
            observe(model, prior, bank, moved, y, weight, reached, fits, work)
            predicted, best = fits[FIT_PREDICTED, best], _likeliest(model, reached)
            for block in range(blocks):
                store(score, block, maximum(load(reached, block) - reached[best], _LOWEST_SCORE))
                store(log_f, block, load(moved, block))
                store(frequency, block, load(fits, FIT_FREQUENCY * blocks + block))
            hz, fitted = float(frequency[best]), fits[FIT_CORRECTED, best]
            describe(model, bank, best, hz, 0.0, sd, out, n)
            if method is not None and method == MARGINALIZED:
                predicted = _mean(model, weights, fits[FIT_PREDICTED])
                fill_weights(model, score, weights)
                hz = _mean(model, weights, frequency)
                fitted = _mean(model, weights, fits[FIT_CORRECTED])
            elif method is not None and model.restart_cost < math.inf:
                lift_zones(model, score)
            progress["best"], progress["stride"] = best, ahead
        slot = progress["count"] % len(past_ancestors)
        _remember(skips, ancestors, frequency, past_ancestors, past_frequency, slot)
        confidence = update_confidence(model, evidence, y, predicted, log_f[best])
        out[HZ, n], out[INPUT, n], out[CONFIDENCE, n] = hz, y, confidence
        out[PREDICTED, n], out[FITTED, n] = mean + sd * predicted, mean + sd * fitted
        progress["confidence"], progress["skipped"] = confidence, ahead if skips else 0
        progress["count"] += 1
    _copy(bank, kept)


@kernel(inner=True)
def _aligned(rows: int, columns: int) -> Floats32:
    """Scratch that starts on a cache line; a vector that straddles two loads at half the speed."""
    room = np.empty(rows * columns + WIDTH, np.float32)
    start = -np.int64(room.ctypes.data) // 4 % WIDTH
    return room[start : start + rows * columns].reshape((rows, columns))


@inner
def _copy(source: Floats32, target: Floats32) -> None:
    for group in range(source.size // WIDTH):
        store(target, group, load(source, group))


@inner
def _remember(
    skips: bool,
    ancestors: Floats32,
    frequency: Floats32,
    past_ancestors: NDArray[np.int16],
    past_frequency: Floats32,
    slot: int,
) -> None:
    """Over a skipped sample, each particle is its own ancestor."""
    for i in range(ancestors.size):
        past_ancestors[slot, i] = np.int32(i) if skips else np.int32(ancestors[i])
    blocks = frequency.size // WIDTH
    for block in range(blocks):
        store(past_frequency, slot * blocks + block, load(frequency, block))


@inner
def _likeliest(model: Model, score: Floats32) -> int:
    best, highest = 0, score[0]
    for i in range(1, model.particles):
        if score[i] > highest:
            best, highest = i, score[i]
    return best


@inner
def _mean(model: Model, weights: Floats32, values: Floats32) -> float:
    total = 0.0
    for i in range(model.particles):
        total += weights[i] * values[i]
    return total
