"""A bed as the service hosts it. It knows nothing of where entries come from or blocks go."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import orjson

from pulsetrace import Update, to_json
from pulsetrace._internal import StampedChunk
from pulsetrace._internal.beds import Bed, Span, complete_spectrum
from pulsetrace_service._runtime.blocks import Block
from pulsetrace_service._runtime.entries import CommandEntry, Entry, decode
from pulsetrace_service._runtime.latest import BULKY_TYPES, Latest, series_of
from pulsetrace_service._runtime.messages import WAVE, Interest, Message, includes
from pulsetrace_service._runtime.records import CLOSED, DELETED, IDLE, LIVE, BedRecord, Checkpoint
from pulsetrace_service._runtime.rpc import Call, View
from pulsetrace_service._runtime.settings import EngineSettings
from pulsetrace_service._runtime.timers import Timers
from pulsetrace_service._runtime.waves import WaveStream
from pulsetrace_service._runtime.write_buffer import WriteBuffer

# The commands that end a bed's live state: what the `Bed` does, and the state that follows.
_ENDINGS = {"rest": ("flush", IDLE), "close": ("close", CLOSED), "delete": ("close", DELETED)}
_TAIL_BYTES = 1600  # hold the most samples that a wave message can need from the span before

_log = logging.getLogger("pulsetrace")


class HostedBed:
    """A `Bed` with its state of life, timers, latest updates and write buffer.

    The same checkpoint and entries always give the same hosted bed, apart from its timers.
    """

    def __init__(
        self, record: BedRecord, settings: EngineSettings, saved: Checkpoint | None = None
    ) -> None:
        self.id, self.name, self.state = record.id, record.name, record.state
        self.seq = record.seq  # the last entry applied
        self.saved_seq = record.seq  # ... that a checkpoint covers
        self.stored = record  # the last record known to be durable
        self.heard: dict[str, int] = {}  # each channel's last entry
        self.interests: frozenset[Interest] = frozenset()
        self._placed: list[tuple[str, Span]] = []  # by the entry that is being applied
        self.bed = self._new_bed()
        self.latest = Latest(self.name)
        self.buffer = WriteBuffer()
        self._settings = settings
        self._unstored: list[tuple[int, Block]] = []  # on their way to the store, by checkpoint
        self._waves: dict[str, WaveStream] = {}
        self._tails: dict[str, bytes] = {}  # each channel's last samples
        self._watched: set[str] = set()  # the types that are named by an interest
        self._watches_all = False
        self._counts: dict[str, int] = defaultdict(int)
        if saved is not None:
            self._restore(saved)
        self._duplicates = self.bed.duplicates
        self._start_timers()

    @property
    def unsaved(self) -> bool:
        return self.seq > self.saved_seq

    def record(self, seq: int) -> BedRecord:
        """The bed as it is now, with its checkpoint at `seq`."""
        return BedRecord(self.id, self.name, self.state, seq, orjson.dumps(self.bed.describe()))

    def watch(self, interests: frozenset[Interest]) -> None:
        """Choose the messages that `apply` returns."""
        asked = [types for beds, types in interests if beds is None or self.name in beds]
        self.interests, self._watches_all = interests, None in asked
        self._watched = {name for types in asked for name in types or ()}
        if WAVE not in self._watched:
            self._waves.clear()

    def apply(self, entry: Entry, seq: int) -> list[Message]:
        """The watched messages that follow. After a `PulsetraceError` nothing has changed.

        A chunk makes the bed live. The commands are those of `Bed.apply`, and:

        {"do": "rest"}    gives up on missing chunks; the bed is idle
        {"do": "close"}   as for `Bed`; the bed is closed
        {"do": "delete"}  the same, and the bed is deleted

        A command with "if_new" is void unless it is the bed's first entry. "silent" and "rest"
        with "seen", the entry at which they fell due, are void if a chunk has come since.
        """
        placed = self._placed
        placed.clear()
        try:
            if isinstance(entry, StampedChunk):
                if entry.channel not in self.bed.channels and entry.size:
                    self._settings.check_room_for_channel(len(self.bed.channels))
                updates = self.bed.receive(entry)
            elif self._is_void(entry.command):
                return []
            else:
                updates = self._carry_out(entry.command)
            messages = self._keep(updates) if updates else []
        except Exception as error:
            if not placed:
                raise
            messages = self._restart(placed[-1][0], error)
        if WAVE in self._watched:
            messages[:0] = self._waves_of(placed)
        for channel, span in placed:
            self.buffer.add_samples(channel, span)
            self._tails[channel] = span.data[-_TAIL_BYTES:]
        if isinstance(entry, StampedChunk):
            self.state = LIVE
            self._note_chunk(entry, seq)
        elif ending := _ENDINGS.get(entry.command["do"]):
            self.state = ending[1]
            self._start_timers()
        else:
            self.timers.quiet_until = -math.inf
        self.seq = seq
        return messages

    def replay(self, entries: Iterable[tuple[int, bytes]]) -> None:
        """Apply numbered entries that were accepted before, perhaps by another release."""
        for seq, entry in entries:
            try:
                self.apply(decode(entry), seq)
            except Exception as error:
                _log.warning("bed %r skips a stored entry: %s", self.name, error)
            self.seq = seq
        self.take_counts()
        self._start_timers()

    def due(self, now: float) -> list[CommandEntry]:
        """The commands of the timers that have run out, for the worker to log."""
        commands = self.timers.due(now, waiting=self.bed.waiting) if self.state == LIVE else []
        return [CommandEntry(self.name, command) for command in commands]

    def checkpoint(self, seq: int) -> tuple[BedRecord, Checkpoint, list[Block]]:
        """What replaces every entry up to `seq`. Store it whole, then call `mark_stored`."""
        self.seq = self.saved_seq = seq
        record, blocks = self.record(seq), self.buffer.take()
        self._unstored += [(seq, block) for block in blocks]
        return record, Checkpoint(record.description, self.latest.save(), self._save()), blocks

    def mark_stored(self, record: BedRecord) -> None:
        self.stored = record
        self._unstored = [it for it in self._unstored if it[0] > record.seq]

    def view(self, call: Call) -> View:
        record, types = self.record(self.stored.seq), call.types
        if call.part == "record":
            return View(record)
        if call.part == "latest":
            return View(record, self.latest.messages(types))
        unstored = [block for _, block in self._unstored if includes(types, block.head.type)]
        dense = [] if call.dense_s is None else self.latest.bulky_blocks(types, call.dense_s)
        return View(record, (), unstored + self.buffer.blocks(types), dense)

    def take_counts(self) -> dict[str, int]:
        """Gaps, resets and duplicate samples since the last time."""
        counts, self._counts, duplicates = self._counts, defaultdict(int), self.bed.duplicates
        counts["duplicate"], self._duplicates = duplicates - self._duplicates, duplicates
        return counts

    def _new_bed(self) -> Bed:
        return Bed(self.name, placed=self._placed, defer_spectra=True)

    def _restart(self, channel: str, error: Exception) -> list[Message]:
        """The samples have their place and are kept; only the estimators start again."""
        _log.error("channel %r of bed %r was reset", channel, self.name, exc_info=error)
        return self._keep(self.bed.restart(channel))

    def _note_chunk(self, chunk: StampedChunk, seq: int) -> None:
        bed, channel, now = self.bed, chunk.channel, time.monotonic()
        if chunk.last and channel in bed.channels and bed.sender(channel) == "finished":
            self.timers.expect_none(channel)
        elif bed.heard:
            self.heard[channel] = seq
            self.timers.expect_more(channel, chunk.seconds, now)
        waiting = bed.waiting
        self.timers.heard(now, waiting=waiting, catching_up=waiting and bed.catching_up)

    def _start_timers(self) -> None:
        sending = [name for name in self.bed.channels if self.bed.sender(name) == "sending"]
        self.timers = Timers(self._settings, time.monotonic(), sending * (self.state == LIVE))

    def _save(self) -> bytes:
        try:
            return self.bed.save()
        except Exception:
            # Its samples must still leave the log, or that would grow for every bed.
            _log.exception("bed %r will have to warm up again after a restart", self.name)
            return b""

    def _restore(self, saved: Checkpoint) -> None:
        self.latest = Latest(self.name, saved.latest)
        try:
            self.bed.restore(saved.state)
        except Exception as error:
            _log.warning("bed %r warms up again: %s", self.name, error)
            self.bed, self.latest = self._new_bed(), Latest(self.name)
            self.bed.resume(orjson.loads(saved.description))

    def _is_void(self, command: Mapping[str, Any]) -> bool:
        if command["do"] in ("silent", "rest") and "seen" in command:
            channels = [command["channel"]] if "channel" in command else self.heard
            last = max((self.heard.get(channel, 0) for channel in channels), default=0)
            return self.state != LIVE or last > command["seen"]
        return bool(command.get("if_new") and self.seq)

    def _carry_out(self, command: Mapping[str, Any]) -> list[Update]:
        ending = _ENDINGS.get(command["do"])
        updates = self.bed.apply({"do": ending[0], "final": True} if ending else command)
        if command.get("pairs") is not None:
            self.latest.forget({"coherence"})
        if command.get("settings") is not None:
            self.latest.forget({"harmonics"})
        return updates

    def _keep(self, updates: Iterable[Update]) -> list[Message]:
        """Note the updates as the latest and for the store, and return those that are watched."""
        messages = []
        for update in updates:
            series = series_of(update)
            channel, kind, slot = series
            stored, watched = True, self._watches_all or kind in self._watched
            if kind in BULKY_TYPES:
                every = self._settings.spectrum_every_s
                before = self.latest.add_bulky(series, update)
                stored = before is None or before // every != update["t"] // every
                if not (stored or watched):
                    continue
                complete_spectrum(update)
            json = b"%b" % to_json(update)  # a copy, since orjson's own bytes take up 4 kB
            if kind not in BULKY_TYPES:
                self.latest.add(series, update, json)
            if kind in {"gap", "reset"}:
                self._counts[kind] += 1
            if stored:
                self.buffer.add_update(series, update, json)
            if watched:
                messages.append(Message(self.name, channel, kind, slot, json))
        return messages

    def _waves_of(self, placed: list[tuple[str, Span]]) -> list[Message]:
        messages = []
        for channel, span in placed:
            if channel not in self._waves:
                if not (source := self.bed.source(channel)).rate:
                    continue
                tail = self._tails.get(channel, b"")
                self._waves[channel] = WaveStream(self.name, channel, source._asdict(), tail)
            stream, zero = self._waves[channel], self.bed.unix_time(channel, 0.0)
            follows = span.gap is None
            if json := stream.message(span.t, span.samples, zero, span.stretch, follows=follows):
                messages.append(Message(self.name, channel, WAVE, "", json))
        return messages
