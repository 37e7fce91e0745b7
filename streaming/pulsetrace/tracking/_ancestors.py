"""How the MAM-PFs move their particles and choose each one's ancestor."""

import math

import numpy as np

from pulsetrace._arrays import Floats, Floats32
from pulsetrace.tracking._inner import inlined, inner
from pulsetrace.tracking._kalman import MEAN_PITCH, PHASE
from pulsetrace.tracking._lanes import WIDTH, Lanes, larger, load, store, where_less
from pulsetrace.tracking._model import Model

_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)


@inner
def propose(model: Model, pitch: Floats32, uniform: Floats32, moved: Floats32) -> None:
    """Walk each particle within its own slice of the range, reflecting as in eq. 18."""
    cell = model.span / model.particles
    reach = 0.5 * min(model.step, cell)
    for block in range(pitch.size // WIDTH):
        number = load(_LANE_NUMBERS, 0) + block * WIDTH
        low = cell * where_less(number, model.particles, number, model.particles - 1)
        to = load(pitch, block) + reach * (2.0 * load(uniform, block) - 1.0)
        to = larger(to, 2.0 * low - to)
        store(moved, block, where_less(to, low + cell, to, 2.0 * (low + cell) - to))


@inner
def choose_by_step(
    model: Model,
    pitch: Floats32,
    score: Floats32,
    moved: Floats32,
    ancestors: Floats32,
    reached: Floats32,
    hull: Floats,
) -> None:
    """Eq. 10 for Gaussian steps, in linear time.

    What an ancestor offers is a parabola in the new pitch. All have one curvature, so they differ
    by straight lines, and the sorted particles give the upper envelope of those in one pass.
    """
    curvature = 0.5 / model.step**2
    top = -1
    for k in range(model.particles):
        slope = 2.0 * curvature * pitch[k]
        height = score[k] - 0.5 * slope * pitch[k]
        while top > 0 and (hull[top - 1, 1] - hull[top, 1]) * (slope - hull[top, 0]) >= (
            hull[top, 1] - height
        ) * (hull[top, 0] - hull[top - 1, 0]):
            top -= 1
        top += 1
        hull[top, 0], hull[top, 1], hull[top, 2] = slope, height, k
    at = 0
    for i in range(moved.size):
        while at < top and (hull[at + 1, 0] - hull[at, 0]) * moved[i] > (
            hull[at, 1] - hull[at + 1, 1]
        ):
            at += 1
        ancestors[i] = hull[at, 2]
        reached[i] = hull[at, 1] + moved[i] * (hull[at, 0] - curvature * moved[i])


@inner
def find_jumper(model: Model, bank: Floats32, frequency: Floats32, score: Floats32) -> int:
    """The likeliest particle that has just ended a cycle, or -1."""
    jumper, best = -1, -math.inf
    for k in range(model.particles):
        if bank[k // WIDTH, PHASE, k % WIDTH] < frequency[k] and score[k] > best:
            jumper, best = k, score[k]
    return jumper


@inlined
def jump_score(model: Model, start: float, mean: float, to: Lanes) -> Lanes:
    return (
        0.0
        - model.jump_cost
        - model.jump_slope * larger(to - start, start - to)
        - model.jump_mean * larger(to - mean, mean - to)
    )


@inner
def offer_jump(
    model: Model,
    bank: Floats32,
    jumper: int,
    pitch: Floats32,
    score: Floats32,
    moved: Floats32,
    ancestors: Floats32,
    reached: Floats32,
) -> None:
    """Make `jumper` the ancestor of every particle that a jump from it serves better."""
    mean = bank[jumper // WIDTH, MEAN_PITCH, jumper % WIDTH]
    for block in range(moved.size // WIDTH):
        offer = score[jumper] + jump_score(model, pitch[jumper], mean, load(moved, block))
        held = load(reached, block)
        store(ancestors, block, where_less(held, offer, jumper, load(ancestors, block)))
        store(reached, block, larger(held, offer))


@inner
def pull_to_mean(model: Model, bank: Floats32, pitch: Floats32, score: Floats32) -> None:
    """Eq. 14's pull, as the cost that it adds to a path for being away from its mean."""
    stiffness = 0.5 * (model.pull / model.step) ** 2
    for block in range(bank.shape[0]):
        away = load(pitch, block) - load(bank, block * bank.shape[1] + MEAN_PITCH)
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
