"""The newest update of each series of a bed, and the last two minutes of its spectra."""

from collections import deque
from collections.abc import Collection, Iterator

import orjson

from pulsetrace import Update, to_json
from pulsetrace._internal import on_show
from pulsetrace_service._runtime.blocks import Block, Series, pack_rows
from pulsetrace_service._runtime.messages import MARK, Message, Types, includes

# These are large, so only some are stored, and the rest stay arrays until someone reads them.
# A waveform's spectrum even stays a model until then.
BULKY_TYPES = frozenset({"spectrum", "coherence", "harmonics"})
_BULKY_KEPT = 120


def series_of(update: Update) -> Series:
    kind = update["type"]
    if kind == "spectrum":
        return update["channel"], kind, update["of"]
    if kind == "alarm":
        return update["channel"], kind, update["name"]
    if kind == "coherence":
        return update["channel"], kind, ",".join(update["pair"])
    return update["channel"], kind, ""


def saved_messages(bed: str, saved: bytes, types: Types) -> Iterator[Message]:
    """The messages in what `Latest.save` returned."""
    for channel, kind, slot, text in orjson.loads(saved):
        if includes(types, kind):
            yield Message(bed, channel, kind, slot, text.encode())


def _bulky_json(update: Update) -> bytes:
    # Imported here so that a gateway, which needs only the functions above, loads no estimators.
    from pulsetrace._internal.beds import complete_spectrum

    return to_json(complete_spectrum(update))


class Latest:
    def __init__(self, bed: str, saved: bytes = b"[]") -> None:
        self._bed = bed
        self._texts: dict[Series, bytes] = {}
        self._bulky: dict[Series, deque[Update]] = {}
        for _, channel, kind, slot, json in saved_messages(bed, saved, None):
            if kind in BULKY_TYPES:
                self.add_bulky((channel, kind, slot), orjson.loads(json))
            else:
                self._texts[channel, kind, slot] = json

    def add(self, series: Series, update: Update, json: bytes) -> None:
        kind = series[1]
        if (kind == MARK and update.get("deleted")) or (kind == "alarm" and not on_show(update)):
            self._texts.pop(series, None)
        else:
            self._texts[series] = json

    def add_bulky(self, series: Series, update: Update) -> float | None:
        """Returns the `t` of the update before."""
        kept = self._bulky.get(series)
        if kept is None:
            kept = self._bulky[series] = deque(maxlen=_BULKY_KEPT)
        before = kept[-1]["t"] if kept else None
        kept.append(update)
        return before

    def forget(self, types: Collection[str]) -> None:
        self._bulky = {key: kept for key, kept in self._bulky.items() if key[1] not in types}

    def alarms(self) -> list[tuple[str, str]]:
        """The channel and name of each standing alarm."""
        return [
            (channel, name)
            for (channel, kind, name), json in self._texts.items()
            if kind == "alarm" and orjson.loads(json)["state"] != "cleared"
        ]

    def messages(self, types: Types) -> list[Message]:
        texts = {key: it for key, it in self._texts.items() if includes(types, key[1])}
        for series, kept in self._bulky.items():
            if includes(types, series[1]):
                texts[series] = _bulky_json(kept[-1])
        return [Message(self._bed, *series, json) for series, json in texts.items()]

    def bulky_blocks(self, types: Types, seconds: float) -> list[Block]:
        blocks = []
        for series, kept in self._bulky.items():
            if includes(types, series[1]):
                since = kept[-1]["t"] - seconds
                rows = [(it["t"], 0.0, _bulky_json(it)) for it in kept if it["t"] >= since]
                blocks.append(pack_rows(series, rows, compress=False))
        return blocks

    def save(self) -> bytes:
        return orjson.dumps([(*it[1:4], it.json.decode()) for it in self.messages(None)])
