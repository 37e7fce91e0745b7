"""Scores each record with the package's network, and with the one fitted without it."""

from collections import Counter
from contextlib import contextmanager
from unittest import mock

import numpy as np
import wfdb

from benchmarks.accuracy.reference import SAME_BEAT_S, WINDOW_S, Reference, is_right, on_screen
from benchmarks.qrs_network.labels import FOLDS, with_folds
from benchmarks.tables import print_table
from pulsetrace import Chunk
from pulsetrace.beats import EcgDetector
from pulsetrace.beats._ecg import network
from pulsetrace.pipelines import BedPipeline

SETS = {"MIT-BIH": "mitdb", "Noisy ECG": "noise", "Noisy ECG with ectopy": "noise-ectopy"}
CLASSES = {"ventricular": list("VE"), "supraventricular": list("AaJS"), "paced": ["/"]}
UNJUDGED = list("FfQ")  # fusion and unclassifiable beats
THRESHOLDS = 0.5, 0.55, 0.6, 0.65, 0.7  # of the probability of a ventricular beat
STARTS_S = 0.0, 0.25, 0.55, 1.8, 7.1  # cut from the beginning of each record


@contextmanager
def using(weights):
    layers, history = network.layers(weights), network.history_weights(weights)
    with mock.patch.multiple(network, layers=lambda: layers, history_weights=lambda: history):
        yield


def folds_of(data):
    return {header.stem: fold for header, fold in with_folds(sorted(data.glob("mitdb/*.hea")))}


def score_record(header):
    record, reference = wfdb.rdrecord(str(header.with_suffix(""))), Reference.of(header)
    chunk = Chunk(
        bed="bed", channel="ECG", kind="ecg", rate=record.fs, samples=record.p_signal[:, 0]
    )
    updates = BedPipeline("bed", only=["rate", "beat"]).update(chunk)
    rates, beats = ([it for it in updates if it["type"] == kind] for kind in ("rate", "beat"))
    ends, truth = reference.windows()
    bpm, times = on_screen(rates, "bpm", ends), np.array([it["t"] for it in beats])
    right = is_right(bpm, truth)
    counts = Counter(windows=ends.size, right=right.sum(), wrong=(~right & np.isfinite(bpm)).sum())
    tracked = [on_screen(rates, "tracked_hz", ends - back) for back in range(int(WINDOW_S))]
    counts["tracker"] = is_right(60 * np.mean(tracked, axis=0), truth).sum()
    counts["matched"], counts["beats"] = reference.matched(times)
    marks = wfdb.rdann(str(header.with_suffix("")), "atr")
    classes = np.array([it["class"] for it in beats])
    for name in CLASSES:
        counts[name, "hit"], counts[name, "true"], counts[name, "called"] = score_class(
            marks, reference, name, times[classes == name]
        )
    return counts


def score_class(marks, reference, name, called):
    """How many beats were rightly given a class, truly have it, and were given it."""
    marked = marks.sample / marks.fs
    unjudged = marked[np.isin(marks.symbol, UNJUDGED)]
    called = called[np.abs(called[:, None] - unjudged).min(axis=1, initial=np.inf) > SAME_BEAT_S]
    true = Reference(marked[np.isin(marks.symbol, CLASSES[name])], reference.doubtful)
    return true.matched(called)[0] // 2, true.usable(true.beats).size, true.usable(called).size


def report_thresholds(data, weights):
    """Print the cross-validated ventricular figures at each threshold, over several starts."""
    folds, counts = folds_of(data), np.zeros((len(THRESHOLDS), len(STARTS_S), 3))
    for header in sorted(data.glob("mitdb/*.hea")):
        name, reference = str(header.with_suffix("")), Reference.of(header)
        record, marks = wfdb.rdrecord(name), wfdb.rdann(name, "atr")
        for column, start in enumerate(STARTS_S):
            with using(weights[folds[header.stem]]):
                samples = record.p_signal[round(start * record.fs) :, 0]
                beats = EcgDetector(record.fs).classify(samples)
            times, chances = np.array([(it.t + start, it.p_ventricular) for it in beats]).T
            for row, threshold in enumerate(THRESHOLDS):
                called = times[chances > threshold]
                counts[row, column] += score_class(marks, reference, "ventricular", called)
    shares = 100 * counts[..., :1] / counts[..., 1:]
    rows = (
        (
            f"{threshold:.2f}",
            *(f"{it.mean():.1f} ({it.min():.1f} to {it.max():.1f})" for it in row.T),
        )
        for threshold, row in zip(THRESHOLDS, shares, strict=True)
    )
    print_table(("Threshold", "Found %", "Right %"), rows)


def _row(name, counts):
    def share(part, whole, digits=1):
        return f"{100 * counts[part] / counts[whole]:.{digits}f}"

    classes = (
        f"{share((it, 'hit'), (it, 'true'))}, {share((it, 'hit'), (it, 'called'))}"
        if counts[it, "hit"]
        else ""
        for it in CLASSES
    )
    return (
        name,
        share("right", "windows"),
        share("wrong", "windows", 2),
        share("matched", "beats", 2),
        share("tracker", "windows"),
        *classes,
    )


def report(data, weights):
    """Print the table. `weights` holds the path of each fold's network."""
    folds, rows = folds_of(data), []
    for name, folder in SETS.items():
        for way, paths in (("cross-validated", weights), ("in-sample", [network.WEIGHTS] * FOLDS)):
            counts = Counter()
            for header in sorted(data.glob(f"{folder}/*.hea")):
                with using(paths[folds[header.stem[:3]]]):
                    counts.update(score_record(header))
            rows.append(_row(f"{name}, {way}", counts))
    columns = "Set", "Rate right %", "Shown and wrong %", "Beat F1 %", "Tracker alone %"
    print_table((*columns, *map(str.capitalize, CLASSES)), rows)
