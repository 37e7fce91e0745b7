"""The pipeline of one bed: chunks in, updates out."""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

from pulsetrace._chunk import Chunk
from pulsetrace._errors import ChunkError, SettingsError, StateError
from pulsetrace._source import Source, check_continues, source_of
from pulsetrace._state import Stateful
from pulsetrace._updates import BED_CHANNEL, Update
from pulsetrace.pipelines._bed_rate import BedRate
from pulsetrace.pipelines._channel import Channel
from pulsetrace.pipelines._pairs import Pairs, Saved
from pulsetrace.pipelines._settings import ChannelSettings, channel_settings
from pulsetrace.pipelines._tick import Tick
from pulsetrace.pipelines._timeline import Span

EVERY_CHANNEL = "*"
# Without `time`, channels that start this close together are taken to share their first sample.
SAME_START_S = 30.0
_SLOWEST_BEATS_HZ = 0.5  # bounds the time that a number of intervals covers

Settings = Mapping[str, Mapping[str, Any]]

_log = logging.getLogger("pulsetrace")


class BedPipeline(Stateful):
    """Every estimator of one bed. Channels are created by their first chunk.

    `settings` maps a channel's name, or "*" for all, to values such as {"heart.neonatal": True}.
    `pairs` names the channels whose coherence is wanted; "II:rr" is the RR series of channel II.
    `only` limits the types of update returned, and spares the work of building the rest. Restore a
    saved pipeline with the same `only`, or its channels may warm up again.
    """

    def __init__(
        self,
        bed: str,
        *,
        settings: Settings | None = None,
        pairs: Sequence[tuple[str, str]] = (),
        only: Collection[str] | None = None,
    ) -> None:
        self._bed = bed
        self._wanted = None if only is None else frozenset(only)
        # The bed's rate is made from its channels' rates, asked for or not.
        self._built = None if only is None else frozenset({*only, *["rate"] * ("bed_rate" in only)})
        self._on_span: Callable[[str, Source, Span], None] | None = None
        self._channels: dict[str, Channel] = {}
        self._values: dict[str, dict[str, Any]] = {}
        self._epoch: float | None = None  # Unix time of zero on the bed's clock
        self._rate = BedRate()
        self._pairs = Pairs(())
        self.configure(settings=settings or {}, pairs=pairs)

    def update(self, chunk: Chunk) -> list[Update]:
        """The updates that this chunk completes. A refused chunk changes nothing."""
        channel = self._channels.get(chunk.channel)
        if channel is not None:
            check_continues(channel.source, chunk)
        if not chunk.samples.size:
            return []
        channel = channel or self._open(chunk)
        return self._run(chunk.channel, channel.timeline.place(chunk))

    def flush(self) -> list[Update]:
        """Stop waiting for chunks that are missing by `index`, and run those held behind them."""
        updates = []
        for name, channel in self._channels.items():
            updates += self._run(name, channel.timeline.flush())
        return updates

    def configure(self, *, settings: Settings, pairs: Sequence[tuple[str, str]] = ()) -> None:
        """Replace the settings and pairs. A channel whose settings change warms up again."""
        values = {name: dict(changes) for name, changes in settings.items()}
        for name in values:
            _settings_of(values, name)
        new_pairs = Pairs(pairs)
        changed = {}
        for name, channel in self._channels.items():
            if (new := _settings_of(values, name)) != channel.settings:
                changed[name] = Channel(
                    channel.source, new, self._built
                ).settings  # may refuse this source
        new_pairs.connect(self._channels, changed, keep=self._pairs)
        self._values, self._pairs = values, new_pairs
        for name, new in changed.items():
            channel = self._channels[name]
            channel.settings = new
            channel.restart(channel.timeline.t)

    def _now(self) -> float:
        """How far the furthest channel has come, on the bed's clock."""
        return max((it.offset + it.timeline.t for it in self._channels.values()), default=0.0)

    def _open(self, chunk: Chunk) -> Channel:
        try:
            channel = Channel(
                source_of(chunk), _settings_of(self._values, chunk.channel), self._built
            )
            self._pairs.connect(self._channels | {chunk.channel: channel}, {}, keep=self._pairs)
        except SettingsError as error:
            raise ChunkError("channel", f"its settings do not suit it: {error}") from None
        now = self._now()
        if chunk.time is not None and self._epoch is not None:
            channel.offset = chunk.time - self._epoch
        elif now > SAME_START_S + chunk.samples.size / (chunk.rate or _SLOWEST_BEATS_HZ):
            channel.offset = now
        if chunk.time is not None and self._epoch is None:
            self._epoch = chunk.time - channel.offset
        self._channels[chunk.channel] = channel
        return channel

    def _run(self, name: str, spans: list[Span]) -> list[Update]:
        channel = self._channels[name]
        updates: list[Update] = []
        for span in spans:
            if self._on_span is not None:
                self._on_span(name, channel.source, span)
            if (gap := span.gap) is not None:
                updates.append(self._update("gap", name, span.t - gap, span.t, seconds=gap))
            chunk_s = span.samples.size / (channel.source.rate or 1.0)
            for tick in channel.run(span):
                updates += self._publish(name, tick, chunk_s)
        if self._wanted is None:
            return updates
        return [update for update in updates if update["type"] in self._wanted]

    def _publish(self, name: str, tick: Tick, chunk_s: float) -> Iterator[Update]:
        """A tick's own updates, and those of the bed that follow from them."""
        channel = self._channels[name]
        for update in tick.updates:
            update["bed"], update["channel"] = self._bed, name
            yield update
            if update["type"] == "rate" and tick.wants("bed_rate"):
                kind = channel.source.kind
                for fields in self._rate.observe(update, kind, channel.offset, chunk_s):
                    yield self._update("bed_rate", BED_CHANNEL, **fields)
        for first, fields in self._pairs.update(name, tick, self._channels):
            yield self._update("coherence", first, **fields)

    def _update(self, kind: str, channel: str, t: float, at: float, **fields: Any) -> Update:
        return {"type": kind, "bed": self._bed, "channel": channel, "t": t, "at": at, **fields}

    # Channels and pairs are made on the fly, so each is saved with what it takes to make it again.
    def _export(self) -> dict[str, Any]:
        return {
            "settings": self._values,
            "epoch": self._epoch,
            "rate": self._rate,
            "channels": {
                name: (tuple(it.source), it.offset, it.timeline.save(), it.save())
                for name, it in self._channels.items()
            },
            "pairs": self._pairs.save(),
        }

    def _import(self, fields: dict[str, Any]) -> None:
        """Estimators whose state another release laid out differently warm up again."""
        self._values, self._epoch, self._channels = fields["settings"], fields["epoch"], {}
        for name, (source, offset, timeline, saved) in fields["channels"].items():
            channel = Channel(Source(*source), _settings_of(self._values, name), self._built)
            try:
                channel.restore(saved)
            except StateError as error:
                _log.warning("channel %r of bed %r warms up again: %s", name, self._bed, error)
                channel.offset = offset
                channel.timeline.restore(timeline)
                channel.restart(channel.timeline.t)
            self._channels[name] = channel
        try:
            self._pairs = Pairs.restored(fields["pairs"], self._channels)
        except StateError:
            unsaved: Saved = [(first, second, None) for first, second, _ in fields["pairs"]]
            self._pairs = Pairs.restored(unsaved, self._channels)


def _settings_of(values: Settings, name: str) -> ChannelSettings:
    return channel_settings({**values.get(EVERY_CHANNEL, {}), **values.get(name, {})})
