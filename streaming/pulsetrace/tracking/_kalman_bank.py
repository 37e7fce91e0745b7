"""The bank of Kalman filters, one for each particle, sixteen particles at a time.

A bank has the shape (blocks, rows, 16). Its rows are what a particle inherits from its ancestor:
phase, mean log frequency, noise variance, the coefficients (mean, a₁, b₁, a₂, …) and the lower
triangle of their covariance. The last axis is the SIMD lanes, so no structured type can name the
rows. `work` has the shape (2 · coefficients, 16) and holds H and then C·Hᵀ for one block.
"""

import math

from pulsetrace._arrays import Floats32
from pulsetrace._simd import (
    Vector,
    broadcast,
    floor,
    load,
    maximum,
    store,
    where_less,
)
from pulsetrace.tracking._decorators import inlined, inner
from pulsetrace.tracking._model import PRIOR_MEAN, PRIOR_VARIANCE, Model
from pulsetrace.tracking._simd_math import cos_sin, exp, log

PHASE, MEAN_LOG_F, NOISE, COEFFICIENTS = range(4)
FIT_FREQUENCY, FIT_PREDICTED, FIT_CORRECTED = range(3)  # rows of `fits`


@inlined
def _fill_basis(model: Model, phase: Vector, frequency: Vector, work: Floats32) -> None:
    """H of eq. 11. For a pulse train, harmonics are weighted by the spectrum of one pulse."""
    weight, fall = broadcast(1.0), broadcast(1.0)
    if model.pulse_width > 0.0:
        width = frequency * model.pulse_width
        weight = width * (2.0 * math.sqrt(2.0 * math.pi))
        fall = exp(width * width * (-2.0 * math.pi**2))
    fall_squared = fall * fall
    first_cos, first_sin = cos_sin(phase)
    cos, sin = first_cos, first_sin
    store(work, 0, broadcast(1.0))
    for k in range(1, model.harmonics + 1):
        # A harmonic above Nyquist would alias, and let a wrong frequency fit.
        weight = where_less(frequency * k, 0.5, maximum(weight * fall, 1e-6), 0.0)
        fall = maximum(fall * fall_squared, 1e-6)
        store(work, 2 * k - 1, weight * cos)
        store(work, 2 * k, weight * sin)
        cos, sin = cos * first_cos - sin * first_sin, sin * first_cos + cos * first_sin


@inlined
def predict(
    model: Model, bank: Floats32, block: int, frequency: Vector, work: Floats32
) -> tuple[Vector, Vector]:
    """The next sample and its variance H·C·Hᵀ, were the block to go on at `frequency`."""
    size, base = len(work) // 2, block * bank.shape[1]
    _fill_basis(model, load(bank, base + PHASE) + frequency * model.stride, frequency, work)
    row = base + COEFFICIENTS + size
    for i in range(size):
        basis, total = load(work, i), broadcast(0.0)
        for j in range(i):
            covariance = load(bank, row + j)
            total = total + covariance * load(work, j)
            store(work, size + j, load(work, size + j) + covariance * basis)
        store(work, size + i, total + load(bank, row + i) * basis)
        row += i + 1
    expected = frequency * (model.pulse_width * math.sqrt(2.0 * math.pi))
    variance = broadcast(0.0)
    for i in range(size):
        expected = expected + load(work, i) * load(bank, base + COEFFICIENTS + i)
        variance = variance + load(work, i) * load(work, size + i)
    return expected, maximum(variance, 0.0)


@inlined
def weigh(model: Model, error: Vector, variance: Vector, noise: Vector) -> tuple[Vector, Vector]:
    """The adapted noise variance, and the log likelihood of eq. 7 less its constant."""
    excess = maximum(error * error - variance, 0.0)
    noise = maximum(model.beta * noise + (1.0 - model.beta) * excess, model.least_noise)
    total = variance + noise
    return noise, -0.5 * (log(total) + error * error / total)


@inlined
def _correct(
    model: Model,
    prior: Floats32,
    bank: Floats32,
    block: int,
    error: Vector,
    precision: Vector,
    work: Floats32,
) -> None:
    """The measurement update, and then the time update for the next sample."""
    size, first = len(work) // 2, block * bank.shape[1] + COEFFICIENTS
    keep, keep_squared = broadcast(model.keep), broadcast(model.keep**2)
    row = first + size
    for i in range(size):
        gain = load(work, size + i) * precision
        offset = load(bank, first + i) + gain * error - prior[PRIOR_MEAN, i]
        store(bank, first + i, prior[PRIOR_MEAN, i] + keep * offset)
        for j in range(i + 1):
            store(bank, row + j, keep_squared * (load(bank, row + j) - gain * load(work, size + j)))
        store(bank, row + i, load(bank, row + i) + (1.0 - keep_squared) * prior[PRIOR_VARIANCE, i])
        row += i + 1


@inner
def observe(
    model: Model,
    prior: Floats32,
    bank: Floats32,
    log_f: Floats32,
    y: float,
    weight: float,
    score: Floats32,
    fits: Floats32,
    work: Floats32,
) -> None:
    """Move every particle on to the sample `y`, which may be NaN, and add to its log `score`.

    `y` counts `weight` times. `fits` gets each particle's frequency, the
    prediction of `y`, and the fit once `y` is known.
    """
    blocks = bank.shape[0]
    for block in range(blocks):
        base = block * bank.shape[1]
        frequency = model.lowest * exp(load(log_f, block))
        expected, variance = predict(model, bank, block, frequency, work)
        error, precision = broadcast(0.0), broadcast(0.0)
        if not math.isnan(y):
            error = y - expected
            noise, likelihood = weigh(model, error, variance, load(bank, base + NOISE))
            precision = weight / (weight * variance + noise)
            store(bank, base + NOISE, noise)
            store(score, block, load(score, block) + weight * likelihood)
        _correct(model, prior, bank, block, error, precision, work)
        phase, mean = (
            load(bank, base + PHASE) + frequency * model.stride,
            load(bank, base + MEAN_LOG_F),
        )
        store(bank, base + PHASE, phase - floor(phase))
        store(bank, base + MEAN_LOG_F, mean + model.follow * (load(log_f, block) - mean))
        store(fits, FIT_FREQUENCY * blocks + block, frequency)
        store(fits, FIT_PREDICTED * blocks + block, expected)
        store(fits, FIT_CORRECTED * blocks + block, expected + variance * precision * error)


@inner
def favour_fundamental(model: Model, bank: Floats32, score: Floats32) -> None:
    """Charge for the share of power in overtones, and steeply as it nears the whole.

    Half the true frequency can fit as well as the truth, but only with an empty fundamental.
    """
    for block in range(bank.shape[0]):
        row = block * bank.shape[1] + COEFFICIENTS + 1
        a, b = load(bank, row), load(bank, row + 1)
        overtones = broadcast(1e-6)
        for term in range(row + 2, row + 2 * model.harmonics):
            overtones = overtones + load(bank, term) * load(bank, term)
        share = overtones / (overtones + a * a + b * b)
        emptiness = share
        for _ in range(5):
            emptiness = emptiness * emptiness
        store(score, block, load(score, block) - model.overtone_cost * (share + 5.0 * emptiness))
