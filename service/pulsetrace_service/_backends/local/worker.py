"""A worker process's loop. It applies entries in order, while a second thread waits on the disk."""

import ctypes
import logging
import random
import secrets
import selectors
import socket
import sys
import time
from collections import defaultdict

from pulsetrace._internal import BED_CHANNEL
from pulsetrace_service._backends.local import store, wire
from pulsetrace_service._backends.local.database import connect
from pulsetrace_service._backends.local.full_disk import ALARM, FullDisk
from pulsetrace_service._backends.local.journal import Batch, Journal
from pulsetrace_service._backends.local.writer import CommitThread, WriteFailed, Writer
from pulsetrace_service._runtime.entries import CommandEntry, Entry, decode, encode_command
from pulsetrace_service._runtime.garbage import Collector
from pulsetrace_service._runtime.hosted_bed import HostedBed
from pulsetrace_service._runtime.messages import Interest, Message, Refused, no_such_bed
from pulsetrace_service._runtime.records import CLOSED, LIVE, BedRecord
from pulsetrace_service._runtime.rpc import Call, pack_error
from pulsetrace_service._runtime.settings import EngineSettings
from pulsetrace_service._runtime.shard import Shard

_HOUSEKEEPING_S = 0.1
_STATUS_S = 1.0
_RETRY_S = 1.0
_STALL_S = 1.0
_PUBLISH_S = 0.01  # a long run of requests does not hold back the first one's updates
_LINGER_S = 5.0  # a bed loaded for a command stays this long, in case another follows
# One sender alone is answered at once; many share each commit.
_COMMIT_PAUSE_PER_BED_S, _LONGEST_COMMIT_PAUSE_S = 0.002, 0.05
# A fast sender's checkpoints come early, which bounds its memory and its replay after a crash.
_MOST_BUFFER_BYTES, _MOST_ENTRIES = 1_500_000, 10_000

_log = logging.getLogger("pulsetrace")


class Worker(Shard):
    """Hosts shard number `shard`. `owner` is the token that it writes with."""

    def __init__(
        self, link: socket.socket, settings: EngineSettings, shard: int, owner: int
    ) -> None:
        super().__init__(settings)
        self._link, self._shard = link, shard
        self._database = connect(settings.data)
        self._journal = Journal(self._database, shard, settings.worker_count)
        self._writer = Writer(settings.data, shard, owner)
        self._full_disk = FullDisk()
        self._commit_thread = CommitThread(self._writer)
        self._committed = self._commit_thread.finished
        self._committing: tuple[Batch, float] | None = None
        self._frames = wire.Frames()
        self._replies: list[wire.Item] = []
        self._outbox: list[Message] = []
        self._applied = self._reported = self._journal.done  # numbers of requests
        # When each bed is due for a checkpoint, and if it is not live, to leave memory.
        self._save_at: dict[str, float] = {}
        self._commit_at = self._status_at = 0.0
        self._housekeeping_at = time.monotonic()
        self._counts: dict[str, float] = defaultdict(float)
        self._senders = self._beds_before = 0
        self._running = True

    def run(self, collector: Collector) -> None:
        self._replies.append(("ready", self._applied))
        # The link keeps the number that it had in the service, which may be too high for `select`.
        selector = selectors.DefaultSelector()
        for watched in (self._link, self._committed):
            selector.register(watched, selectors.EVENT_READ)
        while self._running:
            self._send()
            self._start_commit()
            readable = [key.fileobj for key, _ in selector.select(self._timeout())]
            if self._committed in readable:
                self._end_commit()
            if self._link in readable:
                self._receive()
            elif self._journal.to_load:
                try:
                    self.load(next(iter(self._journal.to_load)))
                except Exception:
                    _log.exception("a bed cannot be loaded")
            self._housekeeping()
            collector.collect_if_due()
        self._shut_down()

    def new_bed(self, entry: Entry, seq: int) -> HostedBed:
        return HostedBed(BedRecord(secrets.randbits(62) + 1, entry.bed), self.settings)

    def load(self, name: str) -> HostedBed | None:
        """A bed from memory, or else from its checkpoint and the entries after it."""
        if name not in self.beds:
            self._journal.to_load.discard(name)
            for record in store.records(self._database, [name]):
                bed = HostedBed(record, self.settings, store.checkpoint(self._database, record.id))
                bed.replay(self._journal.to_replay.pop(bed.id, ()))
                self.beds[name] = bed
                self._schedule_save(bed, _LINGER_S)
                if bed.state == LIVE:
                    self._set_disk_alarm(bed)
        return self.beds.get(name)

    def log(self, entry: Entry, encoded: bytes) -> None:
        """Apply an entry, and unless it is refused or void, add it to the next commit."""
        name = entry.bed
        old = self.beds[name] if name in self.beds else self.load(name)
        seq, state = (old.seq + 1, old.state) if old else (1, None)
        channels = len(old.bed.channels) if old else 0
        self._outbox += self.apply(entry, seq)
        if (bed := self.beds[name]).seq < seq:
            return
        self._journal.add_entry(bed.id, seq, encoded)
        do = entry.command["do"] if isinstance(entry, CommandEntry) else None
        if bed.state != state:
            self._schedule_save(bed, 0.0 if old else _LINGER_S)
        if bed.state != state or len(bed.bed.channels) != channels or do == "configure":
            self._journal.batch.records[bed.id] = bed.record(bed.saved_seq)
        full = bed.buffer.size > _MOST_BUFFER_BYTES or seq - bed.saved_seq > _MOST_ENTRIES
        if full or (do and bed.state == CLOSED):
            self.save(bed)

    def save(self, bed: HostedBed) -> None:
        self._journal.add_checkpoint(*bed.checkpoint(bed.seq))
        if bed.state == LIVE:
            self._save_at[bed.name] = time.monotonic() + self.settings.checkpoint_s

    def commit(self) -> None:
        """Commit all that has been applied, and wait for it."""
        if self._committing:
            self._end_commit()
        self._send()
        self._start_commit(at_once=True)
        if self._committing:
            self._end_commit()

    def _timeout(self) -> float:
        if self._journal.to_load:
            return 0.0
        until = self._housekeeping_at + (_HOUSEKEEPING_S if self.beds else _STATUS_S)
        if self._committing is None and (self._journal.batch or self._full_disk.problem):
            until = min(until, self._commit_at)
        return max(until - time.monotonic(), 0.0)

    def _receive(self) -> None:
        data = self._link.recv(1 << 18)
        if not data:
            raise ConnectionError("the service has gone")
        sent = now = time.monotonic()
        for item in self._frames.feed(data):
            if self._outbox and (now := time.monotonic()) - sent > _PUBLISH_S:
                self._send()
                sent = now
            match item:
                case ("entry", number, encoded):
                    self._take(number, encoded, now)
                case ("call", number, call):
                    self._reply(number, Call.unpack(call))
                case ("interests", interests):
                    self.interests = frozenset(map(Interest._make, interests))
                case ("stop",):
                    self._running = False

    def _take(self, number: int, encoded: bytes, now: float) -> None:
        try:
            entry = decode(encoded)
            if deletes := isinstance(entry, CommandEntry) and entry.command["do"] == "delete":
                self._delete(entry, number)
            else:
                self._full_disk.check(entry, now)
                self.log(entry, encoded)
            if deletes or self._full_disk.problem:  # no commit will answer it
                self._replies.append(("settled", number, None))
        except Exception as error:
            self._replies.append(("settled", number, pack_error(error)))
        self._applied = number

    def _reply(self, number: int, call: Call) -> None:
        try:
            for name in [it for it in self._journal.to_load if not call.beds or it in call.beds]:
                self.load(name)
            reply: wire.Item = ("answer", number, self.answer(call), None)
        except Exception as error:
            reply = ("answer", number, None, pack_error(error))
        self._send()  # the updates that the answer already reflects go first
        self._replies.append(reply)

    def _delete(self, entry: Entry, number: int) -> None:
        self.commit()
        if (bed := self.load(entry.bed)) is None:
            raise no_such_bed(entry.bed)
        try:
            self._writer.delete(bed.id, number)
        except WriteFailed as error:
            raise Refused(str(error), 507) from None
        self._journal.forget(bed.id)
        try:
            self._outbox += self.apply(entry, bed.seq + 1)  # its viewers see its alarms end
        finally:
            self._drop(bed)

    def _log_command(self, entry: CommandEntry) -> None:
        self.log(entry, encode_command(*entry))

    def _schedule_save(self, bed: HostedBed, linger_s: float) -> None:
        # Beds that start together must not all save together.
        spread_s = self.settings.checkpoint_s * random.uniform(0.1, 1.1)
        wait_s = spread_s if bed.state == LIVE else min(linger_s, self.settings.idle_s)
        self._save_at[bed.name] = time.monotonic() + wait_s

    def _drop(self, bed: HostedBed) -> None:
        self._collect_counts(bed)
        del self.beds[bed.name], self._save_at[bed.name]

    def _housekeeping(self) -> None:
        now = time.monotonic()
        if (elapsed := now - self._housekeeping_at) < _HOUSEKEEPING_S:
            return
        self._housekeeping_at = now
        self._senders = sum([now - bed.timers.heard_at < 1 for bed in self.beds.values()])
        if elapsed > _STALL_S or self._full_disk.problem:
            for bed in self.beds.values():
                bed.timers.postpone(elapsed)
        if not self._full_disk.problem:
            for entry in self.due():
                self._log_command(entry)
            # Twice the even share, so that checkpoints catch up and yet never come in a rush.
            share = len(self.beds) * min(elapsed, _STALL_S) / self.settings.checkpoint_s
            due = [self.beds[name] for name, at in self._save_at.items() if now >= at]
            for bed in [it for it in due if it.unsaved][: 1 + int(2 * share)]:
                self.save(bed)
            for bed in due:
                if bed.state != LIVE and bed.stored.seq == bed.seq:
                    self._drop(bed)
        if now >= self._status_at:
            self._report_status()

    def _collect_counts(self, bed: HostedBed) -> None:
        for name, count in bed.take_counts().items():
            self._counts[name] += count

    def _report_status(self) -> None:
        self._status_at = time.monotonic() + _STATUS_S
        for bed in self.beds.values():
            self._collect_counts(bed)
        self._replies.append(("status", self._full_disk.problem, len(self.beds), {**self._counts}))
        self._counts.clear()
        if len(self.beds) < self._beds_before:
            _return_free_memory()
        self._beds_before = len(self.beds)

    def _send(self) -> None:
        if self._outbox or self._applied > self._reported:
            self._replies.append(("applied", self._applied, list(map(tuple, self._outbox))))
            self._outbox, self._reported = [], self._applied
        if self._replies:
            self._link.sendall(wire.frame(self._replies))
            self._replies = []

    def _start_commit(self, *, at_once: bool = False) -> None:
        now, probe = time.monotonic(), self._full_disk.problem is not None
        if self._committing or not (self._journal.batch or probe):
            return
        if at_once or now >= self._commit_at:
            batch = self._journal.take_batch(self._applied)
            self._commit_thread.begin(batch, probe=probe)
            self._committing = batch, now

    def _end_commit(self) -> None:
        assert self._committing is not None
        failure = self._commit_thread.wait()
        (batch, started), self._committing = self._committing, None
        now = time.monotonic()
        if failure is not None:
            self._commit_at = now + _RETRY_S
            self._commit_failed(batch, str(failure))
            return
        for record in batch.records.values():
            if bed := self.beds.get(record.name):
                bed.mark_stored(record)
        self._counts["commit"] += 1
        self._counts["commit_s"] += now - started
        self._replies.append(("durable", batch.done))
        pause = _COMMIT_PAUSE_PER_BED_S * (self._senders - 1)
        self._commit_at = started + min(pause, _LONGEST_COMMIT_PAUSE_S)
        if self._full_disk.problem:
            _log.warning("the disk has room again")
            self._full_disk.end(now)
            for bed in self.beds.values():
                self._set_disk_alarm(bed)
            self._report_status()

    def _commit_failed(self, batch: Batch, problem: str) -> None:
        if self._full_disk.problem:
            self._journal.put_back(batch)  # it holds only the alarm and what silenced it
            return
        _log.error("refusing data: %s", problem)
        self._full_disk.problem = problem
        self._report_status()
        self._replies.append(("lost", self._applied, pack_error(Refused(problem, 507))))
        self._send()
        # The beds have run ahead of the store, so they go back to what it holds.
        self.beds, self._save_at = {}, {}
        self._journal = Journal(self._database, self._shard, self.settings.worker_count)

    def _set_disk_alarm(self, bed: HostedBed) -> None:
        full = self._full_disk.problem is not None
        if full != ((BED_CHANNEL, ALARM["name"]) in bed.latest.alarms()):
            self._log_command(CommandEntry(bed.name, {"do": "technical", **ALARM, "active": full}))

    def _shut_down(self) -> None:
        self.commit()
        if not self._full_disk.problem:
            for bed in self.beds.values():
                if bed.unsaved:
                    self.save(bed)
            self.commit()
        self._send()
        self._writer.close()
        self._database.close()


def _return_free_memory() -> None:
    """glibc keeps freed memory from the system until it is asked."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
