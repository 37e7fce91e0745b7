"""Accuracy of HRV under tilt, of breathing rate, and of pulse pressure variation."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import wfdb

from pulsetrace import Chunk, simulate
from pulsetrace.pipelines import BedPipeline

BREATH_WINDOW_S = 30.0
BREATH_START_S = 40.0
TILT_SETTLE_S = 45.0
BIDMC_CHANNELS = {"resp": "RESP", "ecg": "II", "ppg": "PLETH"}


def run(samples, kind, rate, only):
    pipeline = BedPipeline("bed", only=[only])
    return pipeline.update(Chunk(bed="bed", channel=kind, kind=kind, rate=rate, samples=samples))


def series(updates, field):
    """Times and values, with NaN for null."""
    return np.array([[u["at"], u[field]] for u in updates], dtype=float).T


def tilt(data: Path):
    """The record's `hrv` updates, its upright spans, and when its ECG is lost."""
    record = str(data / "tilt" / "12726")
    beats, marks = wfdb.rdann(record, "wqrs"), wfdb.rdann(record, "anI")
    updates = run(np.diff(beats.sample, prepend=0) * 1000 / beats.fs, "rr", None, "hrv")
    notes = list(zip(marks.sample / beats.fs, marks.aux_note, strict=True))

    def times(*openings):
        return [t for t, note in notes if note.startswith(openings)]

    rising = times("Initiate slow tilt up", "Initiate rapid tilt up", "Stand up")
    up = times("Conclude slow tilt up", "Conclude rapid tilt up", "Stand up")
    down = times("Initiate slow tilt down", "Initiate rapid tilt down", "Transition back")
    return updates, list(zip(rising, up, down, strict=True)), times("Lost ECG")[0]


def upright_hf_shares(updates, spans):
    """Median HF in each upright span, over that of the two supine minutes before it."""
    t, hf = series(updates, "hf")
    return [
        np.nanmedian(hf[(t > up + TILT_SETTLE_S) & (t < down)])
        / np.nanmedian(hf[(t > rising - 120) & (t < rising)])
        for rising, up, down in spans
    ]


def around_lost_ecg(updates, lost):
    """Seconds withheld in the next 2 min, and their highest HF over that of the 2 min before."""
    t, hf = series(updates, "hf")
    before, after = hf[(t > lost - 120) & (t < lost)], hf[(t >= lost) & (t < lost + 120)]
    return int(np.isnan(after).sum()), np.nanmax(after) / np.nanmax(before)


def marked_rate(record: Path, times):
    """Breaths a minute over the window before each time, averaged over the two annotators."""
    table = np.genfromtxt(f"{record}_breaths.csv", delimiter=",", skip_header=1) / 125
    rates = []
    for column in table.T:
        marks = np.unique(column[np.isfinite(column)])
        last = np.searchsorted(marks, times) - 1
        first = np.minimum(np.searchsorted(marks, times - BREATH_WINDOW_S), last)
        seconds = np.where(last > first, marks[last] - marks[first], np.nan)
        rates.append(60 * (last - first) / seconds)
    return np.mean(rates, axis=0)


def breathing_errors(record: Path, kind: str):
    """The error of each second's rate in a BIDMC record; NaN where none was shown."""
    carrier = "ecg" if kind == "rr" else kind
    wave = wfdb.rdrecord(str(record), channel_names=[BIDMC_CHANNELS[carrier]])
    samples, rate = wave.p_signal[:, 0], wave.fs
    if kind == "rr":  # what a strap would send: the intervals of the ECG, and nothing else
        beats = [u["t"] for u in run(samples, "ecg", rate, "beat")]
        samples, rate = 1000 * np.diff(beats, prepend=0), None
    updates = run(samples, kind, rate, "breathing")
    t, shown = series(updates, "per_min")
    truth = marked_rate(record, t)
    return np.abs(shown - truth)[(t >= BREATH_START_S) & np.isfinite(truth)]


def ppv_error(ppv, bpm, breathing_hz, seed):
    """Mean absolute error in points over a simulated minute, after a minute to settle."""
    wave = simulate.pressure(120, 125, bpm=bpm, breathing_hz=breathing_hz, ppv=ppv, seed=seed)
    t, shown = series(run(wave, "abp", 125, "pressure"), "ppv")
    return np.abs(shown[t > 60] - ppv).mean()


def measure(data: Path) -> Iterator[tuple[str, str]]:
    if (data / "tilt").is_dir():
        yield from _tilt_figures(data)
    marks = sorted((data / "bidmc").glob("*_breaths.csv"))
    if records := [it.with_name(it.name.removesuffix("_breaths.csv")) for it in marks]:
        yield from _breathing_figures(records)
    yield from _ppv_figures()


def _tilt_figures(data: Path) -> Iterator[tuple[str, str]]:
    updates, spans, lost = tilt(data)
    shares = ", ".join(f"{share:.0%}" for share in upright_hf_shares(updates, spans))
    yield "Tilt: upright HF as a share of supine, each period", shares
    withheld, peak = around_lost_ecg(updates, lost)
    yield "Tilt: HRV withheld in the 2 min after the ECG is lost", f"{withheld} s"
    yield "Tilt: highest HF then, over the highest of the 2 min before", f"{peak:.2f}"


def _breathing_figures(records: list[Path]) -> Iterator[tuple[str, str]]:
    for kind in (*BIDMC_CHANNELS, "rr"):
        errors = np.concatenate([breathing_errors(record, kind) for record in records])
        yield (
            f"Breathing rate from {kind}: mean absolute error",
            f"{np.nanmean(errors):.2f} a minute, shown {np.isfinite(errors).mean():.0%} of seconds",
        )


def _ppv_figures() -> Iterator[tuple[str, str]]:
    cases = [
        (ppv, bpm, hz)
        for ppv in (2, 8, 15, 25)
        for bpm, hz in ((60, 0.2), (70, 0.25), (90, 0.15), (120, 0.4))
    ]
    errors = [ppv_error(*case, seed) for seed, case in enumerate(cases)]
    yield (
        "PPV of 2 to 25 % on simulated pressure: mean absolute error",
        f"{np.mean(errors):.2f} points, worst case {np.max(errors):.2f}",
    )
