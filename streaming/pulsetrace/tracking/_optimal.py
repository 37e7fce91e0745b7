"""The Optimal MAM-PF's choice of ancestors."""

import math

from pulsetrace._arrays import Floats32
from pulsetrace.tracking._ancestors import jump_score
from pulsetrace.tracking._inner import inner
from pulsetrace.tracking._kalman import MEAN_PITCH, NOISE, predict, weigh
from pulsetrace.tracking._lanes import WIDTH, load, spread, store
from pulsetrace.tracking._model import Model


@inner
def choose_by_likelihood(
    model: Model,
    bank: Floats32,
    jumper: int,
    pitch: Floats32,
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
        frequency = spread(model.lowest * math.exp(moved[i]))
        first, best = int(ancestors[i]) // WIDTH, -math.inf
        for turn in range(blocks):
            block = (first + turn) % blocks
            step = load(pitch, block) - moved[i]
            store(offers, 0, load(score, block) - curvature * step * step)
            if jumper // WIDTH == block:
                lane = jumper % WIDTH
                mean = bank[block, MEAN_PITCH, lane]
                store(offers, 1, jump_score(model, pitch[jumper], mean, spread(moved[i])))
                offers[0, lane] = max(offers[0, lane], score[jumper] + offers[1, 0])
            lanes, highest = min(WIDTH, model.particles - block * WIDTH), -math.inf
            for lane in range(lanes):
                highest = max(highest, offers[0, lane])
            if highest + ceiling <= best:
                continue
            expected, variance = predict(model, bank, block, frequency, work)
            noise = load(bank, block * bank.shape[1] + NOISE)
            store(offers, 1, load(offers, 0) + weigh(model, y - expected, variance, noise)[1])
            for lane in range(lanes):
                if offers[1, lane] > best:
                    best = offers[1, lane]
                    ancestors[i], reached[i] = block * WIDTH + lane, offers[0, lane]
