"""Routes each channel's values to the pairs that it is part of."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pulsetrace._errors import SettingsError
from pulsetrace.pipelines._channel import Channel
from pulsetrace.pipelines._coherence import HalfPairing, Pairing
from pulsetrace.pipelines._settings import ChannelSettings
from pulsetrace.pipelines._tick import CARDIAC_KINDS, RR_SERIES_HZ, Series, Source, Tick

MAX_PAIRS = 8
RR_SUFFIX = ":rr"
_RR_SOURCE = Source("rr", 0.0, "ms")

Saved = list[tuple[str, str, bytes | None]]


class Pairs:
    def __init__(self, pairs: Sequence[tuple[str, str]]) -> None:
        if len(pairs) > MAX_PAIRS:
            raise SettingsError(f"a bed takes at most {MAX_PAIRS} pairs")
        if any(len(pair) != 2 or pair[0] == pair[1] for pair in pairs):
            raise SettingsError("a pair names two different channels")
        self._pairings: dict[tuple[str, str], Pairing | HalfPairing] = {
            (first, second): HalfPairing() for first, second in pairs
        }

    def connect(
        self, channels: Mapping[str, Channel], changed: Mapping[str, ChannelSettings], keep: "Pairs"
    ) -> None:
        """Make the pairings that can be made, taking over from `keep` those that are unchanged."""
        made: dict[tuple[str, str], Pairing | HalfPairing] = {}
        for pair, fresh in self._pairings.items():
            made[pair] = kept = keep._pairings.get(pair, fresh)
            first, second = (_resolve(side, channels) for side in pair)
            if first is None or second is None:
                continue
            before = channels[first[0]].settings
            options = changed.get(first[0], before).coherence
            if isinstance(kept, HalfPairing) or options != before.coherence:
                made[pair] = pairing = Pairing(first[1], second[1], options)
                if isinstance(kept, HalfPairing):
                    kept.hand_to(pairing)
        self._pairings = made

    def update(
        self, name: str, tick: Tick, channels: Mapping[str, Channel]
    ) -> Iterator[tuple[str, dict[str, Any]]]:
        """The channel and fields of each coherence update, timed on the first channel's clock."""
        for pair, pairing in self._pairings.items():
            sides = [_resolve(side, channels) for side in pair]
            for side, found in enumerate(sides):
                if found is None or found[0] != name:
                    continue
                offset = channels[name].offset
                series = _series(tick, found[1], offset)
                for fields in pairing.update(side, series, tick.end + offset):
                    first = (sides[0] or found)[0]
                    fields["t"] -= channels[first].offset
                    fields["at"] -= channels[first].offset
                    yield first, {"with": pair[1], "pair": list(pair), **fields}

    def save(self) -> Saved:
        return [(*pair, pairing.save()) for pair, pairing in self._pairings.items()]

    @classmethod
    def restored(cls, saved: Saved, channels: Mapping[str, Channel]) -> "Pairs":
        pairs = cls([(first, second) for first, second, _ in saved])
        pairs.connect(channels, {}, keep=pairs)
        for first, second, state in saved:
            if state is not None:
                pairs._pairings[first, second].restore(state)
        return pairs


def _series(tick: Tick, source: Source, offset: float) -> Series:
    """What a tick adds to one side of a pair, on the bed's clock."""
    if source.kind != "rr":
        return Series(tick.start + offset, source.rate, tick.samples)
    start, rate, values = tick.rr_series or Series(tick.end, RR_SERIES_HZ, tick.samples[:0])
    return Series(start + offset, rate, values)


def _resolve(side: str, channels: Mapping[str, Channel]) -> tuple[str, Source] | None:
    """The channel that one side of a pair names, and what it contributes."""
    if side in channels:
        return side, channels[side].source
    name = side.removesuffix(RR_SUFFIX)
    if name in channels and channels[name].source.kind in (*CARDIAC_KINDS, "rr"):
        return name, _RR_SOURCE
    return None
