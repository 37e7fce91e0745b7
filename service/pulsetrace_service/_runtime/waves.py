"""Waveforms for display, thinned to each stretch's lowest and highest sample so peaks survive."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pulsetrace import to_json
from pulsetrace._internal import Floats

DISPLAY_HZ = 256.0
_LOWEST, _HIGHEST = (np.array(sign * np.finfo(np.float32).max, float) for sign in (-1, 1))


def group_size(rate: float) -> int:
    """How many samples give way to each low and high pair; 1 keeps them all."""
    return 1 if rate <= DISPLAY_HZ else math.ceil(2 * rate / DISPLAY_HZ)


def envelope(samples: Floats, group: int) -> Floats:
    """The two extremes of each `group` samples, in the order that they came."""
    groups = np.full((-(-samples.size // group), group), np.nan)
    groups.ravel()[: samples.size] = samples
    unknown = ~np.isfinite(groups)
    lowest = np.where(unknown, np.inf, groups).argmin(axis=1)
    highest = np.where(unknown, -np.inf, groups).argmax(axis=1)
    picks = np.stack([np.minimum(lowest, highest), np.maximum(lowest, highest)], axis=1)
    return np.take_along_axis(groups, picks, axis=1).ravel()


def wave_json(
    bed: str,
    channel: str,
    source: Mapping[str, Any],
    zero: float | None,
    t: float,
    rate: float | None,
    samples: Floats,
    at: float,
) -> bytes:
    """`zero` is the Unix time at which the channel's clock reads 0."""
    return to_json(
        {
            "type": "wave",
            "bed": bed,
            "channel": channel,
            "t": t,
            "at": at,
            "time": None if zero is None else round(1000 * (zero + t)) / 1000,
            "kind": source["kind"],
            "unit": source["unit"],
            "rate": rate,
            "samples": samples,
        }
    )


class WaveStream:
    """Turns one channel's spans into `wave` messages that join up exactly.

    `before` holds the last samples that came before the first span, as bytes.
    """

    def __init__(
        self, bed: str, channel: str, source: Mapping[str, Any], before: bytes = b""
    ) -> None:
        self._names = bed, channel, source
        self._rate: float = source["rate"]
        self._group = group_size(self._rate)
        self._rest: Floats = np.frombuffer(before)
        self._next = 0  # the number of the next sample, if known

    def message(
        self, t: float, samples: Floats, zero: float | None, stretch: float = 1.0, *, follows: bool
    ) -> bytes | None:
        group, rate = self._group, self._rate / stretch
        # Under drift a time no longer tells a sample's number, so that is counted.
        first = self._next if follows and self._next else round(t * rate)
        self._next = first + samples.size
        drift = t - first / rate if abs(t * rate - first) > 1e-3 else 0.0
        if group > 1:
            # Groups lie on a grid of sample numbers, so a span's last few wait for the next.
            lead = np.full(first % group, np.nan)
            if known := min(lead.size, self._rest.size) * follows:
                lead[-known:] = self._rest[-known:]
            samples, first = np.concatenate([lead, samples]), first - lead.size
            whole = samples.size - samples.size % group
            samples, self._rest = samples[:whole], samples[whole:].copy()
        if not samples.size:
            return None
        at = drift + (first + samples.size - 1) / rate
        shown, shown_rate = (
            (envelope(samples, group), 2 * rate / group) if group > 1 else (samples, rate)
        )
        # Single precision halves the text, and no screen can tell.
        single: Any = np.minimum(np.maximum(shown, _LOWEST), _HIGHEST).astype(np.float32)
        return wave_json(*self._names, zero, drift + first / rate, shown_rate, single, at)
