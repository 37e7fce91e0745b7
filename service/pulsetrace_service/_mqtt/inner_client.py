"""The one place that reaches for the paho client inside aiomqtt's.

Only it can put off an acknowledgement until a chunk is durable, and publish without a task for
each message.
"""

import asyncio
from contextlib import suppress
from typing import Any

import aiomqtt
from paho.mqtt.client import Client as PahoClient

WATCH_EVERY_S = 0.1


def paho_of(client: aiomqtt.Client) -> PahoClient:
    paho = client._client
    paho.disable_logger()
    return paho


async def until_lost(client: aiomqtt.Client) -> None:
    """Raises `MqttError` once the connection ends. Take its messages through `on_message`."""
    paho = client._client
    _write_in_batches(paho)
    watch = asyncio.create_task(_notice_reset(paho))
    try:
        async for _ in client.messages:
            pass
    finally:
        watch.cancel()


def _write_in_batches(paho: PahoClient) -> None:
    """Write at the loop's next turn, and watch the socket only when it is full.

    aiomqtt starts to watch a turn late, when the socket may be closed and its number another's.
    """
    loop = asyncio.get_running_loop()

    def write(sock: Any) -> None:
        if paho.socket() is sock:
            paho.loop_write()
        if paho.socket() is sock and paho.want_write():
            with suppress(RuntimeError):  # uvloop, after a reset
                loop.add_writer(sock.fileno(), paho.loop_write)

    paho.on_socket_register_write = lambda _paho, _data, sock: loop.call_soon(write, sock)  # type: ignore[assignment]


async def _notice_reset(paho: PahoClient) -> None:
    """uvloop stops watching a socket that was reset, even with packets still to be read."""
    sock: Any = paho.socket()
    with suppress(OSError, AttributeError):
        while sock.getpeername():  # noqa: ASYNC110
            await asyncio.sleep(WATCH_EVERY_S)
    while paho.socket() is not None:
        paho.loop_read()
        await asyncio.sleep(0)
