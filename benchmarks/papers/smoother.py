"""Tarvainen's claim: after a step in LF/HF, the smoother has none of the filter's lag."""

from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.papers._output import panels, save, table
from pulsetrace.spectra import FixedLagSmoother, KalmanAr, KalmanSettings, smooth_ar

RATE, STEP_S, EVERY_S, LAG_S = 4, 300, 2, 20
SETTINGS = KalmanSettings(rate=RATE, order=16, update_coefficient=1e-5)
TIMES = np.arange(100, 500, EVERY_S)
LF, HF = (0.04, 0.15), (0.15, 0.4)
RHYTHMS_HZ = (0.1, 0.27)
RADIUS, NOISE_MS = 0.975, 1.0
SD_MS = np.array([[20, 40], [40, 15]])  # of each rhythm, lying and then standing
FILTER, FIXED_LAG, RTS = "filter", f"fixed lag of {LAG_S} s", "RTS smoother"
METHODS = (FILTER, FIXED_LAG, RTS)


def resonator(hz):
    """The filter that makes a rhythm of variance one from white noise, and its density."""
    denominator = [1, -2 * RADIUS * np.cos(2 * np.pi * hz / RATE), RADIUS**2]
    grid, response = signal.freqz(1, denominator, 8192, fs=RATE)
    gain = 1 / np.sqrt(np.mean(np.abs(response) ** 2))
    return ([gain], denominator), grid, np.abs(gain * response) ** 2 * 2 / RATE


def series(seed):
    random, t = np.random.default_rng(seed), np.arange(2 * STEP_S * RATE) / RATE
    rhythms = [signal.lfilter(*resonator(hz)[0], random.normal(size=t.size)) for hz in RHYTHMS_HZ]
    swings = SD_MS[(t >= STEP_S).astype(int)] * np.transpose(rhythms)
    return swings.sum(axis=1) + random.normal(0, NOISE_MS, t.size)


def truth():
    """LF/HF in dB at each of TIMES."""
    _, grids, densities = zip(*map(resonator, RHYTHMS_HZ), strict=True)
    density = SD_MS**2 @ np.array(densities) + 2 * NOISE_MS**2 / RATE
    lf, hf = (density[:, (grids[0] >= a) & (grids[0] < b)].sum(axis=1) for a, b in (LF, HF))
    return 10 * np.log10(lf / hf)[(TIMES >= STEP_S).astype(int)]


def course(method, seed):
    x = series(seed)
    if method == RTS:
        everywhere = smooth_ar(x, SETTINGS, every=EVERY_S * RATE)
        models = [everywhere[t // EVERY_S] for t in TIMES]
    else:
        lag_s = 0 if method == FILTER else LAG_S
        live = FixedLagSmoother(SETTINGS, lag_s) if lag_s else KalmanAr(SETTINGS)
        models = [live.update(part) for part in np.split(x, (TIMES + lag_s) * RATE + 1)[:-1]]
    return 10 * np.log10([model.band_ratio(LF, HF).value for model in models])


def measure(method, seeds):
    """The median course; when it passes halfway; RMS error after the step, and far from it."""
    courses, true = np.array([course(method, seed) for seed in range(seeds)]), truth()
    median = np.median(courses, axis=0)
    lag_s = TIMES[np.argmax(median > (true[0] + true[-1]) / 2)] - STEP_S
    after, far = (TIMES >= STEP_S) & (TIMES < STEP_S + 60), np.abs(TIMES - STEP_S) > 120
    errors = [np.sqrt(np.mean((courses - true)[:, part] ** 2)) for part in (after, far)]
    return median, lag_s, *errors


def run(seeds: int, figures: Path) -> list[str]:
    figure, axes = panels(1, 1, 3)
    axes.plot(TIMES - STEP_S, truth(), "k--", label="truth", drawstyle="steps-post")
    rows = []
    for method in METHODS:
        median, lag_s, after, far = measure(method, seeds)
        axes.plot(TIMES - STEP_S, median, label=method)
        rows.append([method, lag_s, f"{after:.1f}", f"{far:.1f}"])
    axes.set(xlabel="time described, from the step (s)", ylabel="LF/HF (dB), median of seeds")
    axes.legend()
    save(figure, figures / "smoother.png")
    return table(["", "lag (s)", "RMS error in the next 60 s (dB)", "over 120 s away (dB)"], rows)
