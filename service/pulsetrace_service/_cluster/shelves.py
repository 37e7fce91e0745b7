"""Stored blocks. Those of one checkpoint share a message, whose header lists what it holds."""

import asyncio
import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import aclosing
from datetime import datetime
from functools import lru_cache, partial

from pulsetrace_service._beds.blocks import Block, Head, Shelved
from pulsetrace_service._cluster import names
from pulsetrace_service._cluster.bus import MESSAGE_BYTES, Bus
from pulsetrace_service._cluster.following import follow
from pulsetrace_service._cluster.records import Record

_HEADER = "Pulsetrace-Blocks"
_MOST_BLOCKS = 50  # keeps the header under its limit of 64 kB
_KEPT_OPEN = 256


async def shelve(bus: Bus, record: Record, blocks: Sequence[Block]) -> None:
    by_shelf: dict[str, list[Block]] = defaultdict(list)
    for block in blocks:
        by_shelf[names.shelf_of(block.head.type)].append(block)
    for shelf, its_blocks in by_shelf.items():
        subject = names.stored_subject(shelf, record.bed, record.born)
        for part, bundle in enumerate(_bundles(its_blocks)):
            contents = json.dumps([record.seq, part, [(it.head, len(it.data)) for it in bundle]])
            await bus.append(subject, b"".join(it.data for it in bundle), {_HEADER: contents})


async def shelved(
    bus: Bus, record: Record, types: Collection[str] | None, since: datetime | None = None
) -> list[Shelved]:
    """The blocks up to the record's checkpoint, in order. Load them off the event loop only."""
    shelves = {"trends", "events"} if types is None else set(map(names.shelf_of, types))
    found = await asyncio.gather(*(_list(bus, record, shelf, since) for shelf in shelves))
    return [block for blocks in found for block in blocks]


async def _list(bus: Bus, record: Record, shelf: str, since: datetime | None) -> list[Shelved]:
    stream, subject = names.SHELVES[shelf], names.stored_subject(shelf, record.bed, record.born)
    bundles = {}
    async with aclosing(follow(bus, stream, subject, since=since, headers_only=True)) as deliveries:
        async for delivery in deliveries:
            if delivery is None:
                break
            seq, part, contents = json.loads(delivery.headers[_HEADER])
            # Whoever takes a partition over may store a bundle a second time.
            if seq <= record.seq:
                bundles[seq, part] = delivery.seq, contents
    blocks, load = [], _loader(bus, stream)
    for _, (place, contents) in sorted(bundles.items()):
        start = 0
        for head, size in contents:
            blocks.append(Shelved(Head(*head), partial(load, place, slice(start, start + size))))
            start += size
    return blocks


def _loader(bus: Bus, stream: str) -> Callable[[int, slice], bytes]:
    loop = asyncio.get_running_loop()

    @lru_cache(_KEPT_OPEN)
    def bundle(place: int) -> bytes:
        found = asyncio.run_coroutine_threadsafe(bus.read(stream, seq=place), loop).result()
        return found[1] if found else b""

    return lambda place, part: bundle(place)[part]


def _bundles(blocks: Sequence[Block]) -> Iterator[list[Block]]:
    bundle: list[Block] = []
    for block in blocks:
        size = sum(len(it.data) for it in (*bundle, block))
        if bundle and (size > MESSAGE_BYTES or len(bundle) == _MOST_BLOCKS):
            yield bundle
            bundle = []
        bundle.append(block)
    yield bundle
