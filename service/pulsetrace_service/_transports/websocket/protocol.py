"""uvicorn's websocket, with a short way in and out for messages that fit in one frame.

Handshakes, pings, fragments, closing and every malformed frame stay with the libraries. The frame's
layout is that of RFC 6455, section 5.2.
"""

import struct
from collections.abc import Callable, Sequence

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import apply_mask  # type: ignore[attr-defined]
from websockets.http11 import Request
from websockets.protocol import State

EXTENSION = "pulsetrace.protocol"  # under which a route finds its protocol in the ASGI scope

_WHOLE_TEXT, _WHOLE_BINARY = 0x81, 0x82
_MASKED, _MASK_BYTES = 0x80, 4
_TWO_BYTES, _EIGHT_BYTES = 126, 127  # in place of a length: it follows, in so many bytes
_SHORT_HEADS = [bytes((_WHOLE_TEXT, size)) for size in range(_TWO_BYTES)]
_MEDIUM_HEAD, _LONG_HEAD = struct.Struct(">BBH"), struct.Struct(">BBQ")
_AT_ONCE = 64  # messages of one read that may take the short way, which lets nobody else run


class DirectProtocol(WebSocketsSansIOProtocol):
    """`take` is offered each message that none waits ahead of. The route receives the rest."""

    take: Callable[[str | bytes], bool] | None = None
    _head = b""  # the start of a frame, too short yet to tell its length
    _rest = 0  # bytes still to come of a frame that the library is reading

    def handle_connect(self, event: Request) -> None:
        super().handle_connect(event)
        if self.response.status_code == 101:
            self.scope["extensions"][EXTENSION] = {"protocol": self}

    def data_received(self, data: bytes) -> None:
        if not self.handshake_initiated:
            super().data_received(data)
            return
        if self._head:
            data, self._head = self._head + data, b""
        start, size, taken = self._rest, len(data), 0
        passed = 0  # what lies before this has been dealt with
        while start < size:
            body, end = _extent(data, start, size)
            if body > size:
                self._head, size = data[start:], start
                break
            if end <= size and taken < _AT_ONCE and self.take and not self.read_paused:
                if passed < start:
                    super().data_received(data[passed:start])
                    passed = start
                if self._offer(data, start, body, end):
                    passed, taken = end, taken + 1
            start = end
        self._rest = start - size
        if passed < size:
            super().data_received(data[passed:size])

    def write_texts(self, texts: Sequence[bytes]) -> bool:
        """A text message for each, in one write. False if the connection has closed."""
        if self.conn.state is not State.OPEN or self.transport.is_closing():
            return False
        parts: list[bytes] = []
        for text in texts:
            if (size := len(text)) < _TWO_BYTES:
                parts += _SHORT_HEADS[size], text
            elif size < 1 << 16:
                parts += _MEDIUM_HEAD.pack(_WHOLE_TEXT, _TWO_BYTES, size), text
            else:
                parts += _LONG_HEAD.pack(_WHOLE_TEXT, _EIGHT_BYTES, size), text
        self.transport.write(b"".join(parts))
        return True

    def _offer(self, data: bytes, start: int, body: int, end: int) -> bool:
        first = data[start]
        if (
            first not in (_WHOLE_TEXT, _WHOLE_BINARY)
            or data[start + 1] < _MASKED
            or end - body > self.config.ws_max_size
            or self.read_paused  # uvicorn pauses while messages wait for the route
            or self.frames
            or self.conn.state is not State.OPEN
            or self.take is None
        ):
            return False
        payload = apply_mask(data[body:end], data[body - _MASK_BYTES : body])
        try:
            message = payload.decode() if first == _WHOLE_TEXT else payload
        except UnicodeDecodeError:
            return False
        return self.take(message)


def _extent(data: bytes, start: int, size: int) -> tuple[int, int]:
    """Where a frame's payload begins and ends. The end is unknown if the first is beyond `data`."""
    body = start + 2
    if body > size:
        return body, body
    second = data[start + 1]
    length = second & ~_MASKED
    if length == _TWO_BYTES and body + 2 <= size:
        length, body = data[body] << 8 | data[body + 1], body + 2
    elif length >= _TWO_BYTES:
        body += 2 if length == _TWO_BYTES else 8
        length = int.from_bytes(data[start + 2 : body])
    if second >= _MASKED:
        body += _MASK_BYTES
    return body, body + length
