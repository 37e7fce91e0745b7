"""How the MAM-PFs move their particles and choose each one's ancestor."""

import math

import numpy as np

from pulsetrace._arrays import Floats32
from pulsetrace._records import Records, fields
from pulsetrace._simd import WIDTH, Vector, load, maximum, store, where_less
from pulsetrace.tracking._decorators import inlined, inner
from pulsetrace.tracking._kalman_bank import MEAN_LOG_F, PHASE
from pulsetrace.tracking._model import Model

LINE = fields("slope", "height", "ancestor")
"""One line of the upper envelope in `choose_by_step`."""

_BLOCK_OFFSETS = np.arange(WIDTH, dtype=np.float32)


@inner
def propose(model: Model, log_f: Floats32, uniform: Floats32, moved: Floats32) -> None:
    """Walk each particle within its own slice of the range, reflecting as in eq. 18."""
    cell = model.span / model.particles
    reach = 0.5 * min(model.step, cell)
    for block in range(log_f.size // WIDTH):
        number = load(_BLOCK_OFFSETS, 0) + block * WIDTH
        low = cell * where_less(number, model.particles, number, model.particles - 1)
        to = load(log_f, block) + reach * (2.0 * load(uniform, block) - 1.0)
        to = maximum(to, 2.0 * low - to)
        store(moved, block, where_less(to, low + cell, to, 2.0 * (low + cell) - to))


@inner
def choose_by_step(
    model: Model,
    log_f: Floats32,
    score: Floats32,
    moved: Floats32,
    ancestors: Floats32,
    reached: Floats32,
    hull: Records,
) -> None:
    """Eq. 10 for Gaussian steps, in linear time.

    What an ancestor offers is a parabola in the new log frequency. All have one curvature, so
    they differ by straight lines, and the sorted particles give their upper envelope in one pass.
    """
    curvature = 0.5 / model.step**2
    top = -1
    for k in range(model.particles):
        slope = 2.0 * curvature * log_f[k]
        height = score[k] - 0.5 * slope * log_f[k]
        while top > 0:
            last, before = hull[top], hull[top - 1]
            gained = (before["height"] - last["height"]) * (slope - last["slope"])
            if not gained >= (last["height"] - height) * (last["slope"] - before["slope"]):
                break
            top -= 1
        top += 1
        hull[top]["slope"], hull[top]["height"], hull[top]["ancestor"] = slope, height, k
    at = 0
    for i in range(moved.size):
        while at < top and (hull[at + 1]["slope"] - hull[at]["slope"]) * moved[i] > (
            hull[at]["height"] - hull[at + 1]["height"]
        ):
            at += 1
        ancestors[i] = hull[at]["ancestor"]
        reached[i] = hull[at]["height"] + moved[i] * (hull[at]["slope"] - curvature * moved[i])


@inner
def find_jump_parent(
    model: Model, bank: Floats32, frequency: Floats32, stride: int, score: Floats32
) -> int:
    """The likeliest particle that ended a cycle in its last step, of `stride` samples, or -1."""
    jump_parent, best = -1, -math.inf
    for k in range(model.particles):
        if score[k] > best and bank[k // WIDTH, PHASE, k % WIDTH] < stride * frequency[k]:
            jump_parent, best = k, score[k]
    return jump_parent


@inlined
def jump_score(model: Model, start: float, mean: float, to: Vector) -> Vector:
    return (
        0.0
        - model.jump_cost
        - model.jump_slope * maximum(to - start, start - to)
        - model.jump_mean * maximum(to - mean, mean - to)
    )


@inner
def offer_jump(
    model: Model,
    bank: Floats32,
    jump_parent: int,
    log_f: Floats32,
    score: Floats32,
    moved: Floats32,
    ancestors: Floats32,
    reached: Floats32,
) -> None:
    """Make `jump_parent` the ancestor of every particle that a jump from it serves better."""
    mean = bank[jump_parent // WIDTH, MEAN_LOG_F, jump_parent % WIDTH]
    for block in range(moved.size // WIDTH):
        offer = score[jump_parent] + jump_score(model, log_f[jump_parent], mean, load(moved, block))
        held = load(reached, block)
        store(ancestors, block, where_less(held, offer, jump_parent, load(ancestors, block)))
        store(reached, block, maximum(held, offer))


@inner
def pull_to_mean(model: Model, bank: Floats32, log_f: Floats32, score: Floats32) -> None:
    """Eq. 14's pull, as the cost that it adds to a path for being away from its mean."""
    stiffness = 0.5 * (model.pull / model.step) ** 2
    for block in range(bank.shape[0]):
        away = load(log_f, block) - load(bank, block * bank.shape[1] + MEAN_LOG_F)
        store(score, block, load(score, block) - stiffness * away * away)


@inner
def lift_zones(model: Model, score: Floats32) -> None:
    """Let no zone of neighbouring particles fall further behind than a fresh start would cost.

    Each zone then goes on seeking its own best fit, instead of being overwritten by the leader's
    descendants, and takes over once it has predicted better for long enough.
    """
    for first in range(0, model.particles, model.zone):
        end, highest = min(first + model.zone, model.particles), score[first]
        for i in range(first, end):
            highest = max(highest, score[i])
        lift = np.float32(max(-model.restart_cost - highest, 0.0))
        for i in range(first, end):
            score[i] += lift
