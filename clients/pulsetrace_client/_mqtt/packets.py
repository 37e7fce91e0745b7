"""Packets as bytes, by the OASIS standards MQTT 3.1.1 and MQTT 5.0.

`properties` are what MQTT 5 adds to a packet. They are None in 3.1.1, which has no place for them.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

# The upper half of a packet's first byte.
CONNACK, PUBLISH, PUBACK, SUBACK, UNSUBACK, PINGRESP, DISCONNECT = (
    0x20, 0x30, 0x40, 0x90, 0xB0, 0xD0, 0xE0,
)  # fmt: skip
_CONNECT, _SUBSCRIBE, _UNSUBSCRIBE = 0x10, 0x82, 0xA2
FAILED = 0x80  # and above, as the code for a subscription or a message
PING, GOODBYE = b"\xc0\0", b"\xe0\0"

_REPEATED, _QOS_1, _QOS, _RETAIN = 0x08, 0x02, 0x06, 0x01  # the lower half, in a PUBLISH
_CLEAN, _RETAINED_WILL, _PASSWORD, _USERNAME = 0x02, 0x2C, 0x40, 0x80  # a CONNECT's flags
_MESSAGE_EXPIRY, _SESSION_EXPIRY, _RECEIVE_MAXIMUM = 0x02, 0x11, 0x21
_LENGTH_SHIFTS = (0, 7, 14, 21)


class Login(NamedTuple):
    """What a client says as it connects. `will` is a topic and a payload, retained at QoS 1."""

    client_id: str = ""  # the broker makes one up if it is empty
    username: str | None = None
    password: str | None = None
    keepalive_s: int = 0
    clean: bool = True
    will: tuple[str, bytes] | None = None
    properties: bytes | None = None


class Received(NamedTuple):
    """A message from the broker. `id` is 0 at QoS 0, which takes no acknowledgement."""

    topic: str
    payload: bytes
    id: int
    flags: int

    @property
    def retained(self) -> bool:
        return bool(self.flags & _RETAIN)

    @property
    def repeated(self) -> bool:
        return bool(self.flags & _REPEATED)


def session_properties(expiry_s: int, receive_maximum: int) -> bytes:
    return struct.pack(">BIBH", _SESSION_EXPIRY, expiry_s, _RECEIVE_MAXIMUM, receive_maximum)


def expiry_property(seconds: int) -> bytes:
    return struct.pack(">BI", _MESSAGE_EXPIRY, seconds)


def text(value: str) -> bytes:
    return _sized(value.encode())


def connect(login: Login) -> bytes:
    is_mqtt5 = login.properties is not None
    flags, fields = _CLEAN * login.clean, text(login.client_id)
    if login.will is not None:
        topic, payload = login.will
        flags |= _RETAINED_WILL
        fields += _properties(b"" if is_mqtt5 else None) + text(topic) + _sized(payload)
    if login.username is not None:
        flags, fields = flags | _USERNAME, fields + text(login.username)
        if login.password is not None:
            flags, fields = flags | _PASSWORD, fields + text(login.password)
    head = text("MQTT") + struct.pack(">BBH", 5 if is_mqtt5 else 4, flags, login.keepalive_s)
    return _packet(_CONNECT, head + _properties(login.properties) + fields)


def publish(
    topic: bytes, payload: bytes, id: int, retain: bool = False, properties: bytes | None = None
) -> bytes:
    """`topic` comes from `text`. The QoS is 1, or 0 if `id` is 0."""
    if properties is not None:
        payload = _properties(properties) + payload
    if not id:
        return _packet(PUBLISH | retain, topic + payload)
    return _packet(PUBLISH | _QOS_1 | retain, topic + id.to_bytes(2) + payload)


def acknowledge(id: int) -> bytes:
    return b"\x40\2" + id.to_bytes(2)


def subscribe(id: int, filters: Sequence[str], qos: int, properties: bytes | None) -> bytes:
    wanted = b"".join(text(it) + bytes([qos]) for it in filters)
    return _packet(_SUBSCRIBE, id.to_bytes(2) + _properties(properties) + wanted)


def unsubscribe(id: int, topic_filter: str, properties: bytes | None) -> bytes:
    return _packet(_UNSUBSCRIBE, id.to_bytes(2) + _properties(properties) + text(topic_filter))


def sized_part(data: bytes, at: int) -> tuple[int, int]:
    """The start and end of the part whose length, in seven bits to a byte, stands at `at`.

    The end is beyond the data's if they are not complete. Raises `ValueError` if it is no length.
    """
    length, size = 0, len(data)
    for shift in _LENGTH_SHIFTS:
        if at >= size:
            return at + 1, at + 1
        byte, at = data[at], at + 1
        length |= (byte & 0x7F) << shift
        if byte < 0x80:
            return at, at + length
    raise ValueError("a length has over four bytes")


def parse_publish(data: bytes, flags: int, start: int, end: int, is_mqtt5: bool) -> Received:
    """From the packet's body, `data[start:end]`. Raises `ValueError` if it is malformed."""
    at = start + 2 + int.from_bytes(data[start : start + 2])
    topic, id = data[start + 2 : at].decode("utf-8", "replace"), 0
    if flags & _QOS:
        id, at = int.from_bytes(data[at : at + 2]), at + 2
    if is_mqtt5:
        at = sized_part(data, at)[1]
    if at > end:
        raise ValueError("a message is shorter than its header")
    return Received(topic, data[at:end], id, flags)


def _packet(first: int, body: bytes) -> bytes:
    return b"%c%b%b" % (first, _length(len(body)), body)


def _length(length: int) -> bytes:
    return (
        b"%c" % length if length < 0x80 else b"%c" % (length & 0x7F | 0x80) + _length(length >> 7)
    )


def _properties(properties: bytes | None) -> bytes:
    return b"" if properties is None else _length(len(properties)) + properties


def _sized(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data
