"""Response times and band powers on simulated signals, and band powers against Welch's method."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import interpolate, signal

from benchmarks.accuracy.reference import is_right, on_screen
from benchmarks.accuracy.vitals import run
from pulsetrace import simulate

SEEDS = range(10)
CHANGE_S = 60.0
BANDS = {"lf": (0.04, 0.15), "hf": (0.15, 0.4)}
LAG_S = 20.0


def _rates_after_change(bpm: float | None, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Seconds since 80 bpm gave way to `bpm` (None is no beats), and the rate shown then."""
    change = CHANGE_S + seed / len(SEEDS)  # every phase of the once-a-second update
    beats = np.arange(change, 0.3, -0.75)[::-1]
    if bpm is not None:
        beats = np.concatenate([beats, np.arange(change + 60 / bpm, 90, 60 / bpm)])
    updates = run(simulate.ecg(beats, 90, seed=seed), "ecg", 250, "rate")
    since = np.arange(0, 25, 0.1)
    return since, on_screen(updates, "bpm", change + since)


def _responses() -> Iterator[tuple[str, str]]:
    def spread(seconds):
        return f"{np.mean(seconds):.1f} s on average, {np.max(seconds):.1f} s at worst"

    for bpm in (120, 40):
        runs = [_rates_after_change(bpm, seed) for seed in SEEDS]
        settled = [since[~is_right(shown, np.float64(bpm))].max() for since, shown in runs]
        yield f"A step from 80 to {bpm} bpm is followed in", spread(settled)
    runs = [_rates_after_change(None, seed) for seed in SEEDS]
    yield (
        "The rate goes blank after the last beat in",
        spread([t[shown > 0].max() for t, shown in runs]),
    )
    noise = run(np.random.default_rng(0).normal(size=250 * 3600), "ecg", 250, "rate")
    share = np.mean([update["bpm"] is not None for update in noise])
    yield "A rate is shown on an hour of white noise", f"{share:.1%} of the time"


def _bands(intervals: np.ndarray, times: np.ndarray) -> np.ndarray:
    updates = run(intervals, "rr", None, "hrv")
    return np.array([on_screen(updates, band, times) for band in BANDS])


def _with_bad_beats(beats: np.ndarray) -> np.ndarray:
    """One beat in fifty is, in turn, early, missed or preceded by a false one."""
    early, missed, extra = (np.arange(first, beats.size - 5, 150) for first in (110, 160, 210))
    moved = beats.copy()
    moved[early] -= 0.35 * (beats[early] - beats[early - 1])
    false = beats[extra] - 0.6 * (beats[extra] - beats[extra - 1])
    return np.sort(np.concatenate([np.delete(moved, missed), false]))


def _band_powers() -> Iterator[tuple[str, str]]:
    times, truth = np.arange(120.0, 880), np.array([[40**2 / 2], [25**2 / 2]])
    steady = [simulate.beat_times(900, bpm=67, lf_ms=40, hf_ms=25, seed=it) for it in SEEDS]
    for label, within, spoil in (
        ("", 0.15, np.copy),
        (", one bad beat in fifty", 0.25, _with_bad_beats),
    ):
        shown = [_bands(1000 * np.diff(spoil(beats), prepend=0), times) for beats in steady]
        share = np.mean([(np.abs(it / truth - 1) <= within).all(axis=0) for it in shown])
        yield f"LF and HF within {within:.0%} of known tones{label}", f"{share:.1%} of the time"
    delays = []
    for seed in SEEDS:
        tones = {"lf_ms": lambda t: 25 if t < 400 else 45, "hf_ms": lambda t: 45 if t < 400 else 15}
        lf, hf = _bands(
            1000 * np.diff(simulate.beat_times(900, seed=seed, **tones), prepend=0), times
        )
        delays.append(times[~(lf > hf)].max() - 400)
    yield "LF/HF stays above 1 after a step from 0.3 to 9", f"in {np.max(delays):.0f} s at worst"


def _against_welch(paths: list[Path]) -> tuple[str, str]:
    errors = []
    for intervals in map(np.loadtxt, paths):
        beats = np.cumsum(intervals) / 1000
        grid = np.arange(100, beats[-1] - LAG_S - 5, 0.25)
        series = interpolate.CubicSpline(beats, intervals)(grid)
        hz, density = signal.welch(series, fs=4, nperseg=4 * 120, detrend="linear")
        welch = [density[(low <= hz) & (hz < high)].sum() * hz[1] for low, high in BANDS.values()]
        errors += list(np.nanmean(_bands(intervals, grid[::4] + LAG_S), axis=1) / welch - 1)
    errors = np.abs(errors)
    return (
        f"Mean LF and HF of {len(paths)} real RR series against Welch's method",
        f"median error {np.median(errors):.1%}, worst {errors.max():.0%}",
    )


def measure(data: Path) -> Iterator[tuple[str, str]]:
    yield from _responses()
    yield from _band_powers()
    if paths := sorted((data / "rr").glob("*.txt")):
        yield _against_welch(paths)
