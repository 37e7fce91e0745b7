"""The service's end of one worker process, which is replaced if it dies."""

import asyncio
import atexit
import logging
import multiprocessing
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from multiprocessing.process import BaseProcess
from typing import Any

from pulsetrace import PulsetraceError
from pulsetrace_service._backends.local import process, wire
from pulsetrace_service._backends.local.requests import Requests
from pulsetrace_service._runtime.backend import Publish
from pulsetrace_service._runtime.entries import Encoded
from pulsetrace_service._runtime.messages import Interest, Message, Refused
from pulsetrace_service._runtime.rpc import Call, unpack_error
from pulsetrace_service._runtime.settings import EngineSettings
from pulsetrace_service._runtime.waiting import settle

_GATHER_S = 0.01  # while a worker has requests to answer, it is sent more at most this often
_RESTART_PAUSE_S = 2.0
_STUCK_S = 15.0
_STOP_S = 30.0

_log = logging.getLogger("pulsetrace")
_as_message = partial(tuple.__new__, Message)  # `Message._make`, at a third of its cost


class _Reader(asyncio.Protocol):
    def __init__(self, handle: Callable[[wire.Item], None]) -> None:
        self.ended = asyncio.Event()
        self._handle, self._frames = handle, wire.Frames()

    def data_received(self, data: bytes) -> None:
        for item in self._frames.feed(data):
            try:
                self._handle(item)
            except Exception:
                _log.exception("a worker's %r could not be passed on", item[0])

    def connection_lost(self, exc: Exception | None) -> None:
        self.ended.set()


class Link:
    def __init__(self, settings: EngineSettings, shard: int) -> None:
        self.requests = Requests(self._send)
        self.process: BaseProcess | None = None
        self.store_problem: str | None = None
        self.beds_in_memory = 0
        self.counts: dict[str, float] = defaultdict(float)
        self._settings, self._shard = settings, shard
        self._up = self._stopping = False
        self._failure: str | None = None  # why no worker can be started, or why none will be
        self._status_at = self._flushed_at = 0.0
        self._writer: asyncio.Transport | None = None
        self._outgoing: list[wire.Item] = []
        self._flush_timer: asyncio.Handle | None = None
        self._interests: wire.Item = ("interests", [])
        self._calls: dict[int, tuple[wire.Item, asyncio.Future[Any]]] = {}
        self._call_numbers = count()

    @property
    def worker_problem(self) -> str | None:
        if not self._up:
            return self._failure or "a worker is starting"
        quiet_s = time.monotonic() - self._status_at
        return f"a worker has not answered for {quiet_s:.0f} s" if quiet_s > _STUCK_S else None

    def start(
        self, owner: int, publish: Publish, on_compiling: Callable[[], None]
    ) -> asyncio.Future[None]:
        """The future resolves once the first worker is ready. `owner` is its token for writing."""
        self._publish, self._on_compiling = publish, on_compiling
        self._loop = self.requests.loop = asyncio.get_running_loop()
        self._started: asyncio.Future[None] = self._loop.create_future()
        self._supervisor = self._loop.create_task(self._supervise(owner))
        return self._started

    async def stop(self) -> None:
        self._stopping = True
        try:
            async with asyncio.timeout(_STOP_S):
                await self.requests.progress.until(lambda: not (self._up and self.requests.count))
                if self._up:
                    self._send(("stop",))
                    await asyncio.shield(self._supervisor)
        except TimeoutError:
            _log.warning("a worker did not stop in time; its beds will recover from the journal")
        self._supervisor.cancel()
        await asyncio.wait([self._supervisor])
        self._give_up("the service is stopping")

    def append(self, bed: str, entries: Sequence[Encoded]) -> asyncio.Future[None]:
        if self._failure:
            raise Refused(self._failure, 503)
        return self.requests.add(bed, entries)

    def set_interests(self, interests: Sequence[Interest]) -> None:
        self._interests = ("interests", list(map(tuple, interests)))
        # Ahead of the entries that wait, which may have been sent after a reader subscribed.
        waiting = [item for item in self._outgoing if item[0] != "interests"]
        self._outgoing = []
        self._send(self._interests)
        self._outgoing += waiting

    async def call(self, call: Call) -> Any:
        if self._failure:
            raise Refused(self._failure, 503)
        number, answer = next(self._call_numbers), self._loop.create_future()
        item = ("call", number, call.pack())
        self._calls[number] = item, answer
        self._send(item)
        self._flush()
        try:
            return await answer
        finally:
            del self._calls[number]

    async def _supervise(self, owner: int) -> None:
        while not self._stopping:
            try:
                ended = await self._run_worker(owner)
            except OSError as error:
                ended = str(error)
            was_up, self._up = self._up, False
            settle(self._started, PulsetraceError(f"a worker could not start: {ended}"))
            if self._stopping or self._started.cancelled() or self._started.exception():
                return
            _log.error("worker %d ended (%s) and is being replaced", self._shard, ended)
            self.counts["restart"] += 1
            if not was_up:
                self._give_up(f"a worker could not start: {ended}")
                await asyncio.sleep(_RESTART_PAUSE_S)

    async def _run_worker(self, owner: int) -> str:
        ours, theirs = wire.socket_pair()
        with theirs:
            self.process = child = multiprocessing.get_context("spawn").Process(
                target=process.main,
                args=(theirs, self._settings, self._shard, owner),
                name=f"worker-{self._shard}",
            )
            child.start()
        atexit.register(child.kill)  # or multiprocessing would wait for it at exit, for ever
        try:
            reader = _Reader(self._handle)
            self._writer, _ = await self._loop.create_connection(lambda: reader, sock=ours)
            self._flush()  # in case the worker was ready first
            await reader.ended.wait()
        finally:
            if self._writer is not None:
                self._writer.abort()
            self._writer = None
            child.kill()
            await asyncio.to_thread(child.join)
            atexit.unregister(child.kill)
        return f"exit code {child.exitcode}"

    def _give_up(self, why: str) -> None:
        self._failure = why
        self.requests.fail_all(Refused(why, 503))
        for _, answer in self._calls.values():
            settle(answer, Refused(why, 503))

    def _send(self, item: wire.Item) -> None:
        if not self._up:
            return  # the next worker is sent whatever is still unanswered
        self._outgoing.append(item)
        if self._flush_timer is None:
            wait_s = self._flushed_at + _GATHER_S - time.monotonic()
            if wait_s > 0 and len(self.requests.unanswered) > 1:
                self._flush_timer = self._loop.call_later(wait_s, self._flush)
            else:
                self._flush_timer = self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        if self._flush_timer is not None:
            self._flush_timer.cancel()
        self._flush_timer = None
        if self._outgoing and self._writer is not None and not self._writer.is_closing():
            outgoing, self._outgoing, self._flushed_at = self._outgoing, [], time.monotonic()
            self._writer.write(wire.frame(outgoing))

    def _handle(self, item: wire.Item) -> None:
        match item:
            case ("applied", number, messages):
                if self.requests.applied(number):
                    self._flush()
                if messages:
                    self._publish(list(map(_as_message, messages)))
            case ("durable", number):
                self.requests.settle_through(number, None)
            case ("settled", number, error):
                self.requests.settle(number, error and unpack_error(error))
            case ("lost", number, error):
                self.requests.settle_through(number, unpack_error(error))
            case ("answer", number, views, error) if number in self._calls:
                settle(self._calls[number][1], unpack_error(error) if error else views)
            case ("status", problem, beds, counts):
                self.store_problem, self.beds_in_memory = problem, beds
                self._status_at = time.monotonic()
                for name, added in counts.items():
                    self.counts[name] += added
            case ("ready", durable):
                self._begin(durable)
            case ("compiling",):
                self._on_compiling()
            case ("fatal", error):
                settle(self._started, unpack_error(error))

    def _begin(self, durable: int) -> None:
        self._up, self._failure, self._outgoing = True, None, []
        self._status_at = time.monotonic()
        self._send(self._interests)
        suspect = Refused("the bed's worker ended twice; send again", 503, "samples")
        self.requests.resend(durable, suspect)
        for item, _ in self._calls.values():
            self._send(item)
        settle(self._started, None)
