"""One bed on a worker. What happens to it, checkpoints included, follows from the log alone."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

import orjson

from pulsetrace_service._backend import Message
from pulsetrace_service._beds.blocks import Block
from pulsetrace_service._beds.checkpoint import Checkpoint
from pulsetrace_service._beds.duties import Duties
from pulsetrace_service._beds.entries import ChunkEntry, CommandEntry
from pulsetrace_service._beds.host import BedHost
from pulsetrace_service._beds.settings import EngineSettings
from pulsetrace_service._cluster.records import DELETED, Record

_MOST_TAPE_BYTES = 400_000  # with one more log message, a block still fits a message


class Bed:
    """Besides its host's commands it takes "rest", which lets an idle bed go, and "delete".

    A duty carries `seen`, the log message at which a worker judged it due. It is void if the bed
    has been heard from since, which is what makes the duties of a paused worker harmless.
    """

    def __init__(self, record: Record, settings: EngineSettings, saved: Checkpoint | None) -> None:
        now = time.monotonic()
        self.record = record  # as of the last checkpoint
        self.host = BedHost(record.bed, settings, saved)
        self.state = record.state
        self.unsaved = False
        self._heard = dict(record.heard)
        self._settings = settings
        silent = {it[0] for it in self.host.latest.alarms() if it[1] == "device_silent"}
        self._duties = Duties(settings, now, self.host.channels - silent)
        self._rest_at = now + settings.idle_s

    @property
    def must_save(self) -> bool:
        """Gateways learn of beds and their states from records, so those changes cannot wait."""
        changed = self.state != self.record.state or self.state != "live"
        return self.unsaved and (changed or self.host.tape.size > _MOST_TAPE_BYTES)

    def apply(self, entry: ChunkEntry | CommandEntry, seq: int) -> list[Message]:
        if isinstance(entry, CommandEntry):
            return self._command(entry.command)
        messages, now = self.host.apply(entry), time.monotonic()
        self.state, self.unsaved, self._heard[entry.chunk.channel] = "live", True, seq
        self._duties.heard(entry.chunk, now, waiting=self.host.monitor.waiting)
        self._rest_at = now + self._settings.idle_s
        return messages

    def duties(self, now: float, seen: int) -> Iterator[dict[str, Any]]:
        commands = self._duties.due(now, waiting=self.host.monitor.waiting)
        if now >= self._rest_at and not self._duties.pending:
            self._rest_at = now + self._settings.idle_s
            commands.append({"do": "rest"})
        return (command | {"seen": seen} for command in commands)

    def checkpoint(self, seq: int) -> tuple[Record, Checkpoint, list[Block]]:
        saved, blocks = self.host.checkpoint()
        description, heard = orjson.loads(saved.description), dict(self._heard)
        self.record = Record(self.record.bed, self.record.born, seq, self.state, description, heard)
        self.unsaved = False
        return self.record, saved, blocks

    def _command(self, command: Mapping[str, Any]) -> list[Message]:
        do = command["do"]
        if command.get("if_new") and self.record.seq:
            return []
        if do in ("silent", "rest"):
            channels = [command["channel"]] if do == "silent" else self._heard
            if self.state != "live" or any(
                self._heard.get(it, 0) > command["seen"] for it in channels
            ):
                return []
        to_host = {"rest": {"do": "flush"}, "delete": {"do": "close"}}.get(do) or dict(command)
        messages = self.host.apply(CommandEntry(self.record.bed, to_host))
        self.state = {"rest": "idle", "close": "closed", "delete": DELETED}.get(do, self.state)
        self.unsaved = True
        return messages
