"""The Optimal MAM-PF's choice of ancestors."""

import math

from pulsetrace._arrays import Floats32
from pulsetrace._simd import WIDTH, broadcast, load, store
from pulsetrace.tracking._ancestors import jump_score
from pulsetrace.tracking._decorators import inner
from pulsetrace.tracking._kalman_bank import MEAN_LOG_F, NOISE, predict, weigh
from pulsetrace.tracking._model import Model


@inner
def choose_by_likelihood(
    model: Model,
    bank: Floats32,
    jump_parent: int,
    log_f: Floats32,
    score: Floats32,
    moved: Floats32,
    y: float,
    ancestors: Floats32,
    reached: Floats32,
    offers: Floats32,
    work: Floats32,
) -> None:
    """Eq. 8: improve on the Fast choice by also asking how well each ancestor predicts `y`.

    The result is that of trying every pair. Blocks are skipped where even a perfect prediction,
    which the noise floor bounds, could not beat the best so far.
    """
    ceiling = -0.5 * math.log(model.least_noise)
    curvature = 0.5 / model.step**2
    blocks = bank.shape[0]
    for i in range(model.particles):
        frequency = broadcast(model.lowest * math.exp(moved[i]))
        first, best = int(ancestors[i]) // WIDTH, -math.inf
        for turn in range(blocks):
            block = (first + turn) % blocks
            step = load(log_f, block) - moved[i]
            store(offers, 0, load(score, block) - curvature * step * step)
            if jump_parent // WIDTH == block:
                member = jump_parent % WIDTH
                mean = bank[block, MEAN_LOG_F, member]
                store(offers, 1, jump_score(model, log_f[jump_parent], mean, broadcast(moved[i])))
                offers[0, member] = max(offers[0, member], score[jump_parent] + offers[1, 0])
            members, highest = min(WIDTH, model.particles - block * WIDTH), -math.inf
            for member in range(members):
                highest = max(highest, offers[0, member])
            if highest + ceiling <= best:
                continue
            expected, variance = predict(model, bank, block, frequency, work)
            noise = load(bank, block * bank.shape[1] + NOISE)
            store(offers, 1, load(offers, 0) + weigh(model, y - expected, variance, noise)[1])
            for member in range(members):
                if offers[1, member] > best:
                    best = offers[1, member]
                    ancestors[i], reached[i] = block * WIDTH + member, offers[0, member]
