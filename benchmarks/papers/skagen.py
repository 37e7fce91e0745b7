"""Skagen's two examples: Kalman AR against Yule-Walker in windows of 60 samples, at order 10."""

from pathlib import Path

import numpy as np

from benchmarks.papers._output import panels, save, spectrogram, table
from pulsetrace.spectra import KalmanAr, KalmanSettings, yule_walker

ORDER, WINDOW = 10, 60
GRID = np.linspace(0, 0.5, 501)
PAPER, SLOWER = "Kalman, R = 0.5", "Kalman, R = 0.1"
TRAILING, CENTRED = "Yule-Walker, last 60", "Yule-Walker, centred (30 late)"
METHODS = (PAPER, SLOWER, TRAILING, CENTRED)
TONE_PARTS = {"steady": range(90, 210), "drifting": range(270, 450), "modulated": range(510, 690)}
FREE_S = 100  # added before the paper's t = 0, so that the free cycle is seen after the start
OSCILLATOR_PARTS = {"free": (-30, 50), "entrained": (230, 300), "irregular": (320, 520)}


def tones(seed):
    """Eq. 21 with its frequencies integrated and kept under Nyquist; also those frequencies."""
    random, t = np.random.default_rng(seed), np.arange(720)
    drift = np.clip((t - 240) / 240, 0, 1)
    modulated = 0.15 + 0.05 * np.sin(2 * np.pi * 0.01 * t)
    hz = np.array([np.where(t < 480, 0.1 + 0.1 * drift, modulated), 0.2 + 0.2 * drift])
    waves = 5 * np.sin(2 * np.pi * (hz.cumsum(axis=1) + random.random((2, 1))))
    hz[1, 480:], waves[1, 480:] = np.nan, 0
    return waves.sum(axis=0) + random.uniform(-1, 1, t.size), hz


def oscillator(seed, steps=20):
    """Eq. 22 with its growing forcing, each second; also the frequency of each swing."""
    random, settle = np.random.default_rng(seed), 100 + FREE_S
    x = [random.uniform(0.5, 1.5)] * (3 * steps + 1)
    for t in np.arange(-settle * steps, 560 * steps) / steps:
        delayed = (x[-3 * steps - 1] + x[-3 * steps]) / 2
        drive = 4 * delayed / (1 + delayed**8)
        # The paper's times of entrainment come out when the forcing is added to dx/dt, not 3 dx/dt.
        drive += 3 * 0.001 * max(t - 60, 0) * np.sin(2 * np.pi * 0.09 * t)
        x.append(drive / 2 + (x[-1] - drive / 2) * np.exp(-2 / 3 / steps))
    fine = np.array(x[-(560 + FREE_S) * steps :])
    fine -= fine.mean()
    rises = np.flatnonzero((fine[:-1] < 0) & (fine[1:] >= 0)) / steps
    hz = np.interp(np.arange(560 + FREE_S), (rises[1:] + rises[:-1]) / 2, 1 / np.diff(rises))
    return fine[::steps] + random.normal(0, 0.003, hz.size), hz


def spectra(x, method):
    """A row for each sample; NaN where the method has no estimate."""
    if method in (PAPER, SLOWER):
        settings = KalmanSettings(
            rate=1,
            order=ORDER,
            update_coefficient=0.01,
            adaptive_noise=False,
            target_adaptation=0.5 if method == PAPER else 0.1,
        )
        kalman = KalmanAr(settings)
        models = [kalman.update(x[n : n + 1]) for n in range(x.size)]
    else:
        ends = np.arange(1, x.size + 1) + (WINDOW // 2 if method == CENTRED else 0)
        models = [
            yule_walker(x[end - WINDOW : end], ORDER, 1) if WINDOW <= end <= x.size else None
            for end in ends
        ]
    polynomials = [[1, *-it.coefficients] if it else [np.nan] * (ORDER + 1) for it in models]
    return 1 / np.abs(np.fft.rfft(polynomials, 2 * GRID.size - 2)) ** 2


def strongest_peaks(power, count):
    """Their frequencies, rising."""
    inner = power[:, 1:-1]
    heights = np.where((inner > power[:, :-2]) & (inner >= power[:, 2:]), inner, 0)
    return np.sort(GRID[1 + np.argsort(heights)[:, -count:]])


def tone_errors(method, seeds):
    """Median error of the strongest peaks in each part, in cycles a sample."""
    errors = {part: [] for part in TONE_PARTS}
    for x, hz in map(tones, range(seeds)):
        power = spectra(x, method)
        for part, times in TONE_PARTS.items():
            truth = hz[: 1 if part == "modulated" else 2, times].T
            errors[part].append(np.abs(strongest_peaks(power[times], truth.shape[1]) - truth))
    return {part: np.median(found) for part, found in errors.items()}


def oscillator_peaks(method, seeds):
    """For each part: the median peak in Hz, and its median distance from the swing's frequency."""
    found = {part: [] for part in OSCILLATOR_PARTS}
    for x, hz in map(oscillator, range(seeds)):
        power = spectra(x, method)
        for part, (start, end) in OSCILLATOR_PARTS.items():
            times = slice(FREE_S + start, FREE_S + end)
            peaks = strongest_peaks(power[times], 1)[:, 0]
            found[part].append([peaks, np.abs(peaks - hz[times])])
    return {part: np.median(values, axis=(0, 2)) for part, values in found.items()}


def draw(path):
    figure, axes = panels(2, 3, 5.2, sharey="row")
    for row, (x, hz), start in zip(axes, (tones(0), oscillator(0)), (0, -FREE_S), strict=True):
        t = start + np.arange(x.size)
        for panel, method in zip(row, (TRAILING, PAPER, SLOWER), strict=True):
            mesh = spectrogram(panel, t, GRID, spectra(x, method), method)
            panel.plot(t, np.transpose(hz), "c--", linewidth=0.8)
            panel.set_xlabel("time (s)")
    axes[0, 0].set_ylabel("tones (Hz); dashed: truth")
    axes[1, 0].set(ylabel="oscillator (Hz); dashed: each swing", ylim=(0, 0.3))
    figure.colorbar(mesh, ax=axes, label="dB", aspect=40)
    save(figure, path)


def run(seeds: int, figures: Path) -> list[str]:
    draw(figures / "skagen.png")
    tone_rows, oscillator_rows = [], []
    for method in METHODS:
        errors, peaks = tone_errors(method, seeds), oscillator_peaks(method, seeds)
        tone_rows.append([method, *(f"{1000 * it:.1f}" for it in errors.values())])
        cells = (f"{1000 * hz:.0f} ({1000 * error:.1f})" for hz, error in peaks.values())
        oscillator_rows.append([method, *cells])
    return [
        *table(["tones: median error (mHz)", *TONE_PARTS], tone_rows),
        "",
        *table(["oscillator: peak (error) in mHz", *OSCILLATOR_PARTS], oscillator_rows),
    ]
