"""Serves an app with uvicorn, inside a program that owns the event loop and the signals."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from starlette.types import ASGIApp

GRACE_S = 3


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield


@asynccontextmanager
async def serving(
    app: ASGIApp, listener: socket.socket, tls: ssl.SSLContext | None, message_bytes: int
) -> AsyncIterator[None]:
    config = uvicorn.Config(
        app,
        interface="asgi3",
        lifespan="off",
        # Below this level uvicorn logs queries and headers, and so tokens.
        log_level=logging.WARNING,
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=30,
        timeout_graceful_shutdown=GRACE_S,
        ws="websockets-sansio",
        ws_per_message_deflate=False,
        # Room to answer a message that is somewhat too large, and not just hang up.
        ws_max_size=2 * message_bytes,
        # A slowed sender's pong waits behind its chunks. Pings still show TCP a dead peer.
        ws_ping_timeout=None,
    )
    config.load()
    config.ssl = tls
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        while not server.started:
            if (await asyncio.wait([task], timeout=0.005))[0]:
                task.result()
        yield
    finally:
        server.should_exit = True
        await task
