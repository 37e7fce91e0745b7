"""A connection to the embedded broker's own port, for what MQTT cannot ask of it.

It speaks the little of NATS's text protocol that this takes, so that no client library is needed.
"""

import asyncio
import json
import secrets
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass, field
from typing import Any, cast

_ANSWER_S = 30.0
_NOT_FOUND = 404
_END = b"\r\n"


class NatsConnection(asyncio.Protocol):
    """Its waits raise `OSError` once it has ended. It takes one `request` at a time."""

    def __init__(self) -> None:
        self._inbox = f"answer.{secrets.token_hex(8)}"  # or it would get other connections' too
        self._unread = bytearray()
        self._answers: deque[asyncio.Future[bytes | None]] = deque()
        self._pongs: deque[asyncio.Future[bytes | None]] = deque()
        self._subscribers: list[Callable[[str, bytes], None]] = []
        self._ended = asyncio.Event()

    def subscribe(self, subject: str, on_message: Callable[[str, bytes], None]) -> None:
        """`on_message` gets each one's subject and payload."""
        self._transport.write(f"SUB {subject} {len(self._subscribers)}\r\n".encode())
        self._subscribers.append(on_message)

    async def request(self, action: str, fields: object = None) -> Any:
        """The answer of JetStream's API, or None for "not found"."""
        body = b"" if fields is None else json.dumps(fields).encode()
        head = f"PUB $JS.API.{action} {self._inbox} {len(body)}\r\n".encode()
        answer = json.loads(await self._exchange(head + body + _END, self._answers))
        if (error := answer.get("error")) and error.get("code") != _NOT_FOUND:
            raise OSError(error.get("description"))
        return None if error else answer

    async def catch_up(self) -> None:
        """Return once the subscribers have had all that was published before this call."""
        await self._exchange(b"PING\r\n", self._pongs)

    async def stay(self, seconds: float) -> None:
        """Sleep, but no longer than the connection lasts."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._ended.wait(), seconds)
        await self.catch_up()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._ended.set()
        for waiting in (self._answers, self._pongs):
            while waiting:
                _answer_oldest(waiting, None)

    def data_received(self, data: bytes) -> None:
        unread = self._unread
        unread += data
        while (end := unread.find(_END)) >= 0:
            line, end = unread[:end], end + len(_END)
            if line.startswith(b"MSG "):
                _, subject, number, *_, size = line.decode().split()
                start, end = end, end + int(size) + len(_END)
                if end > len(unread):
                    return
                self._subscribers[int(number)](subject, bytes(unread[start : end - len(_END)]))
            elif line == b"PONG":
                _answer_oldest(self._pongs, b"")
            elif line == b"PING":
                self._transport.write(b"PONG\r\n")
            del unread[:end]

    def _log_in(self, user: str, password: str | None) -> None:
        login = json.dumps({"verbose": False, "user": user, "pass": password or ""})
        self._transport.write(f"CONNECT {login}\r\n".encode())
        self.subscribe(self._inbox, lambda _, answer: _answer_oldest(self._answers, answer))

    async def _exchange(self, sent: bytes, waiting: deque[asyncio.Future[bytes | None]]) -> bytes:
        if not self._transport.is_closing():
            loop = asyncio.get_running_loop()
            future: asyncio.Future[bytes | None] = loop.create_future()
            waiting.append(future)
            self._transport.write(sent)
            limit = loop.call_later(_ANSWER_S, self._transport.abort)
            try:
                if (answer := await future) is not None:
                    return answer
            finally:
                limit.cancel()
        raise ConnectionError("the broker has hung up, or does not answer")


def _answer_oldest(waiting: deque[asyncio.Future[bytes | None]], answer: bytes | None) -> None:
    if waiting and not (future := waiting.popleft()).done():
        future.set_result(answer)


@dataclass
class NatsPort:
    """`number` and `since`, the Unix time at which the broker started, change when it restarts."""

    user: str
    password: str | None = field(repr=False)
    number: int = 0
    since: float = 0.0

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[NatsConnection]:
        loop = asyncio.get_running_loop()
        transport, connection = await loop.create_connection(
            NatsConnection, "127.0.0.1", self.number
        )
        with closing(transport):
            connection._log_in(self.user, self.password)
            yield connection
