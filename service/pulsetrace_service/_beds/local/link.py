"""The service's end of one worker, which is replaced if it dies."""

import asyncio
import atexit
import logging
import multiprocessing
import socket
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from multiprocessing.process import BaseProcess
from typing import Any

from pulsetrace import PulsetraceError
from pulsetrace_service._backend import Message, Refused
from pulsetrace_service._beds.local import child, wire
from pulsetrace_service._beds.local.requests import Requests
from pulsetrace_service._beds.settings import EngineSettings

_GATHER_S = 0.01  # while a worker is busy, requests go over together
_RESTART_PAUSE_S = 2.0
_STUCK_S = 15.0
_STOP_S = 30.0

_log = logging.getLogger("pulsetrace")


def _spawn(name: str, *arguments: Any) -> BaseProcess:
    context = multiprocessing.get_context("spawn")
    process = context.Process(target=child.work, args=arguments, name=name)
    process.start()
    atexit.register(process.kill)  # or multiprocessing would wait for it at exit, for ever
    return process


async def _reap(process: BaseProcess) -> None:
    process.kill()
    await asyncio.to_thread(process.join)
    atexit.unregister(process.kill)


class _Receiver(asyncio.Protocol):
    def __init__(self, handle: Callable[[wire.Item], None]) -> None:
        self.closed = asyncio.Event()
        self._handle = handle
        self._frames = wire.Frames()

    def data_received(self, data: bytes) -> None:
        for item in self._frames.feed(data):
            try:
                self._handle(item)
            except Exception:
                _log.exception("a worker's %r could not be passed on", item[0])

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()


class Link:
    """`share` is the worker's shard, the number of shards, and the token that it writes with."""

    def __init__(
        self,
        settings: EngineSettings,
        share: tuple[int, int, int],
        publish: Callable[[Sequence[Message]], None],
        on_compiling: Callable[[], None],
    ) -> None:
        self.requests = Requests(self._send)
        self.process: BaseProcess | None = None
        self.up = False
        self.failure: str | None = None  # why no worker can be started, or why none will be
        self.problem: str | None = None  # the store's
        self.beds_in_memory = 0
        self.counts: dict[str, float] = defaultdict(float)
        self._settings, self._share = settings, share
        self._publish, self._on_compiling = publish, on_compiling
        self._loop = asyncio.get_running_loop()
        self._started: asyncio.Future[None] = self._loop.create_future()
        self._transport: asyncio.Transport | None = None
        self._outgoing: list[wire.Item] = []
        self._flush_timer: asyncio.Handle | None = None
        self._interests: wire.Item = ("interests", [])
        self._questions: dict[int, tuple[wire.Item, asyncio.Future[Any]]] = {}
        self._question_numbers = count()
        self._stopping = False
        self._status_at = 0.0
        self._supervisor = self._loop.create_task(self._supervise())

    @property
    def trouble(self) -> str | None:
        if not self.up:
            return self.failure or "a worker is starting"
        quiet_s = self._loop.time() - self._status_at
        return f"a worker has not answered for {quiet_s:.0f} s" if quiet_s > _STUCK_S else None

    async def started(self) -> None:
        await self._started

    async def stop(self) -> None:
        self._stopping = True
        try:
            async with asyncio.timeout(_STOP_S):
                while self.up and self.requests.count:
                    await self.requests.progress()
                if self.up:
                    self._send(("stop",))
                    await asyncio.shield(self._supervisor)
        except TimeoutError:
            _log.warning("a worker did not stop in time; its beds will recover from the journal")
        self._supervisor.cancel()
        await asyncio.wait([self._supervisor])
        self._give_up("the service is stopping")

    def set_interests(self, interests: list[wire.Item]) -> None:
        self._interests = ("interests", interests)
        self._send(self._interests)

    async def ask(self, name: str, *arguments: Any) -> Any:
        if self.failure:
            raise Refused(self.failure, 503)
        number, answer = next(self._question_numbers), self._loop.create_future()
        question = ("ask", number, name, arguments)
        self._questions[number] = question, answer
        self._send(question)
        self._flush()
        try:
            return await answer
        finally:
            del self._questions[number]

    async def _supervise(self) -> None:
        while not self._stopping:
            try:
                ended = await self._run_worker()
            except OSError as error:
                ended = str(error)
            was_up, self.up = self.up, False
            if not self._started.done():
                self._started.set_exception(PulsetraceError(f"a worker could not start: {ended}"))
            if self._stopping or self._started.exception():
                return
            _log.error("worker %d ended (%s) and is being replaced", self._share[0], ended)
            self.counts["restart"] += 1
            if not was_up:
                self._give_up(f"a worker could not start: {ended}")
                await asyncio.sleep(_RESTART_PAUSE_S)

    async def _run_worker(self) -> str:
        ours, theirs = socket.socketpair()
        with theirs:
            name = f"worker-{self._share[0]}"
            self.process = process = _spawn(name, theirs, self._settings, *self._share)
        try:
            self._transport, receiver = await self._loop.create_connection(
                lambda: _Receiver(self._handle), sock=ours
            )
            await receiver.closed.wait()
        finally:
            if self._transport is not None:
                self._transport.abort()
            self._transport = None
            await _reap(process)
        return f"exit code {process.exitcode}"

    def _give_up(self, why: str) -> None:
        self.failure = why
        self.requests.fail_all(Refused(why, 503))
        for _, answer in self._questions.values():
            if not answer.done():
                answer.set_exception(Refused(why, 503))

    def _send(self, item: wire.Item) -> None:
        if not self.up:
            return  # the next worker is sent whatever is still unanswered
        self._outgoing.append(item)
        if self._flush_timer is None:
            if len(self.requests.unanswered) > 1:
                self._flush_timer = self._loop.call_later(_GATHER_S, self._flush)
            else:
                self._flush_timer = self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        if self._flush_timer is not None:
            self._flush_timer.cancel()
        outgoing, self._outgoing, self._flush_timer = self._outgoing, [], None
        if outgoing and self._transport is not None and not self._transport.is_closing():
            self._transport.write(wire.frame(outgoing))

    def _handle(self, item: wire.Item) -> None:
        match item:
            case ("applied", number, messages):
                if self.requests.applied(number):
                    self._flush()
                if messages:
                    self._publish(list(map(Message._make, messages)))
            case ("durable", number):
                self.requests.settle_through(number, None)
            case ("settled", number, error):
                self.requests.settle(number, error and wire.unpack_error(error))
            case ("lost", number, error):
                self.requests.settle_through(number, wire.unpack_error(error))
            case ("answer", number, value, error):
                self._answer(number, value, error)
            case ("status", problem, beds, counts):
                self.problem, self.beds_in_memory = problem, beds
                self._status_at = self._loop.time()
                for name, added in counts.items():
                    self.counts[name] += added
            case ("ready", durable):
                self._begin(durable)
            case ("compiling",):
                self._on_compiling()
            case ("fatal", error) if not self._started.done():
                self._started.set_exception(wire.unpack_error(error))

    def _answer(self, number: int, value: Any, error: wire.Item | None) -> None:
        if number in self._questions and not (answer := self._questions[number][1]).done():
            if error is None:
                answer.set_result(value)
            else:
                answer.set_exception(wire.unpack_error(error))

    def _begin(self, durable: int) -> None:
        self.up, self.failure, self._outgoing = True, None, []
        self._status_at = self._loop.time()
        self._send(self._interests)
        self.requests.resend(durable, Refused("the bed's worker ended twice; send again", 503))
        for question, _ in self._questions.values():
            self._send(question)
        if not self._started.done():
            self._started.set_result(None)
