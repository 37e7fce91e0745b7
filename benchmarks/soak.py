"""24 hours of stream time through every default estimator: is memory flat, and does anything drift?

    python benchmarks/soak.py [--hours 24]

One bed with a channel of each kind repeats the same ten minutes of signal, so every hour should
give the same figures. It is checkpointed as in the service but never restored, which could hide
a leak.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import orjson
import psutil

from pulsetrace import Chunk, simulate
from pulsetrace._stamped_chunk import StampedChunk
from pulsetrace_service._runtime import EngineSettings, Interest
from pulsetrace_service._runtime.entries import CommandEntry
from pulsetrace_service._runtime.hosted_bed import HostedBed
from pulsetrace_service._runtime.records import BedRecord

LOOP_S, STEP_S, CHECKPOINT_S = 600, 2, 60
MOST_DRIFT = 0.01
MOST_GROWTH_MB = 5.0
FIELDS = {
    "rate": ("bpm", "tracked_hz"),
    "bed_rate": ("bpm",),
    "beat": ("rr_ms",),
    "quality": ("quality",),
    "hrv": ("lf", "hf", "rmssd", "sdnn"),
    "spectrum": ("power",),
    "breathing": ("per_min",),
    "pressure": ("systolic", "mean", "ppv", "pulse_amplitude"),
    "coherence": ("coherence",),
}

Figures = dict[str, float]


def _loop() -> tuple[dict[str, tuple[float, np.ndarray]], np.ndarray]:
    """The rate and samples of each waveform, and the beat times."""
    beats, noise = simulate.beat_times(LOOP_S), np.random.default_rng(0)
    t = np.arange(LOOP_S * 200) / 200
    alpha = 20 * np.sin(2 * np.pi * 10 * t) + noise.normal(0, 10, t.size)
    return {
        "ecg": (250, simulate.ecg(beats, LOOP_S, 250)),
        "ppg": (125, simulate.ppg(beats, LOOP_S, 125)),
        "abp": (125, simulate.pressure(LOOP_S, 125, beats=beats)),
        "icp": (125, simulate.pressure(LOOP_S, 125, beats=beats, kind="icp")),
        "resp": (25, simulate.breathing(LOOP_S, 25)),
        "eeg": (200, alpha),
        "signal": (50, 1000 + alpha[::4]),
    }, beats[beats < LOOP_S]


def _steps() -> list[list[Chunk]]:
    waves, beats = _loop()
    intervals = 1000 * np.diff(beats, prepend=beats[-1] - LOOP_S)
    steps = []
    for start in range(0, LOOP_S, STEP_S):
        parts = {
            kind: (rate, samples[int(start * rate) : int((start + STEP_S) * rate)])
            for kind, (rate, samples) in waves.items()
        } | {"rr": (None, intervals[(beats >= start) & (beats < start + STEP_S)])}
        steps.append(
            [
                Chunk(bed="soak", channel=kind, kind=kind, rate=rate, samples=samples)
                for kind, (rate, samples) in parts.items()
            ]
        )
    return steps


def _hours(count: int) -> Iterator[tuple[Figures, int]]:
    """Each hour's mean of every figure, and the bytes of state at its end."""
    bed, steps = HostedBed(BedRecord(1, "soak"), EngineSettings()), _steps()
    bed.watch(frozenset([Interest(None, None)]))
    pairs = [["ecg:rr", "resp"], ["abp", "icp"]]
    bed.apply(CommandEntry("soak", {"do": "configure", "pairs": pairs}), 1)
    for _ in range(count):
        totals: dict[str, list[float]] = defaultdict(lambda: [0.0, 0])
        for number, chunks in enumerate(steps * (3600 // LOOP_S), 1):
            for chunk in chunks:
                for message in bed.apply(StampedChunk.of(chunk), bed.seq + 1):
                    _add(totals, message.slot, orjson.loads(message.json))
            if number * STEP_S % CHECKPOINT_S == 0:
                record, saved, _ = bed.checkpoint(bed.seq)
                bed.mark_stored(record)
        means = {name: total / known for name, (total, known) in totals.items()}
        yield means | {f"{name} count": it[1] for name, it in totals.items()}, len(saved.state)


def _add(totals: dict[str, list[float]], slot: str, update: dict) -> None:
    for field in FIELDS.get(update["type"], ()):
        if (value := update.get(field)) is not None:
            total = totals[" ".join(filter(None, [update["channel"], update["type"], slot, field]))]
            total[0] += sum(filter(None, value)) if isinstance(value, list) else value
            total[1] += 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=int, default=24, choices=range(3, 1000), metavar="N")
    hours = parser.parse_args().hours
    reference, first_mb, worst, growth = {}, 0.0, 0.0, 0.0
    print("hour  memory MB  state kB  largest change from hour 2")
    for hour, (figures, state) in enumerate(_hours(hours), 1):
        memory_mb = psutil.Process().memory_info().rss / 1e6
        if hour <= 2:  # the first holds the warm-up
            reference, first_mb = figures, memory_mb
        drift, name = max((abs(figures.get(it, 0) / reference[it] - 1), it) for it in reference)
        worst, growth = max(worst, drift), max(growth, memory_mb - first_mb)
        change = f"{drift:.3%} {name}" if hour > 2 else ""
        print(f"{hour:4}  {memory_mb:9.1f}  {state / 1e3:8.1f}  {change}", flush=True)
    print(f"{len(reference)} figures changed by at most {worst:.3%}; memory grew {growth:.1f} MB")
    sys.exit(0 if worst <= MOST_DRIFT and growth <= MOST_GROWTH_MB else "drift or growth too large")


if __name__ == "__main__":
    main()
