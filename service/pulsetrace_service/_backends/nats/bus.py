"""The connection to NATS, with JetStream calls that outlast the loss of a server."""

import asyncio
import itertools
import logging
import secrets
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

import nats
import orjson
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js.errors import APIError, NoStreamResponseError, NotFoundError

from pulsetrace import PulsetraceError
from pulsetrace_client._address import trusting
from pulsetrace_service._config import Nats
from pulsetrace_service._listening import load_identity
from pulsetrace_service._runtime.messages import Refused
from pulsetrace_service._runtime.waiting import settle

MESSAGE_BYTES = 400_000  # well under the 1 MiB that a plain server takes
ATTEMPT_S = 2.0
PATIENCE_S = 30.0  # an election takes up to 10 s
_RETRY_S = 0.1
_FIRST_CONTACT_S = 10.0
_NO_ROOM = (10002, 10023, 10028, 10047, 10077)
# Errors that pass, although their status is under 500.
_PASSING = (
    10005,  # no peers to place a stream on
    10059,  # "stream not found", from a server that has not yet heard of it
    10158,  # the first copy of this message is still being stored
    10167,  # too many requests
)
_WRONG_REVISION = (10071, 10164)

_log = logging.getLogger("pulsetrace")
_Result = TypeVar("_Result")


class Bus:
    """Calls raise `Refused` with status 503 once their patience is over, or 507 for a full disk."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.js = client.jetstream(timeout=ATTEMPT_S)
        self._name = secrets.token_hex(12)
        self._numbers = itertools.count()
        self._receipts: dict[str, asyncio.Future[bytes]] = {}  # by the subject that they come on

    async def listen(self) -> None:
        """Call once, before anything is stored."""
        await self.client.subscribe(f"_INBOX.{self._name}.*", cb=self._on_receipt)

    async def retry(
        self, call: Callable[[], Awaitable[_Result]], patience_s: float = PATIENCE_S
    ) -> _Result:
        """Repeat a call that is safe to repeat, until it gets an answer."""
        deadline = time.monotonic() + patience_s
        while True:
            try:
                if not self.client.is_connected:  # or it would be sent late, from a buffer
                    raise nats.errors.ConnectionReconnectingError
                return await call()
            except (nats.errors.Error, TimeoutError) as error:
                if isinstance(error, APIError):
                    if error.err_code in _NO_ROOM:
                        raise Refused(f"JetStream cannot store: {error.description}", 507) from None
                    if (error.code or 500) < 500 and error.err_code not in _PASSING:
                        raise
                if time.monotonic() >= deadline:
                    raise Refused(f"NATS does not answer: {error}", 503) from None
            await asyncio.sleep(_RETRY_S)

    async def append(self, subject: str, data: bytes, headers: dict[str, str] | None = None) -> int:
        """Store a message once, however often it has to be sent. Returns its sequence number."""
        own = {"Nats-Msg-Id": f"{self._name}.{next(self._numbers)}", **(headers or {})}
        return await self.retry(lambda: self._store(subject, data, own))

    async def read(self, stream: str, **where: Any) -> tuple[int, bytes] | None:
        """The number and data of the message at `seq`, or of the last on `subject`."""
        try:
            message = await self.retry(lambda: self.js.get_msg(stream, **where))
        except NotFoundError:
            return None
        return message.seq or 0, message.data or b""

    async def last_seq(self, stream: str) -> int:
        return (await self.retry(lambda: self.js.stream_info(stream))).state.last_seq

    async def purge(self, stream: str, subject: str) -> None:
        await self.retry(lambda: self.js.purge_stream(stream, subject=subject))

    async def remove(self, stream: str, seq: int) -> None:
        """nats-py's own call has the server overwrite the message on disk, which is slow."""
        request = orjson.dumps({"seq": seq, "no_erase": True})
        subject = f"$JS.API.STREAM.MSG.DELETE.{stream}"
        await self.retry(lambda: self.client.request(subject, request, timeout=ATTEMPT_S))

    async def get(self, bucket: str, key: str) -> tuple[int, bytes] | None:
        """A key's revision and value, from the leader, since a replica may be behind."""
        return await self.read(f"KV_{bucket}", subject=f"$KV.{bucket}.{key}")

    async def put(self, bucket: str, key: str, value: bytes, revision: int | None = None) -> bool:
        """False if the key is not at `revision`, where 0 stands for a new key."""
        headers = {} if revision is None else {"Nats-Expected-Last-Subject-Sequence": str(revision)}
        try:
            await self.retry(lambda: self._store(f"$KV.{bucket}.{key}", value, headers))
        except APIError as error:
            if error.err_code not in _WRONG_REVISION:
                raise
            return False
        return True

    async def keys(self, bucket: str, pattern: str) -> list[str]:
        prefix = f"$KV.{bucket}."
        info = await self.retry(lambda: self.js.stream_info(f"KV_{bucket}", prefix + pattern))
        return [subject.removeprefix(prefix) for subject in info.state.subjects or ()]

    async def _store(self, subject: str, data: bytes, headers: dict[str, str]) -> int:
        """As nats-py's `js.publish`, which costs several times as much for each message."""
        loop, inbox = asyncio.get_running_loop(), f"_INBOX.{self._name}.{next(self._numbers)}"
        receipt = self._receipts[inbox] = loop.create_future()
        limit = loop.call_later(ATTEMPT_S, settle, receipt, nats.errors.TimeoutError())
        try:
            await self.client.publish(subject, data, inbox, headers or None)
            answer = await receipt
        finally:
            limit.cancel()
            del self._receipts[inbox]
        if not answer:  # a status, which says that nothing listens on the subject
            raise NoStreamResponseError
        if "error" in (fields := orjson.loads(answer)):
            APIError.from_error(fields["error"])  # raises it
        return int(fields["seq"])

    async def _on_receipt(self, message: Msg) -> None:
        if receipt := self._receipts.get(message.subject):
            settle(receipt, message.data)


def raise_if_cancelled() -> None:
    """For loops that only a cancellation ends: nats-py swallows one that comes during a call."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


@asynccontextmanager
async def connected(settings: Nats) -> AsyncIterator[Bus]:
    client, trouble = Client(), ["it did not answer"]

    async def note(error: Exception) -> None:
        trouble[0] = str(error) or type(error).__name__
        _log.debug("NATS: %s", trouble[0])

    async def lost() -> None:
        if not client.is_closed:
            _log.warning("the connection to NATS is lost")

    async def regained() -> None:
        _log.warning("the connection to NATS is back")

    try:
        async with asyncio.timeout(_FIRST_CONTACT_S):
            await client.connect(
                [url.strip() for url in (settings.url or "").split(",")],
                name="pulsetrace",
                tls=_tls(settings),
                error_cb=note,
                disconnected_cb=lost,
                reconnected_cb=regained,
                max_reconnect_attempts=-1,
                reconnect_time_wait=0.2,  # type: ignore[arg-type]
                ping_interval=2,
                max_outstanding_pings=3,
            )
    except (TimeoutError, OSError, ValueError, nats.errors.Error) as error:
        raise PulsetraceError(f"cannot connect to NATS: {str(error) or trouble[0]}") from None
    try:
        await (bus := Bus(client)).listen()
        yield bus
    finally:
        with suppress(OSError, nats.errors.Error):
            await client.close()


def _tls(settings: Nats) -> ssl.SSLContext | None:
    if settings.ca is None and settings.cert is None:
        return None
    try:
        context = trusting(settings.ca)
    except OSError as error:
        raise PulsetraceError(f"cannot use nats.ca {settings.ca}: {error.strerror}") from None
    if settings.cert is not None:
        load_identity(context, settings.cert, settings.key)
    return context
