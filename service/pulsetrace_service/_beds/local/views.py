"""Joins what the workers hold in memory with what the store holds.

Workers are asked first. A bed leaves memory only once it is whole in the store, so nothing can
fall between the two.
"""

import asyncio
import sqlite3
from collections.abc import Collection, Sequence
from typing import Any

from pulsetrace_service._backend import Interest, Message, Refused
from pulsetrace_service._beds.blocks import Block, Head
from pulsetrace_service._beds.history import recent_seconds
from pulsetrace_service._beds.latest import saved_messages
from pulsetrace_service._beds.local.link import Link
from pulsetrace_service._beds.local.readers import Readers
from pulsetrace_service._beds.local.wire import Item
from pulsetrace_service._store import journal, reader
from pulsetrace_service._store.past import Past
from pulsetrace_service._store.writer import BedRow

_BEDS_AT_ONCE = 8  # few enough that chunks do not wait behind the question

Types = frozenset[str] | None


class Views:
    def __init__(self, links: Sequence[Link], readers: Readers) -> None:
        self._links, self._readers = links, readers

    async def beds(self) -> list[dict[str, Any]]:
        held = [BedRow(*row) for rows in await self._ask_all("rows") for row in rows]
        rows = {row.name: row for row in [*await self._readers.run(reader.beds), *held]}
        return [Past(rows[name]).description for name in sorted(rows)]

    async def latest(self, interest: Interest) -> list[Message]:
        answers = await self._ask_all("latest", *interest)
        held = {bed: messages for answer in answers for bed, messages in answer.items()}
        found = [Message(*message) for messages in held.values() for message in messages]
        if interest.beds is None or not interest.beds <= held.keys():
            found += await self._readers.run(_stored_latest, interest, held.keys())
        return found

    async def recent(self, beds: Sequence[str], types: Types, seconds: float) -> list[Message]:
        seconds = recent_seconds(seconds, len(beds))
        found: list[Message] = []
        for first in range(0, len(beds), _BEDS_AT_ONCE):
            pasts = await self._pasts(beds[first : first + _BEDS_AT_ONCE], types, seconds)
            found += await self._readers.run(_recent, pasts, types, seconds)
        return found

    async def past(self, bed: str, types: Types) -> Past:
        if not (pasts := await self._pasts([bed], types, None)):
            raise Refused(f"there is no bed {bed!r}", 404, "bed")
        return pasts[0]

    async def _pasts(self, beds: Sequence[str], types: Types, dense_s: float | None) -> list[Past]:
        links = {self._links[journal.shard_of(bed, len(self._links))] for bed in beds}
        answers = await asyncio.gather(*(it.ask("pasts", beds, types, dense_s) for it in links))
        pasts = [
            Past(BedRow(*row), _blocks(unstored), _blocks(dense))
            for answer in answers
            for row, unstored, dense in answer
        ]
        for bed in set(beds) - {past.row.name for past in pasts}:
            if row := await self._readers.run(reader.bed, bed):
                pasts.append(Past(row))
        return pasts

    async def _ask_all(self, name: str, *arguments: Any) -> list[Any]:
        return await asyncio.gather(*(link.ask(name, *arguments) for link in self._links))


def _blocks(plain: list[Item]) -> list[Block]:
    return [Block(Head(*head), data) for head, data in plain]


def _recent(
    database: sqlite3.Connection, pasts: list[Past], types: Types, seconds: float
) -> list[Message]:
    return [message for past in pasts for message in past.recent(database, types, seconds)]


def _stored_latest(
    database: sqlite3.Connection, interest: Interest, held: Collection[str]
) -> list[Message]:
    found: list[Message] = []
    for row in reader.beds(database):
        named = row.state != "closed" if interest.beds is None else row.name in interest.beds
        if named and row.name not in held:
            found += saved_messages(row.name, reader.latest(database, row.id), interest.types)
    return found
