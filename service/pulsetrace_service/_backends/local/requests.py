"""The entries that one worker has not yet answered, queued so that every bed gets its turn."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from itertools import takewhile

from pulsetrace import PulsetraceError
from pulsetrace_service._backends.local.wire import Item
from pulsetrace_service._runtime.entries import Encoded
from pulsetrace_service._runtime.waiting import Progress, settle

# Work is counted in seconds of signal. A bed has only a little at the worker at any time, so
# a fast sender queues behind itself and not in front of the others.
_AT_WORKER = 8.0
_QUEUED = 600.0
_BYTES_PER_WORK = 8000
_MOST_BYTES = 32 << 20
_OVERHEAD_BYTES = 800
_LEAST_WORK = _OVERHEAD_BYTES / _BYTES_PER_WORK


class _Request:
    __slots__ = ("bed", "entry", "future", "made", "number", "resent", "size", "work")

    def __init__(
        self, bed: str, entry: bytes, seconds: float, future: asyncio.Future[None]
    ) -> None:
        self.bed, self.entry, self.future = bed, entry, future
        self.size = len(entry) + _OVERHEAD_BYTES
        least = self.size / _BYTES_PER_WORK
        self.work = seconds if seconds > least else least
        self.made = time.monotonic()
        self.number = 0
        self.resent = False


class _BedQueue:
    """The requests of a bed that has its fill at the worker, and their work."""

    __slots__ = ("requests", "work")

    def __init__(self) -> None:
        self.requests: deque[_Request] = deque()
        self.work = 0.0


class Requests:
    def __init__(self, send: Callable[[Item], None]) -> None:
        self.unanswered: dict[int, _Request] = {}  # sent, by number
        self.count = 0  # those, and the ones still queued
        self.delays: deque[float] = deque(maxlen=2000)  # from being made to giving updates
        self.loop: asyncio.AbstractEventLoop | None = None  # finding it takes a system call
        self._send = send
        self._at_worker: dict[str, float] = {}  # each bed's work there
        self._queues: dict[str, _BedQueue] = {}
        self._unapplied: deque[_Request] = deque()
        self._number = 0
        self._bytes = 0
        self.progress = Progress()

    def has_room(self, bed: str) -> bool:
        queues = self._queues
        return self._bytes < _MOST_BYTES and (bed not in queues or queues[bed].work < _QUEUED)

    def add(self, bed: str, entries: Sequence[Encoded]) -> asyncio.Future[None]:
        """The future resolves once all the entries are durable, and fails if any is refused."""
        whole: asyncio.Future[None] = asyncio.Future(loop=self.loop)
        if len(entries) > 1:
            for entry, seconds in entries[:-1]:
                piece: asyncio.Future[None] = asyncio.Future()
                piece.add_done_callback(partial(_pass_on_failure, whole))
                self._enqueue(_Request(bed, entry, seconds, piece))
        entry, seconds = entries[-1]
        self._enqueue(_Request(bed, entry, seconds, whole))
        return whole

    def applied(self, number: int) -> bool:
        """Returns whether that let a queued request go."""
        before, now = self._number, time.monotonic()
        unapplied, at_worker = self._unapplied, self._at_worker
        while unapplied and unapplied[0].number <= number:
            request = unapplied.popleft()
            self.delays.append(now - request.made)
            if (left := at_worker.pop(request.bed) - request.work) > _LEAST_WORK / 2:
                at_worker[request.bed] = left
            if request.bed in self._queues:
                self._release(request.bed)
        self.progress.set()
        return self._number > before

    def settle(self, number: int, error: PulsetraceError | None) -> None:
        if number in self.unanswered:
            self._settle([number], error)

    def settle_through(self, number: int, error: PulsetraceError | None) -> None:
        self._settle(list(takewhile(number.__ge__, self.unanswered)), error)

    def resend(self, durable: int, error: PulsetraceError) -> None:
        """Give a new worker what the last one did not store, unless that has now ended two."""
        self.settle_through(durable, None)
        for request in list(self.unanswered.values()):
            if request.resent:
                self.settle(request.number, error)
            else:
                request.resent = True
                self._send(("entry", request.number, request.entry))
        self.applied(next(iter(self.unanswered), self._number + 1) - 1)

    def fail_all(self, error: PulsetraceError) -> None:
        for queue in self._queues.values():
            for request in queue.requests:
                settle(request.future, error)
        self.settle_through(self._number, error)
        self._queues.clear()
        self._at_worker.clear()
        self._unapplied.clear()
        self.count = self._bytes = 0
        self.progress.set()

    def _settle(self, numbers: list[int], error: PulsetraceError | None) -> None:
        for request in map(self.unanswered.pop, numbers):
            self._bytes -= request.size
            if error is None and not request.future.done():
                request.future.set_result(None)
            else:
                settle(request.future, error)
        self.count -= len(numbers)
        self.progress.set()

    def _enqueue(self, request: _Request) -> None:
        self.count += 1
        self._bytes += request.size
        if (there := self._at_worker.get(request.bed, 0.0)) < _AT_WORKER:  # so it has no queue
            self._dispatch(request, there)
            return
        queue = self._queues.get(request.bed)
        if queue is None:
            queue = self._queues[request.bed] = _BedQueue()
        queue.requests.append(request)
        queue.work += request.work

    def _release(self, bed: str) -> None:
        queue = self._queues[bed]
        while queue.requests and (there := self._at_worker.get(bed, 0.0)) < _AT_WORKER:
            queue.work -= queue.requests[0].work
            self._dispatch(queue.requests.popleft(), there)
        if not queue.requests:
            del self._queues[bed]

    def _dispatch(self, request: _Request, there: float) -> None:
        request.number = self._number = self._number + 1
        self._at_worker[request.bed] = there + request.work
        self.unanswered[request.number] = request
        self._unapplied.append(request)
        self._send(("entry", request.number, request.entry))


def _pass_on_failure(whole: asyncio.Future[None], piece: asyncio.Future[None]) -> None:
    if error := piece.exception():
        settle(whole, error)
