"""The requests that one worker has not yet answered, and whose turn it is."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

from pulsetrace import PulsetraceError
from pulsetrace_service._beds.local.wire import Item

# Work is counted in seconds of signal. A bed has only a little at the worker at any time, so
# a fast sender queues behind itself and not in front of the others.
_AT_WORKER = 8.0
_QUEUED = 600.0
_LEAST_WORK = 0.1
_BYTES_PER_WORK = 8000
_MOST_BYTES = 32 << 20
_OVERHEAD_BYTES = 500


class Request:
    __slots__ = ("bed", "entry", "future", "kind", "made", "number", "resent", "work")

    def __init__(self, kind: str, bed: str, entry: bytes, seconds: float = 0.0) -> None:
        self.kind, self.bed, self.entry = kind, bed, entry
        self.future: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.work = max(seconds, len(entry) / _BYTES_PER_WORK, _LEAST_WORK)
        self.made = time.monotonic()
        self.number = 0
        self.resent = False

    def settle(self, error: PulsetraceError | None) -> None:
        if self.future.done():
            return
        if error is None:
            self.future.set_result(None)
        else:
            self.future.set_exception(error)
            self.future.exception()  # a sender that has left need not be logged for it


class _Lane:
    __slots__ = ("at_worker", "queue", "queued")

    def __init__(self) -> None:
        self.at_worker = 0.0
        self.queued = 0.0
        self.queue: deque[Request] = deque()


class Requests:
    def __init__(self, send: Callable[[Item], None]) -> None:
        self.unanswered: dict[int, Request] = {}  # sent, by number
        self.count = 0  # those, and the ones still queued
        self.delays: deque[float] = deque(maxlen=2000)  # from being made to giving updates
        self._send = send
        self._lanes: dict[str, _Lane] = {}
        self._unapplied: deque[Request] = deque()
        self._number = 0
        self._bytes = 0
        self._progress = asyncio.Event()

    def has_room(self, bed: str) -> bool:
        lane = self._lanes.get(bed)
        return self._bytes < _MOST_BYTES and (lane is None or lane.queued < _QUEUED)

    async def progress(self) -> None:
        self._progress.clear()
        await self._progress.wait()

    def add(self, request: Request) -> None:
        self.count += 1
        self._bytes += len(request.entry) + _OVERHEAD_BYTES
        lane = self._lanes.get(request.bed)
        if lane is None:
            lane = self._lanes[request.bed] = _Lane()
        if lane.queue or lane.at_worker >= _AT_WORKER:
            lane.queue.append(request)
            lane.queued += request.work
        else:
            self._dispatch(lane, request)

    def applied(self, number: int) -> bool:
        """Returns whether that let a queued request go."""
        before, now = self._number, time.monotonic()
        while self._unapplied and self._unapplied[0].number <= number:
            request = self._unapplied.popleft()
            self.delays.append(now - request.made)
            lane = self._lanes[request.bed]
            lane.at_worker -= request.work
            while lane.queue and lane.at_worker < _AT_WORKER:
                lane.queued -= lane.queue[0].work
                self._dispatch(lane, lane.queue.popleft())
            if lane.at_worker < _LEAST_WORK / 2:
                del self._lanes[request.bed]
        self._progress.set()
        return self._number > before

    def settle(self, number: int, error: PulsetraceError | None) -> None:
        if request := self.unanswered.pop(number, None):
            self.count -= 1
            self._bytes -= len(request.entry) + _OVERHEAD_BYTES
            request.settle(error)
            self._progress.set()

    def settle_through(self, number: int, error: PulsetraceError | None) -> None:
        for each in [it for it in self.unanswered if it <= number]:
            self.settle(each, error)

    def resend(self, durable: int, error: PulsetraceError) -> None:
        """Give a new worker what the last one did not store, unless that has now ended two."""
        self.settle_through(durable, None)
        for request in list(self.unanswered.values()):
            if request.resent:
                self.settle(request.number, error)
            else:
                request.resent = True
                self._send((request.kind, request.number, request.bed, request.entry))
        self.applied(next(iter(self.unanswered), self._number + 1) - 1)

    def fail_all(self, error: PulsetraceError) -> None:
        for lane in self._lanes.values():
            for request in lane.queue:
                request.settle(error)
        self.settle_through(self._number, error)
        self._lanes.clear()
        self._unapplied.clear()
        self.count = self._bytes = 0
        self._progress.set()

    def _dispatch(self, lane: _Lane, request: Request) -> None:
        self._number += 1
        request.number = self._number
        lane.at_worker += request.work
        self.unanswered[request.number] = request
        self._unapplied.append(request)
        self._send((request.kind, request.number, request.bed, request.entry))
