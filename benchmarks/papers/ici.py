"""Zhang, Lau and Chan: the ICI rule against each fixed window, on pressure whose rate jumps."""

from pathlib import Path

import numpy as np

from benchmarks.papers._output import panels, save, spectrogram, table
from pulsetrace import simulate
from pulsetrace.spectra import WindowedKalmanAr, WindowSettings, ici_choice

RATE, SECONDS, JUMP_S, ORDER, EVERY = 12.5, 64, 32, 8, 2
THRESHOLD = 1.5
GRID = np.linspace(0, RATE / 2, 101)
PAPER_WINDOWS, LONG_WINDOWS = (1, 9, 17, 25), (25, 51, 101, 201)
CENTRES = np.arange(round(16 * RATE), round(48 * RATE), EVERY)
TIMES = CENTRES / RATE - JUMP_S
STEADY = np.abs(TIMES) > 10


def wave(seed):
    """Three harmonics of a heart that jumps from 70 to 100 a minute, with breathing and noise."""
    lead_s = np.random.default_rng(seed).uniform(0, 12)  # so that the jump meets any phase
    skipped = round(lead_s * RATE)
    x = simulate.pressure(
        SECONDS + skipped / RATE,
        RATE,
        bpm=lambda t: 70 if t < JUMP_S + skipped / RATE else 100,
        wander=0,
        harmonics=3,
        noise=0.03,
        seed=seed,
    )[skipped:]
    return x - x.mean()


def decibels(windows, seed):
    """Spectra by window, time and frequency; the adaptive one comes last."""
    tracker = WindowedKalmanAr(WindowSettings(rate=RATE, order=ORDER, windows=windows))
    rows = []
    for part in np.split(wave(seed), CENTRES + windows[-1] // 2 + 1)[:-1]:
        models = [model.single() for model in tracker.update(part)]
        power = np.array([model.spectrum(GRID) for model in models])
        deviations = np.array([model.spectrum_sd(GRID) for model in models]) / power
        choice = ici_choice(np.log(power), deviations, THRESHOLD)
        rows.append([*power, power[choice, np.arange(GRID.size)]])
    return 10 * np.log10(rows).swapaxes(0, 1)


def measure(windows, seeds):
    """For each window and then ICI: the seconds that the jump takes, and the steady SD in dB.

    A spectrum is in transit while its mean over seeds is 10 to 90 % of the way from old to new.
    """
    runs = np.array([decibels(windows, seed) for seed in range(seeds)])
    mean = runs.mean(axis=0)
    old, new = (
        mean[:, STEADY & side].mean(axis=1, keepdims=True) for side in (TIMES < 0, TIMES > 0)
    )
    progress = ((mean - old) * (new - old)).sum(axis=2) / ((new - old) ** 2).sum(axis=2)
    transit = (np.abs(progress - 0.5) < 0.4).sum(axis=1) * EVERY / RATE
    return transit, np.sqrt(runs[:, :, STEADY].var(axis=0, ddof=1).mean(axis=(1, 2)))


def run(seeds: int, figures: Path) -> list[str]:
    figure, axes = panels(2, 3, 5, sharex=True, sharey=True)
    lines = []
    for row, windows in zip(axes, (PAPER_WINDOWS, LONG_WINDOWS), strict=True):
        names = [*(f"h = {it}" for it in windows), "ICI"]
        power = 10 ** (decibels(windows, 0) / 10)
        for panel, n in zip(row, (0, -2, -1), strict=True):
            mesh = spectrogram(panel, TIMES, GRID, power[n], names[n])
        row[-1].set_title(f"ICI among {', '.join(map(str, windows))}", fontsize=10)
        transit, deviation = measure(windows, seeds)
        rows = [["jump takes (s)", *transit.round(1)], ["steady SD (dB)", *deviation.round(1)]]
        lines += [*table(["", *names], rows), ""]
    figure.supxlabel("time from the jump (s)", fontsize=10)
    figure.supylabel("frequency (Hz)", fontsize=10)
    figure.colorbar(mesh, ax=axes, label="dB", aspect=40)
    save(figure, figures / "ici.png")
    return lines[:-1]
