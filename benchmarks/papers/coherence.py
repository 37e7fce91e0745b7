"""Zhang and Chan's two channels: a shared tone that jumps in frequency and phase; and noise."""

from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.papers._output import panels, save, table
from pulsetrace.spectra import CoherenceSettings, RunningCoherence

BINS = 100
PAPER = CoherenceSettings(rate=1, order=2, windows=(3, 5, 9, 17), significance=1, bins=BINS)
# What a live pair of 1 Hz signals gets.
LIVE = CoherenceSettings(rate=1, order=3, windows=(25, 49, 97), mask=0.01, bins=BINS)
SETTINGS = {"paper's: h = 3 to 17": PAPER, "live default: h = 25 to 97": LIVE}
TIMES = np.arange(20, 200, 2)
HALVES = ((TIMES < 85, 0.2), (TIMES > 115, 0.4))
SAMPLES = 250  # the paper's 200, and enough more for the longest window


def shared_tone(seed):
    n = np.arange(1, SAMPLES + 1)
    angles = np.where(
        n < 100, [0.4 * np.pi * n] * 2, [0.8 * np.pi * n, 0.8 * np.pi * n + np.pi / 3]
    )
    return np.sin(angles) + np.random.default_rng(seed).normal(0, np.sqrt(0.005), angles.shape)


def white_noise(seed):
    return np.random.default_rng(seed).normal(size=(2, SAMPLES))


def narrow_noise(seed):
    """Independent, but both near 0.2 Hz."""
    return signal.lfilter([1], [1, -1.9 * np.cos(0.4 * np.pi), 0.95**2], white_noise(seed))


def course(pair, settings):
    """Coherence and phase by time and frequency."""
    estimator = RunningCoherence(settings)
    parts = np.split(pair, TIMES + settings.windows[-1] // 2, axis=1)[:-1]
    results = [estimator.update(*part) for part in parts]
    return np.array([(it.coherence, it.phase) for it in results]).swapaxes(0, 1)


def at_the_tone(settings, seeds):
    """For each half: the share of time above 0.9, and the mean and SD of the phase there."""
    runs = np.array([course(shared_tone(seed), settings) for seed in range(seeds)])
    results = []
    for times, hz in HALVES:
        coherence, phase = runs[:, :, times, round(2 * BINS * hz)].swapaxes(0, 1)
        high = coherence > 0.9
        results.append((high.mean(), phase[high].mean(), phase[high].std()))
    return results


def false_share(noise, settings, seeds):
    """The share of instants at which any frequency shows coherence above 0.5."""
    return np.mean([course(noise(seed), settings)[0].max(axis=1) > 0.5 for seed in range(seeds)])


def draw(path):
    figure, axes = panels(2, 3, 5, sharex=True, sharey=True)
    grid = np.linspace(0, 0.5, BINS + 1)
    for row, (name, settings) in zip(axes, SETTINGS.items(), strict=True):
        coherence, phase = course(shared_tone(0), settings)
        noise = course(white_noise(0), settings)[0]
        strength = row[0].pcolormesh(TIMES, grid, coherence.T, vmin=0, vmax=1, cmap="magma")
        row[1].pcolormesh(TIMES, grid, noise.T, vmin=0, vmax=1, cmap="magma")
        shown = np.where(coherence > 0.5, phase, np.nan).T
        angle = row[2].pcolormesh(TIMES, grid, shown, vmin=-np.pi / 6, vmax=np.pi / 2)
        row[0].set_ylabel(f"{name}\nfrequency (Hz)")
    titles = ("shared tone", "independent white noise", "phase of the shared tone")
    for top, bottom, title in zip(*axes, titles, strict=True):
        top.set_title(title, fontsize=10)
        bottom.set_xlabel("time (s)")
    figure.colorbar(strength, ax=axes[:, :2], label="squared coherence", aspect=40)
    bar = figure.colorbar(angle, ax=axes[:, 2], aspect=40)
    bar.set_ticks([0, np.pi / 3], labels=["0", "π/3"])
    save(figure, path)


def run(seeds: int, figures: Path) -> list[str]:
    draw(figures / "coherence.png")
    columns = []
    for settings in SETTINGS.values():
        halves = at_the_tone(settings, seeds)
        false = [false_share(noise, settings, seeds) for noise in (white_noise, narrow_noise)]
        columns.append(
            [f"{100 * share:.1f} %" for share, _, _ in halves]
            + [f"{mean:.2f} ± {sd:.2f}" for _, mean, sd in halves]
            + [f"{100 * share:.1f} %" for share in false]
        )
    names = [
        *(f"time above 0.9 at {hz} Hz" for _, hz in HALVES),
        "phase at 0.2 Hz (truth 0)",
        "phase at 0.4 Hz (truth 1.05)",
        "white noise: time with any bin above 0.5",
        "narrow-band noise: the same",
    ]
    return table(["", *SETTINGS], zip(names, *columns, strict=True))
