"""Fits the QRS network, and prints its cross-validated figures for docs/accuracy.md.

A first network learns from simulated signals and the shared records. A copy then learns without
each fold. The package's network starts from the copies' mean and learns from all records; the
copies go on without their folds, for validation. All then go on with fresh windows, and with both
sets in more noise. Last comes the regression on the history of a beat's shape.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np

from benchmarks.qrs_network import labels, validation
from benchmarks.qrs_network.fit import fit
from benchmarks.qrs_network.history import fit_history
from benchmarks.qrs_network.windows import Pool
from pulsetrace.beats._ecg.network import WEIGHTS

WINDOWS = 12_000, 14_000  # from each fold and from the shared records, in each round
# Each stage's steps, and its share of the full learning rates.
FIRST, COPY, FOLD = (2500, 1.0), (1500, 0.7), (3000, 0.6)
JOINED, LAST = (3000, 0.5), (12_000, 0.6)
FOLD_AGAIN, LAST_AGAIN = (4000, 0.5), (6000, 0.5)
FOLD_NOISY, LAST_NOISY = (1500, 0.25), (3000, 0.25)
NOISY_SHARE = 0.52  # of the windows, in the last round


def windows(data, work, round_):
    if round_ == len(WINDOWS):
        pools = [vars(windows(data, work, it)) for it in range(round_)]
        names = pools[0].keys() - {"noisy_share"}
        joined = {name: np.concatenate([it[name] for it in pools]) for name in names}
        return Pool(**joined, noisy_share=NOISY_SHARE)
    path = work / f"windows{round_}.npz"
    if not path.exists():
        recordings, noise = labels.recordings(data), labels.recorded_noise(data)
        np.savez(path, **vars(Pool.draw(recordings, noise, WINDOWS[round_], round_)))
    return Pool(**np.load(path))


def fit_all(data, work):
    each = range(labels.FOLDS)
    # A stage's name, its round, the folds that it leaves out, what it starts from, and its pace.
    stages = [
        ("first", 0, each, [], FIRST),
        *((f"copy{n}", 0, [n], ["first"], COPY) for n in each),
        ("joined", 0, [], [f"copy{n}" for n in each], JOINED),
        ("early", 0, [], ["joined"], LAST),
        *((f"early{n}", 0, [n], [f"copy{n}"], FOLD) for n in each),
        ("later", 1, [], ["early"], LAST_AGAIN),
        *((f"later{n}", 1, [n], [f"early{n}"], FOLD_AGAIN) for n in each),
        ("all", 2, [], ["later"], LAST_NOISY),
        *((f"fold{n}", 2, [n], [f"later{n}"], FOLD_NOISY) for n in each),
    ]
    for name, round_, left_out, starts, (steps, pace) in stages:
        if not (path := work / f"{name}.npz").exists():
            pool = windows(data, work, round_)
            rows = np.flatnonzero(~np.isin(pool.folds, left_out))
            fit(pool, rows, steps, [work / f"{it}.npz" for it in starts], pace, path)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.qrs_network", description=__doc__)
    parser.add_argument("data", type=Path, help="has mitdb, noise, noise-ectopy, icu, vf and bidmc")
    parser.add_argument("work", type=Path, help="keeps each finished stage, so a run can go on")
    parser.add_argument("--install", action="store_true", help="replace the package's weights")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    folds = [args.work / f"fold{fold}.npz" for fold in range(labels.FOLDS)]
    last = args.work / "all.npz"
    fit_all(args.data, args.work)
    fit_history(args.data, folds, last)
    if args.install:
        shutil.copyfile(last, WEIGHTS)
    validation.report(args.data, folds)
    validation.report_thresholds(args.data, folds)


if __name__ == "__main__":
    main()
