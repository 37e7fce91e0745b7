"""Websockets that carry JSON which is already serialised."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Self

from fastapi import WebSocket, WebSocketDisconnect


class Socket:
    def __init__(self, websocket: WebSocket) -> None:
        self._websocket = websocket
        self._open = True

    @classmethod
    async def accept(cls, websocket: WebSocket) -> Self:
        await websocket.accept()
        return cls(websocket)

    async def receive(self) -> str | bytes | None:
        """The next message, or None once the peer has gone."""
        message = await self._websocket.receive()
        if message["type"] != "websocket.receive":
            self._open = False
            return None
        return message.get("text") or message.get("bytes") or ""

    async def send(self, texts: Sequence[bytes]) -> None:
        """One text message for each. Waits while the peer's buffer is full."""
        try:
            for text in texts:
                if not self._open:
                    raise WebSocketDisconnect
                await self._websocket.send({"type": "websocket.send", "text": text.decode()})
        except (WebSocketDisconnect, RuntimeError):  # the second is uvicorn's, after a close
            self._open = False
            raise WebSocketDisconnect from None

    async def close(self, code: int, reason: str) -> None:
        if self._open:
            self._open = False
            with suppress(WebSocketDisconnect, RuntimeError):
                await self._websocket.close(code, reason)
