"""A bed's pipeline with its alarms and marks. `analyze` and every kind of worker run this."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict
from typing import Any

from pulsetrace import Chunk, SettingsError, Update
from pulsetrace._state import Stateful
from pulsetrace._updates import BED_CHANNEL
from pulsetrace.pipelines import BedPipeline
from pulsetrace.pipelines._settings import with_values
from pulsetrace.pipelines._tick import Source
from pulsetrace.pipelines._timeline import Span
from pulsetrace_service._alarms.board import Alarm
from pulsetrace_service._alarms.conditions import DEVICE_SILENT, WATCHED_TYPES, Conditions
from pulsetrace_service._alarms.limits import AlarmLimits


class Monitor(Stateful):
    """The same chunks and commands, in the same order, always give the same updates.

    `only` limits the types returned. `on_span` is told of samples as they take their final place.
    """

    def __init__(
        self,
        bed: str,
        *,
        only: Collection[str] | None = None,
        on_span: Callable[[str, Source, Span], None] | None = None,
    ) -> None:
        self.bed = bed
        self._only = None if only is None else frozenset(only)
        self._alarming = only is None or "alarm" in only
        needed = None if only is None else {*only, *(WATCHED_TYPES if self._alarming else ())}
        self._pipeline = BedPipeline(bed, only=needed)
        self._pipeline._on_span = on_span
        self._conditions = Conditions()
        self._pairs: list[list[str]] = []
        self._audio_paused_until: float | None = None

    @property
    def waiting(self) -> bool:
        """Whether chunks are held behind a missing one, which the "flush" command gives up on."""
        return any(it.timeline.waiting for it in self._pipeline._channels.values())

    @property
    def duplicates(self) -> int:
        """Samples dropped as repeated or too late."""
        return sum(it.timeline.duplicates for it in self._pipeline._channels.values())

    def update(self, chunk: Chunk) -> list[Update]:
        """Raises `ChunkError`, and then nothing has changed."""
        updates = self._pipeline.update(chunk)
        board = self._conditions.board
        if board.standing(chunk.channel, DEVICE_SILENT.name):
            board.clear(chunk.channel, DEVICE_SILENT.name, self._clocks()[chunk.channel])
        return self._with_alarms(updates)

    def apply(self, command: Mapping[str, Any]) -> list[Update]:
        """Carry out one command. Raises `SettingsError`, and then nothing has changed.

        {"do": "configure", "settings"?, "pairs"?, "alarm_limits"?}  replaces each part given
        {"do": "acknowledge", "name"?, "channel"?}
        {"do": "pause_audio", "seconds", "time"}  `time` is now, in Unix time; 0 seconds resumes
        {"do": "mark", "text", "time", "t"?}  `t` is on the bed's clock, by default the present
        {"do": "flush"}
        {"do": "silent", "channel"}  raises `device_silent`; the channel's next chunk clears it
        {"do": "technical", "name", "message", "active"}  a fault of the service, such as disk_full
        """
        board, clocks = self._conditions.board, self._clocks()
        now = clocks[BED_CHANNEL]
        updates: list[Update] = []
        match command["do"]:
            case "configure":
                self._configure(command)
            case "acknowledge":
                board.acknowledge(command.get("name"), command.get("channel"), clocks)
            case "pause_audio":
                until = command["time"] + command["seconds"] if command["seconds"] else None
                self._audio_paused_until = until
                updates.append(self._update("audio", now, now, paused_until=until))
            case "mark":
                t = now if command.get("t") is None else command["t"]
                text, time = command["text"], command.get("time")
                updates.append(self._update("mark", t, now, text=text, time=time))
            case "flush":
                updates = self._pipeline.flush()
            case "silent":
                if (channel := command["channel"]) in clocks:
                    board.judge(DEVICE_SILENT, channel, clocks[channel], True)
            case "technical":
                alarm = Alarm(command["name"], "high", "technical", command["message"])
                board.judge(alarm, BED_CHANNEL, now, bool(command["active"]))
            case other:
                raise SettingsError(f"unknown command {other!r}")
        return self._with_alarms(updates)

    def describe(self) -> dict[str, Any]:
        return {
            "bed": self.bed,
            "t": self._pipeline._now(),
            "sources": {
                name: {**it.source._asdict(), "rate": it.source.rate or None}
                | {"t": it.timeline.t, "offset": it.offset}
                for name, it in self._pipeline._channels.items()
            },
            "settings": self._pipeline._values,
            "pairs": self._pairs,
            "alarm_limits": asdict(self._conditions.settings),
            "audio_paused_until": self._audio_paused_until,
        }

    def _configure(self, command: Mapping[str, Any]) -> None:
        limits = self._conditions.settings
        if (values := command.get("alarm_limits")) is not None:
            limits = with_values(AlarmLimits(), values, "alarms")
        settings, pairs = command.get("settings"), command.get("pairs")
        pairs = self._pairs if pairs is None else [list(pair) for pair in pairs]
        self._pipeline.configure(
            settings=self._pipeline._values if settings is None else settings,
            pairs=[tuple(pair) for pair in pairs],  # type: ignore[misc]
        )
        self._conditions.settings, self._pairs = limits, pairs

    def _with_alarms(self, updates: list[Update]) -> list[Update]:
        merged = self._alarm_changes()
        for update in updates:
            merged.append(update)
            if self._alarming and update["type"] in WATCHED_TYPES:
                self._observe(update)
                merged += self._alarm_changes()
        return merged if self._only is None else [it for it in merged if it["type"] in self._only]

    def _observe(self, update: Update) -> None:
        channel = self._pipeline._channels.get(update["channel"])
        self._conditions.observe(update, channel.source if channel else None)

    def _alarm_changes(self) -> list[Update]:
        changes = self._conditions.board.take_changes()
        return [{"type": "alarm", "bed": self.bed, **change} for change in changes]

    def _clocks(self) -> dict[str, float]:
        clocks = {name: it.timeline.t for name, it in self._pipeline._channels.items()}
        return clocks | {BED_CHANNEL: self._pipeline._now()}

    def _update(self, kind: str, t: float, at: float, **fields: Any) -> Update:
        return self._pipeline._update(kind, BED_CHANNEL, t, at, **fields)

    def _export(self) -> dict[str, Any]:
        return {
            "pipeline": self._pipeline,
            "conditions": self._conditions,
            "alarm_limits": asdict(self._conditions.settings),
            "pairs": self._pairs,
            "audio_paused_until": self._audio_paused_until,
        }

    def _import(self, fields: dict[str, Any]) -> None:
        self._conditions.settings = AlarmLimits(**fields["alarm_limits"])
        self._pairs, self._audio_paused_until = fields["pairs"], fields["audio_paused_until"]
