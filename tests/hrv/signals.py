"""Intervals with known truth."""

import numpy as np

from pulsetrace import simulate
from tests.support import run_pipeline


def tones(seconds, lf_ms=40.0, hf_ms=25.0, **options):
    """Intervals in ms; by default they hold 800 ms² of LF and 312.5 of HF."""
    options = {"bpm": 67, "jitter_ms": 3} | options
    return 1000 * np.diff(simulate.beat_times(seconds, lf_ms=lf_ms, hf_ms=hf_ms, **options))


def spoilt(rr, every=50):
    """Beats in turn premature, missed and split, with the total time kept."""
    out = list(rr)
    for n, at in enumerate(range(len(rr) - 10, 60, -every)):
        a, b = out[at : at + 2]
        out[at : at + 2] = ([0.65 * a, b + 0.35 * a], [a + b], [0.4 * a, 0.6 * a, b])[n % 3]
    return np.array(out)


def hrv_of(rr, only="hrv", **options):
    settings = {f"hrv.{name}": value for name, value in options.items()}
    return run_pipeline(rr, "rr", settings=settings, only=only.split(","))


def column(updates, field, start=0.0, end=np.inf):
    return np.array([u[field] for u in updates if start <= u["at"] < end], dtype=float)
