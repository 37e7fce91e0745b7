"""Reference beats, and how a series of rates or beats is held against them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb
from wfdb.io.annotation import is_qrs

WINDOW_S, STEP_S, SETTLE_S = 8.0, 2.0, 16.0
SAME_BEAT_S = 0.15
STALE_S = 3.0
FLUTTER_WAVE = "!"


@dataclass(frozen=True)
class Reference:
    beats: np.ndarray
    doubtful: list[tuple[float, float]]  # flutter, or no usable labels

    @classmethod
    def of(cls, header: Path) -> "Reference":
        extension = "atr" if header.with_suffix(".atr").exists() else "ref"
        labels = wfdb.rdann(
            str(header.with_suffix("")), extension, return_label_elements=["symbol", "label_store"]
        )
        times, symbols = labels.sample / labels.fs, np.array(labels.symbol)
        beat = np.array(is_qrs)[labels.label_store] & ~np.isin(symbols, [FLUTTER_WAVE, "x"])
        return cls(
            times[beat], list(zip(times[symbols == "["], times[symbols == "]"], strict=True))
        )

    def usable(self, times: np.ndarray, margin: float = 0.0) -> np.ndarray:
        spans = [(start <= times) & (times <= end + margin) for start, end in self.doubtful]
        return times[~np.any([times < SETTLE_S, *spans], axis=0)]

    def windows(self) -> tuple[np.ndarray, np.ndarray]:
        """When each window that can be judged ends, and its true rate."""
        ends = self.usable(np.arange(0, self.beats[-1], STEP_S), WINDOW_S)
        rates = mean_rates(self.beats, ends)
        return ends[np.isfinite(rates)], rates[np.isfinite(rates)]

    def matched(self, found: np.ndarray) -> tuple[int, int]:
        """Twice the beats that pair up, and the beats of both sides: F1 is their ratio."""
        truth, found = self.usable(self.beats), self.usable(np.sort(found))
        pairs = free = 0
        for beat in truth:
            free = max(free, int(np.searchsorted(found, beat - SAME_BEAT_S)))
            if free < found.size and found[free] <= beat + SAME_BEAT_S:
                pairs, free = pairs + 1, free + 1
        return 2 * pairs, truth.size + found.size


def mean_rates(beats: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """In bpm over the window before each end; NaN where it holds under three beats."""
    windows = (beats[(beats > end - WINDOW_S) & (beats <= end)] for end in ends)
    return np.array([60 / np.diff(it).mean() if it.size >= 3 else np.nan for it in windows])


def on_screen(updates: list[dict], field: str, times: np.ndarray) -> np.ndarray:
    """The value that a viewer had at each time; NaN if it was null or stale."""
    published = np.array([update["at"] for update in updates])
    values = np.array([update[field] for update in updates], dtype=float)
    last = np.searchsorted(published, times, "right") - 1
    return np.where((last >= 0) & (times - published[last] <= STALE_S), values[last], np.nan)


def is_right(bpm: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The tolerance that bedside monitors state: 5 bpm or 10 %, whichever is more."""
    return np.abs(bpm - truth) <= np.maximum(5, truth / 10)
