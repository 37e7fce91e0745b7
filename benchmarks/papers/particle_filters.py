"""Kim's claims: the MAM-PFs err less than the MPF, and regain lock after a jump from 2 to 4 Hz."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.papers._output import panels, save, table
from pulsetrace.tracking import FastMamPf, MarginalizedPf, OptimalMamPf, TrackerSettings

FILTERS = {"MPF": MarginalizedPf, "Optimal MAM-PF": OptimalMamPf, "Fast MAM-PF": FastMamPf}
SNR_DB = 10
OPTIMAL_SEEDS = 20  # it is the slow one

WANDER_RATE = 40
START_UP_S = 5  # the paper starts its filters at the true frequency; ours must find it
WANDER = TrackerSettings(min_hz=0.5, max_hz=3.0, particles=100, harmonics=10)
WANDER_AMPLITUDES = np.linspace(1, 2, 10)  # the paper says only that they grow

JUMP_RATE, JUMP_S, AFTER_S, ALLOWED_S = 50, 60, 60, 20
JUMP = TrackerSettings(min_hz=1.0, max_hz=5.0)
JUMP_HZ = np.repeat([2.0, 4.0], [JUMP_S * JUMP_RATE, AFTER_S * JUMP_RATE])
JUMP_CASES = {
    "Fast MAM-PF": (FastMamPf, JUMP),
    "Fast MAM-PF, Gaussian steps only": (FastMamPf, replace(JUMP, jumps=False)),
    "MPF": (MarginalizedPf, replace(JUMP, particles=180)),
}


def harmonic_signal(hz, rate, amplitudes, random, snr_db=SNR_DB):
    """Eq. 11 with constant coefficients and random phases."""
    angles = np.outer(2 * np.pi * np.cumsum(hz) / rate, np.arange(1, len(amplitudes) + 1))
    clean = np.cos(angles + random.uniform(0, 2 * np.pi, len(amplitudes))) @ amplitudes
    return clean + random.normal(0, clean.std() * 10 ** (-snr_db / 20), clean.size)


def errors(name, seed, seconds=300):
    """√FMSE in Hz and NMSE (eqs. 24, 25) on the signal of Table 1, after the start-up."""
    random = np.random.default_rng(seed)
    hz = 1.5 + signal.lfilter([1], [1, -0.99], random.normal(0, 0.01, seconds * WANDER_RATE))
    y = harmonic_signal(hz, WANDER_RATE, WANDER_AMPLITUDES, random)
    track = FILTERS[name](WANDER_RATE, replace(WANDER, seed=seed)).update(y)
    misses = np.array([track.hz - hz, (track.predicted - y) / y.std()])
    fmse, nmse = np.mean(misses[:, START_UP_S * WANDER_RATE :] ** 2, axis=1)
    return np.sqrt(fmse), nmse


def jump_course(case, seed):
    method, settings = JUMP_CASES[case]
    y = harmonic_signal(JUMP_HZ, JUMP_RATE, np.ones(5), np.random.default_rng(seed))
    return method(JUMP_RATE, replace(settings, seed=seed)).update(y).hz


def seconds_to_lock(course):
    """From the jump until the estimate is within 10 % for good; infinite if it ends unlocked."""
    wrong = np.flatnonzero(np.abs(course[JUMP_S * JUMP_RATE :] / JUMP_HZ[-1] - 1) > 0.1)
    seconds = (wrong.max(initial=-1) + 1) / JUMP_RATE
    return seconds if seconds < AFTER_S - 1 else np.inf


def compare_errors(seeds, frequency_axes, signal_axes):
    counts = [min(seeds, OPTIMAL_SEEDS) if "Optimal" in name else seeds for name in FILTERS]
    rows = []
    for place, (name, count) in enumerate(zip(FILTERS, counts, strict=True)):
        both = np.array([errors(name, seed) for seed in range(count)]).T
        for axes, values in zip((frequency_axes, signal_axes), both, strict=True):
            axes.plot(place + np.linspace(-0.25, 0.25, count), values, ".", markersize=4)
        rows.append([name, count, *(f"{v.mean():.3f} ± {v.std():.3f}" for v in both)])
    ticks = {"xticks": range(3), "xticklabels": [name.split()[0] for name in FILTERS]}
    frequency_axes.set(ylabel="√FMSE (Hz), a dot for each seed", yscale="log", **ticks)
    signal_axes.set(ylabel="NMSE of the prediction", ylim=(0, None), **ticks)
    return table(["", "seeds", "√FMSE (Hz)", "NMSE"], rows)


def compare_jumps(seeds, axes):
    t, rows = np.arange(JUMP_HZ.size) / JUMP_RATE - JUMP_S, []
    for case, colour in zip(JUMP_CASES, ("C2", "C4", "C0"), strict=True):
        courses = np.array([jump_course(case, seed) for seed in range(seeds)])
        times = np.array([seconds_to_lock(course) for course in courses])
        axes.fill_between(
            t, *np.percentile(courses, [5, 95], axis=0), color=colour, alpha=0.2, lw=0
        )
        axes.plot(t, np.median(courses, axis=0), colour, label=case, lw=1)
        median = f"{np.median(times):.1f}" if np.isfinite(np.median(times)) else "never"
        rows.append([case, f"{100 * np.mean(times <= ALLOWED_S):.0f} %", median])
    axes.set(xlim=(-5, 30), ylim=(1, 5.4), xlabel="time from the jump (s)")
    axes.set_ylabel("Hz, median and 5–95 % of seeds")
    axes.legend(fontsize=8, loc="upper right")
    return table(["2 → 4 Hz", f"locked within {ALLOWED_S} s", "median time (s)"], rows)


def run(seeds: int, figures: Path) -> list[str]:
    figure, axes = panels(1, 3, 3.2, width_ratios=(1, 1, 2))
    lines = [*compare_errors(seeds, axes[0], axes[1]), "", *compare_jumps(seeds, axes[2])]
    save(figure, figures / "particle-filters.png")
    return lines
