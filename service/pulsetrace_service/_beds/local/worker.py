"""A worker's loop. It applies requests in order, while a second thread waits on the disk."""

import ctypes
import logging
import select
import socket
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from pulsetrace import PulsetraceError
from pulsetrace_service._backend import Interest, Refused
from pulsetrace_service._beds.entries import decode
from pulsetrace_service._beds.local import wire
from pulsetrace_service._beds.local.gate import Gate
from pulsetrace_service._beds.local.questions import QUESTIONS
from pulsetrace_service._beds.local.ward import Ward
from pulsetrace_service._beds.settings import EngineSettings
from pulsetrace_service._store import journal
from pulsetrace_service._store.database import connect
from pulsetrace_service._store.writer import Batch, WriteFailed, Writer

_TEND_S = 0.1
_STATUS_S = 1.0
_RETRY_S = 1.0
_STALL_S = 1.0
_PUBLISH_S = 0.005  # a long run of requests does not hold back the first one's updates
# One sender alone is answered at once; many share each commit.
_COMMIT_PAUSE_PER_BED_S, _LONGEST_COMMIT_PAUSE_S = 0.002, 0.05

_log = logging.getLogger("pulsetrace")


class Worker:
    def __init__(
        self, link: socket.socket, settings: EngineSettings, shard: int, shards: int, owner: int
    ) -> None:
        self._link, self._settings = link, settings
        self._database = connect(settings.data)
        self._ward = Ward(settings, self._database, shard, shards)
        self._writer = Writer(settings.data, shard, owner)
        self._disk = ThreadPoolExecutor(1, "commit")
        self._committed, self._wake_up = socket.socketpair()
        self._committing: tuple[Batch, Future[None], float] | None = None
        self._gate = Gate()
        self._frames = wire.Frames()
        self._replies: list[wire.Item] = []
        self._applied = self._reported = journal.position(self._database, shard)[1]
        self._commit_at = self._status_at = 0.0
        self._tended = time.monotonic()
        self._beds_before = 0
        self._running = True

    def run(self) -> None:
        self._replies.append(("ready", self._applied))
        while self._running:
            self._send()
            self._start_commit()
            readable = select.select([self._link, self._committed], [], [], self._patience())[0]
            if self._committed in readable:
                self._end_commit()
            if self._link in readable:
                self._receive()
            elif self._ward.sleepers:
                self._attempt(self._ward.wake, next(iter(self._ward.sleepers)))
            self._tend()
        self._shut_down()

    def _patience(self) -> float:
        if self._ward.sleepers:
            return 0.0
        until = self._tended + (_TEND_S if self._ward.residents else _STATUS_S)
        if self._committing is None and (self._ward.batch or self._ward.problem):
            until = min(until, self._commit_at)
        return max(until - time.monotonic(), 0.0)

    def _receive(self) -> None:
        data = self._link.recv(1 << 18)
        if not data:
            raise ConnectionError("the service has gone")
        sent = time.monotonic()
        for item in self._frames.feed(data):
            now = time.monotonic()
            if now - sent > _PUBLISH_S:
                self._send()
                sent = now
            self._handle(item, now)

    def _handle(self, item: wire.Item, now: float) -> None:
        match item:
            case ("entry", number, _, entry):
                _, error = self._attempt(self._apply, entry, now)
                self._applied = number
                if error or self._ward.problem:
                    self._replies.append(("settled", number, error))
            case ("delete", number, bed, _):
                _, error = self._attempt(self._delete, bed, number)
                self._applied = number
                self._replies.append(("settled", number, error))
            case ("ask", number, name, arguments):
                answer = self._attempt(QUESTIONS[name], self._ward, *arguments)
                self._send()  # what the answer already reflects goes first
                self._replies.append(("answer", number, *answer))
            case ("interests", interests):
                self._ward.watch(map(Interest._make, interests))
            case ("stop",):
                self._running = False

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> tuple[Any, wire.Item | None]:
        try:
            return action(*arguments), None
        except PulsetraceError as error:
            return None, wire.pack_error(error)
        except Exception as error:
            _log.exception("a request failed")
            return None, wire.pack_error(Refused(f"internal error: {error!r}", 500))

    def _apply(self, entry: bytes, now: float) -> None:
        decoded = decode(entry)
        self._gate.check(decoded, self._ward.problem, now)
        self._ward.apply(entry, decoded, now)

    def _delete(self, bed: str, number: int) -> None:
        self._drain()
        resident = self._ward.residents.get(bed) or self._ward.wake(bed)
        if resident is None:
            raise Refused(f"there is no bed {bed!r}", 404, "bed")
        try:
            self._writer.delete(resident.id, number)
        except WriteFailed as error:
            raise Refused(str(error), 507) from None
        self._ward.forget(bed, resident.id)

    def _tend(self) -> None:
        now, ward = time.monotonic(), self._ward
        if (elapsed := now - self._tended) < _TEND_S:
            return
        self._tended = now
        if elapsed > _STALL_S or self._ward.problem:
            for resident in ward.residents.values():
                resident.duties.postpone(elapsed)
        if not self._ward.problem:
            # Twice the even share, so that checkpoints catch up and yet never come in a rush.
            share = len(ward.residents) * min(elapsed, _STALL_S) / self._settings.checkpoint_s
            ward.tend(now, saves=1 + int(2 * share))
        if now >= self._status_at:
            self._report_status()

    def _report_status(self) -> None:
        ward, self._status_at = self._ward, time.monotonic() + _STATUS_S
        for resident in ward.residents.values():
            ward.collect_counts(resident)
        self._replies.append(("status", self._ward.problem, len(ward.residents), dict(ward.counts)))
        ward.counts.clear()
        if len(ward.residents) < self._beds_before:
            _return_free_memory()
        self._beds_before = len(ward.residents)

    def _send(self) -> None:
        if self._ward.outbox or self._applied > self._reported:
            messages = list(map(tuple, self._ward.outbox))
            self._replies.append(("applied", self._applied, messages))
            self._ward.outbox, self._reported = [], self._applied
        if self._replies:
            self._link.sendall(wire.frame(self._replies))
            self._replies = []

    def _start_commit(self, *, at_once: bool = False) -> None:
        now = time.monotonic()
        if self._committing or not (self._ward.batch or self._ward.problem):
            return
        if now < self._commit_at and not at_once:
            return
        batch = self._ward.take_batch(self._applied)
        future = self._disk.submit(self._writer.commit, batch, probe=self._ward.problem is not None)
        self._committing = batch, future, now
        future.add_done_callback(lambda _: self._wake_up.send(b"."))

    def _end_commit(self) -> None:
        assert self._committing is not None
        self._committed.recv(1)
        (batch, future, started), self._committing = self._committing, None
        ward, now = self._ward, time.monotonic()
        try:
            future.result()
        except WriteFailed as error:
            self._commit_at = now + _RETRY_S
            self._failed(batch, str(error))
            return
        ward.stored(batch)
        ward.counts["commit"] += 1
        ward.counts["commit_s"] += now - started
        self._replies.append(("durable", batch.done))
        pause = _COMMIT_PAUSE_PER_BED_S * (ward.senders - 1)
        self._commit_at = started + min(pause, _LONGEST_COMMIT_PAUSE_S)
        if self._ward.problem:
            _log.warning("the disk has room again")
            ward.disk_has_room()
            self._gate.reopen(now)
            self._report_status()

    def _failed(self, batch: Batch, problem: str) -> None:
        if self._ward.problem:
            self._ward.put_back(batch)  # it holds only the alarm and what silenced it
            return
        _log.error("refusing data: %s", problem)
        self._ward.problem = problem
        self._report_status()
        self._replies.append(("lost", self._applied, wire.pack_error(Refused(problem, 507))))
        self._send()
        # The beds have run ahead of the store, so they go back to what it holds.
        self._ward.roll_back()

    def _drain(self) -> None:
        """Commit all that has been applied, and wait for it."""
        if self._committing:
            self._end_commit()
        self._send()
        self._start_commit(at_once=True)
        if self._committing:
            self._end_commit()

    def _shut_down(self) -> None:
        self._drain()
        if not self._ward.problem:
            for resident in self._ward.residents.values():
                if resident.seq > resident.saved_seq:
                    self._ward.save(resident, time.monotonic())
            self._drain()
        self._send()
        self._writer.close()
        self._database.close()


def _return_free_memory() -> None:
    """glibc keeps freed memory from the system until it is asked."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
