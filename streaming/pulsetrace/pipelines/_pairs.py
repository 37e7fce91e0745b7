"""Routes each channel's values to the pairs that it is part of."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pulsetrace._errors import SettingsError
from pulsetrace.pipelines._channel import Channel
from pulsetrace.pipelines._coherence import Pairing
from pulsetrace.pipelines._settings import ChannelSettings
from pulsetrace.pipelines._tick import CARDIAC_KINDS, Series, Source, Tick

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
        # A pairing is made once both of its channels exist.
        self._pairings: dict[tuple[str, str], Pairing | None] = dict.fromkeys(pairs)

    def connect(
        self, channels: Mapping[str, Channel], changed: Mapping[str, ChannelSettings], keep: "Pairs"
    ) -> None:
        """Make the pairings that can be made, taking over from `keep` those that are unchanged."""
        made = {}
        for pair in self._pairings:
            first, second = (_resolve(side, channels) for side in pair)
            if first is None or second is None:
                continue
            kept = None if first[0] in changed else keep._pairings.get(pair)
            options = changed.get(first[0], channels[first[0]].settings).coherence
            made[pair] = kept or Pairing(first[1], second[1], options)
        self._pairings.update(made)

    def update(
        self, name: str, tick: Tick, channels: Mapping[str, Channel]
    ) -> Iterator[tuple[str, dict[str, Any]]]:
        """The channel and fields of each coherence update, timed on the first channel's clock."""
        for pair, pairing in self._pairings.items():
            if pairing is None:
                continue
            sides = [found for side in pair if (found := _resolve(side, channels))]
            first, offset = sides[0][0], channels[name].offset
            for side, (channel, source) in enumerate(sides):
                if channel != name:
                    continue
                whole = Series(tick.start, source.rate, tick.samples)
                series = tick.rr_series if source.kind == "rr" and tick.rr_series else whole
                if source.kind == "rr" and series is whole:
                    series = Series(tick.end, 1.0, tick.samples[:0])
                series = series._replace(start=series.start + offset)
                for fields in pairing.update(side, series, tick.end + offset):
                    fields["t"] -= channels[first].offset
                    fields["at"] -= channels[first].offset
                    yield first, {"with": pair[1], "pair": list(pair), **fields}

    def save(self) -> Saved:
        return [(*pair, it and it.save()) for pair, it in self._pairings.items()]

    @classmethod
    def restored(cls, saved: Saved, channels: Mapping[str, Channel]) -> "Pairs":
        pairs = cls([(first, second) for first, second, _ in saved])
        pairs.connect(channels, {}, keep=pairs)
        for first, second, state in saved:
            if state is not None and (pairing := pairs._pairings[first, second]):
                pairing.restore(state)
        return pairs


def _resolve(side: str, channels: Mapping[str, Channel]) -> tuple[str, Source] | None:
    """The channel that one side of a pair names, and what it contributes."""
    if side in channels:
        return side, channels[side].source
    name = side.removesuffix(RR_SUFFIX)
    if name in channels and channels[name].source.kind in (*CARDIAC_KINDS, "rr"):
        return name, _RR_SOURCE
    return None
