"""How the plain MPF resamples and moves its particles."""

import math

from pulsetrace._arrays import Floats32
from pulsetrace._simd import WIDTH, load, store
from pulsetrace.tracking._decorators import inner
from pulsetrace.tracking._kalman_bank import MEAN_LOG_F, PHASE
from pulsetrace.tracking._model import Model
from pulsetrace.tracking._simd_math import exp

DRAWS = 4  # uniform numbers for each particle and sample, in these rows:
_STRATUM, _STEP_SIZE, _STEP_ANGLE, _JUMP = range(DRAWS)


@inner
def fill_weights(model: Model, score: Floats32, weights: Floats32) -> float:
    """Normalised weights from log scores of at most 0. Returns eq. 2, the effective count."""
    for block in range(score.size // WIDTH):
        store(weights, block, exp(load(score, block)))
    total = squares = 0.0
    for i in range(model.particles):
        total += weights[i]
        squares += float(weights[i]) * weights[i]
    for block in range(score.size // WIDTH):
        store(weights, block, load(weights, block) * (1 / total))
    return total * total / squares


@inner
def resample(
    model: Model,
    score: Floats32,
    uniform: Floats32,
    weights: Floats32,
    ancestors: Floats32,
    reached: Floats32,
) -> None:
    """Stratified resampling, once half the particles count for nothing."""
    due = fill_weights(model, score, weights) < 0.5 * model.particles
    k, total = 0, float(weights[0])
    for i in range(score.size):
        while (
            due and k < model.particles - 1 and total < (i + uniform[_STRATUM, i]) / model.particles
        ):
            k += 1
            total += weights[k]
        ancestors[i] = k if due else i
        reached[i] = 0.0 if due else score[i]


@inner
def draw_from_prior(
    model: Model,
    bank: Floats32,
    log_f: Floats32,
    frequency: Floats32,
    ancestors: Floats32,
    uniform: Floats32,
    moved: Floats32,
) -> None:
    """Eqs. 5, 14 and 18: each particle steps, or at the end of a cycle may jump."""
    jump_chance = 1 / (1 + math.exp(model.jump_cost))
    for i in range(moved.size):
        k = int(ancestors[i])
        block, member = k // WIDTH, k % WIDTH
        size, turn = (
            -math.log(uniform[_STEP_SIZE, i]),
            math.cos(2 * math.pi * uniform[_STEP_ANGLE, i]),
        )
        to = log_f[k] + model.pull * (bank[block, MEAN_LOG_F, member] - log_f[k])
        if bank[block, PHASE, member] < frequency[k] and uniform[_JUMP, i] < jump_chance:
            to += math.copysign(size / model.jump_slope, turn)
        else:
            to += model.step * math.sqrt(2 * size) * turn
        moved[i] = model.span - abs(model.span - abs(to) % (2 * model.span))
