"""Connections to a broker that mend themselves."""

import asyncio
import logging
import ssl
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit

from pulsetrace import PulsetraceError
from pulsetrace_client._address import trusting
from pulsetrace_client._mqtt.connection import Connection, LoginError, OnMessages, connected
from pulsetrace_client._mqtt.packets import Login
from pulsetrace_service._config import Mqtt
from pulsetrace_service._listening import authority, load_identity
from pulsetrace_service._transports.mqtt.nats_connection import NatsPort

log = logging.getLogger("pulsetrace")

KEEPALIVE_S = 10
FIRST_RETRY_S = 0.1
LAST_RETRY_S = 2.0
ANSWER_S = 5.0


@dataclass(frozen=True, kw_only=True)
class Broker:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    embedded: NatsPort | None = None

    @classmethod
    def external(cls, config: Mqtt) -> Self:
        url = urlsplit(config.url or "")
        secure = url.scheme == "mqtts"
        if not secure and (config.ca or config.cert):
            raise PulsetraceError("mqtt.ca and mqtt.cert need a URL that starts with mqtts://")
        return cls(
            host=url.hostname or "",
            port=url.port or (8883 if secure else 1883),
            username=unquote(url.username) if url.username else config.username,
            password=unquote(url.password) if url.password else config.password,
            tls=_client_tls(config) if secure else None,
        )

    @property
    def url(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{authority(self.host, self.port)}"

    async def if_mqtt5(self, session: Callable[[], Awaitable[None]]) -> None:
        """Run a session in MQTT 5, and return at once if the broker speaks only 3.1.1."""
        if self.embedded is None:
            try:
                await session()
            except LoginError as error:
                if not error.wrong_version:
                    raise

    def connected(
        self, login: Login, on_messages: OnMessages | None = None
    ) -> AbstractAsyncContextManager[Connection]:
        """`login` gets this broker's credentials."""
        own = login._replace(
            username=self.username, password=self.password, keepalive_s=KEEPALIVE_S
        )
        return connected(
            self.host, self.port, self.tls, own, timeout_s=ANSWER_S, on_messages=on_messages
        )


def _client_tls(config: Mqtt) -> ssl.SSLContext:
    try:
        context = trusting(config.ca)
    except OSError as error:
        raise PulsetraceError(f"cannot use mqtt.ca {config.ca}: {error.strerror}") from None
    if config.cert:
        load_identity(context, config.cert, config.key)
    return context


class Reconnector:
    """Runs a session again and again. `problem` is None while it is up."""

    def __init__(self, broker: Broker, purpose: str) -> None:
        self.problem: str | None = f"not yet connected to {broker.url}"
        self.tried = asyncio.Event()
        self._broker = broker
        self._purpose = purpose
        self._retry_s = FIRST_RETRY_S

    def up(self) -> None:
        if self.tried.is_set():
            log.info("connected to %s for %s", self._broker.url, self._purpose)
        self.problem, self._retry_s = None, FIRST_RETRY_S
        self.tried.set()

    async def keep(self, session: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                await session()
            except* OSError as errors:
                self._down(errors.exceptions[0])
            await asyncio.sleep(self._retry_s)
            self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)

    def _down(self, error: BaseException) -> None:
        cause = "the connection was lost" if self.problem is None else error
        problem = f"{self._broker.url}: {cause}"
        if problem != self.problem:
            log.warning("no broker for %s, trying again; %s", self._purpose, problem)
        self.problem = problem
        self.tried.set()
