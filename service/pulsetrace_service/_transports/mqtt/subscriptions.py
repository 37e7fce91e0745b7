"""Which updates someone has subscribed to at the embedded broker, so that no others are made.

nats-server writes every QoS 1 message to disk, even one that nobody wants. It also records each
session, with its filters, in a stream. The service may hear that record a moment after the
subscriber's next chunk, so it holds updates back only while many beds are sending.
"""

import base64
import json
import logging
import secrets
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

from pulsetrace_client._mqtt.packets import Login
from pulsetrace_client._topics import ERROR, OUT, decode, encode, out_filter
from pulsetrace_service._feed.backlog import EVENTS
from pulsetrace_service._runtime import Interest, Types, includes
from pulsetrace_service._transports.mqtt.broker import Broker, Reconnector
from pulsetrace_service._transports.mqtt.nats_connection import NatsConnection, NatsPort

log = logging.getLogger("pulsetrace")

MANY_BEDS = 50
LOOK_EVERY_S = 1.0  # at the number of beds that are sending
_LOOKS_A_SWEEP = 10  # for sessions that have ended, of which the broker says nothing
_SESSIONS = "$MQTT.sess.>"
_GET_SESSION = "STREAM.MSG.GET.$MQTT_sess"
_ANY_LEVEL, _THE_REST = "*", ">"  # + and #, as NATS writes them
_CLEAN = b'"clean":true'
_LEVELS = 5  # of an update's topic


class Filter(NamedTuple):
    """What a topic filter asks for. None is every one."""

    bed: str | None
    type: str | None


class Subscriptions:
    """Tells `on_change` what is wanted of the `offered` types: all, while that is unknown.

    `senders` gives the number of beds that are sending.
    """

    def __init__(
        self,
        broker: Broker,
        port: NatsPort,
        offered: Types,
        senders: Callable[[], int],
        on_change: Callable[[list[Interest]], None],
    ) -> None:
        self.reconnector = Reconnector(broker, "the list of subscribers")
        self._broker, self._port = broker, port
        self._offered, self._wanted = offered, [Interest(None, offered)]
        self._senders, self._on_change = senders, on_change
        self._sessions: dict[str, set[Filter]] = {}  # by the subject of their record
        self._known = False

    async def run(self) -> None:
        await self.reconnector.keep(self._follow)

    async def _follow(self) -> None:
        try:
            async with self._port.connected() as nats:
                nats.subscribe(_SESSIONS, self._on_record)
                if await self._hears_a_subscription(nats):
                    await self._read_earlier_records(nats)
                    self._known = True
                else:
                    log.warning("this nats-server hides its subscribers; publishing every update")
                self._update()
                self.reconnector.up()
                while True:
                    await self._forget_ended(nats)
        finally:
            self._known = False
            self._sessions.clear()
            self._update()

    async def _hears_a_subscription(self, nats: NatsConnection) -> bool:
        """The records are nats-server's own affair, so a later version may change them."""
        bed = secrets.token_hex(8)
        await nats.catch_up()
        async with self._broker.connected(Login()) as client:
            await client.subscribe([out_filter(bed)], qos=0)
            await nats.catch_up()
            heard = {Filter(bed, None)} in self._sessions.values()
            await client.unsubscribe(out_filter(bed))
        await nats.catch_up()
        return heard

    def _on_record(self, subject: str, record: bytes) -> None:
        before, self._sessions[subject] = self._sessions.get(subject), _filters(record)
        if before or self._sessions[subject]:
            self._update()

    async def _read_earlier_records(self, nats: NatsConnection) -> None:
        start = 1
        while found := await nats.request(_GET_SESSION, {"seq": start, "next_by_subj": _SESSIONS}):
            record = found["message"]
            session = base64.b64decode(record["data"])
            # A broker that stops leaves its clean sessions on record, though they have ended.
            saved = datetime.fromisoformat(record["time"]).timestamp()
            if saved >= self._port.since or _CLEAN not in session:
                self._sessions.setdefault(record["subject"], _filters(session))
            start = record["seq"] + 1

    async def _forget_ended(self, nats: NatsConnection) -> None:
        # A record is heard before it is stored, so a new one is not looked for yet.
        earlier = dict(self._sessions)
        for _ in range(_LOOKS_A_SWEEP):
            await nats.stay(LOOK_EVERY_S)
            self._update()
        for subject, filters in earlier.items():
            stays = filters and await nats.request(_GET_SESSION, {"last_by_subj": subject})
            if not stays and self._sessions[subject] is filters:
                del self._sessions[subject]
        self._update()

    def _update(self) -> None:
        wanted = [Interest(None, self._offered)]
        if self._known and self._senders() >= MANY_BEDS:
            filters = set[Filter]().union(*self._sessions.values())
            wanted = _covering(filters, self._offered)
        if wanted != self._wanted:
            self._wanted = wanted
            self._on_change(wanted)


def _filters(record: bytes) -> set[Filter]:
    """Those of a session that can match an update. Errors are published in any case."""
    try:
        found = [_parse_filter(subject) for subject in json.loads(record).get("subs") or ()]
    except (ValueError, TypeError, AttributeError):
        return {Filter(None, None)}
    return {it for it in found if it is not None and it.type != ERROR}


def _parse_filter(subject: str) -> Filter | None:
    levels = subject.split(".")
    if levels[-1] == _THE_REST:
        levels = levels[:-1] + [_ANY_LEVEL] * (_LEVELS + 1 - len(levels))
    if len(levels) != _LEVELS:
        return None
    # A dot in a topic is two slashes in a subject.
    *root, bed, _, type = [None if it == _ANY_LEVEL else it.replace("//", ".") for it in levels]
    if any(it not in (None, own) for it, own in zip(root, OUT.split("/"), strict=True)):
        return None
    # A level that the service would not write may have been misread, so it stands for any bed.
    return Filter(decode(bed) if bed and encode(decode(bed)) == bed else None, type)


def _covering(filters: set[Filter], offered: Types) -> list[Interest]:
    """What is wanted of every bed, and then what more is wanted of any of the named ones.

    Alarms and marks are always wanted: they are few, and must not depend on the broker's records.
    """
    filters = filters | {Filter(None, event) for event in EVENTS}
    met = [it for it in filters if it.type is None or includes(offered, it.type)]

    def types_of(some: list[Filter]) -> Types:
        types = {it.type for it in some}
        return offered if None in types else frozenset(filter(None, types))

    interests = [Interest(None, types_of([it for it in met if it.bed is None]))]
    if named := [it for it in met if it.bed is not None]:
        interests.append(Interest(frozenset(it.bed for it in named if it.bed), types_of(named)))
    return interests
