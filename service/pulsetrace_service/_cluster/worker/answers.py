"""Answers gateways' questions about the beds that a partition holds in memory."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import orjson
from nats.aio.msg import Msg

from pulsetrace_service._beds.local.questions import plain_blocks
from pulsetrace_service._cluster import questions
from pulsetrace_service._cluster.members import parse_interests
from pulsetrace_service._cluster.worker.bed import Bed
from pulsetrace_service._cluster.worker.partition import Partition
from pulsetrace_service._cluster.worker.site import Site

Question = dict[str, Any]


async def answer(site: Site, partition: Partition, request: Msg) -> None:
    question = orjson.loads(request.data)
    interests = {question["gateway"]: parse_interests(question["interests"])}
    site.note_interests(interests, of_all=False)

    def ready() -> bool:
        return partition.computing and partition.applied >= question["after"]

    async with partition.changed:
        with suppress(TimeoutError):
            async with asyncio.timeout(questions.WAIT_S):
                await partition.changed.wait_for(ready)
        named = question["beds"]
        beds = {name: partition.beds[name] for name in named if name in partition.beds}
        read = _READERS[question["ask"]]
        value = await site.compute(lambda: {name: read(it, question) for name, it in beds.items()})
    await questions.answer(site.bus, request.reply, site.member.key, value)


def _record(bed: Bed, question: Question) -> bytes:
    """The last checkpoint's record, with the bed as it is now."""
    return orjson.dumps(asdict(replace(bed.record, description=bed.host.monitor.describe())))


def _latest(bed: Bed, question: Question) -> Any:
    return [tuple(message) for message in bed.host.latest.messages(question["types"])]


def _past(bed: Bed, question: Question) -> Any:
    types, dense_s = question["types"], question["dense_s"]
    dense = [] if dense_s is None else bed.host.latest.bulky_blocks(types, dense_s)
    unstored = bed.host.tape.blocks(types, compress=False)
    return _record(bed, question), plain_blocks(unstored), plain_blocks(dense)


_READERS: dict[str, Callable[[Bed, Question], Any]] = {
    "record": _record,
    "latest": _latest,
    "past": _past,
}
