"""The Fast MAM-PF, beside the vectorised NumPy version that the tests prove it equal to."""

import re
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numba
import numpy as np

from benchmarks.papers.particle_filters import JUMP, JUMP_RATE, harmonic_signal
from pulsetrace import simulate
from pulsetrace.tracking import FastMamPf, RhythmTracker, _recursion
from tests.tracking.oracle import Oracle

PARTICLES = (50, 150, 500, 1500)


def _microseconds(step: Callable[[np.ndarray], object], pieces: list[np.ndarray]) -> float:
    """CPU time for each sample, the best of the pieces."""
    times = []
    for piece in pieces:
        start = time.process_time()
        step(piece)
        times.append((time.process_time() - start) / piece.size)
    return 1e6 * min(times)


def _filter_times(particles: int) -> tuple[float, float]:
    y = harmonic_signal(np.full(12_000, 2.0), JUMP_RATE, np.ones(5), np.random.default_rng(0))
    y /= y.std()
    ours = FastMamPf(JUMP_RATE, replace(JUMP, particles=particles))
    plain = Oracle(ours, "fast")
    few = y[: 6 * (15_000 // particles)]
    return _microseconds(ours.update, np.split(y, 6)), _microseconds(plain.run, np.split(few, 6))


def _live_time(rate: int = 250) -> float:
    ecg = simulate.ecg(simulate.beat_times(600), 600, rate)
    tracker = RhythmTracker("ecg", rate)

    def each_second(samples: np.ndarray) -> None:
        for second in samples.reshape(-1, rate):
            tracker.update(second)
            tracker.path()

    return rate * _microseconds(each_second, np.split(ecg, 6))


def _vector_share() -> str:
    """Of the float32 multiplications in the machine code, on x86 or ARM."""
    # Code that came from the disk cache cannot be inspected.
    fresh = numba.njit(_recursion.run.signatures[0], error_model="numpy")(_recursion.run.py_func)
    code = fresh.inspect_asm(fresh.signatures[0])
    vector = re.findall(r"\t(?:v?(?:mul|fn?m(?:add|sub)\d+)ps\t|fm(?:ul|la|ls)\S*\t?.*\.4s)", code)
    scalar = re.findall(r"\t(?:v?(?:mul|fn?m(?:add|sub)\d+)ss\t|fm(?:ul|add|sub)\ts)", code)
    return f"{len(vector)} of {len(vector) + len(scalar)}"


def measure() -> Iterator[tuple[str, str, str]]:
    for particles in PARTICLES:
        ours, theirs = _filter_times(particles)
        yield (
            f"Fast MAM-PF, {particles:,} particles, 5 harmonics, each sample",
            f"{ours:.1f} µs ({theirs / ours:.0f} times as fast)",
            f"NumPy: {theirs:,.0f} µs",
        )
    yield "Fast MAM-PF, float32 multiplications that are vector instructions", _vector_share(), ""
    yield "Heart tracker with its front end, each second of ECG", f"{_live_time():.0f} µs", ""
