"""The local backend, as the service's process sees it."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any

from pulsetrace import PulsetraceError
from pulsetrace._internal import COMPILING, StampedChunk
from pulsetrace_service._backends.local import housekeeping, journal, store
from pulsetrace_service._backends.local.database import FILE_NAME, Pool, connect, lock_folder
from pulsetrace_service._backends.local.link import Link
from pulsetrace_service._runtime.backend import BED_COUNTERS, Backend, Publish, latency_metrics
from pulsetrace_service._runtime.blocks import StoredBlock
from pulsetrace_service._runtime.entries import Encoded, encode_command
from pulsetrace_service._runtime.messages import HistoryQuery, Interest, Message, Types
from pulsetrace_service._runtime.records import CLOSED, BedRecord
from pulsetrace_service._runtime.refusals import Refusals
from pulsetrace_service._runtime.rpc import Call, View
from pulsetrace_service._runtime.settings import EngineSettings

_COUNTERS = BED_COUNTERS | {
    "restart": "pulsetrace_worker_restarts_total",
    "commit": "pulsetrace_commits_total",
    "commit_s": "pulsetrace_commit_seconds_total",
}

_log = logging.getLogger("pulsetrace")


class LocalBackend(Backend):
    """Shares beds out by name among worker processes, which write to one SQLite file."""

    def __init__(self, settings: EngineSettings) -> None:
        self.open_beds, self.refusals = set(), Refusals()
        # Fixed here, so that every worker counts the same shards.
        self._settings = settings = replace(settings, workers=settings.worker_count)
        self._pool = Pool(settings.data)
        self._links = [Link(settings, shard) for shard in range(settings.workers)]
        self._link = lru_cache(2 * settings.max_beds)(self._find_link)

    @asynccontextmanager
    async def running(self, publish: Publish) -> AsyncIterator[None]:
        folder = self._settings.data
        async with AsyncExitStack() as stack:
            stack.enter_context(closing(lock_folder(folder)))
            stack.enter_context(closing(self._pool))
            with closing(connect(folder, create=True)) as database:
                try:
                    owner = journal.take_over(database, len(self._links))
                except sqlite3.Error as error:
                    raise PulsetraceError(f"{folder} cannot be written: {error}") from error
                self.open_beds = {it.name for it in store.records(database) if it.state != CLOSED}
            stack.push_async_callback(lambda: asyncio.gather(*(it.stop() for it in self._links)))
            say_once = cache(partial(_log.warning, COMPILING))
            await asyncio.gather(*[it.start(owner, publish, say_once) for it in self._links])
            sweeping = asyncio.create_task(housekeeping.keep_sweeping(self._pool, self._settings))
            stack.callback(sweeping.cancel)
            yield

    def health(self) -> dict[str, str | None]:
        return {
            "store": next(filter(None, (it.store_problem for it in self._links)), None),
            "workers": next(filter(None, (it.worker_problem for it in self._links)), None),
        }

    def metrics(self) -> dict[str, float]:
        links, now = self._links, time.monotonic()
        oldest = (next(iter(it.requests.unanswered.values()), None) for it in links)
        stored = 0
        for suffix in ("", "-wal"):
            with suppress(OSError):
                stored += (self._settings.data / f"{FILE_NAME}{suffix}").stat().st_size
        return {
            "pulsetrace_beds_in_memory": sum(it.beds_in_memory for it in links),
            "pulsetrace_chunks_waiting": sum(it.requests.count for it in links),
            "pulsetrace_lag_seconds": max((now - it.made for it in oldest if it), default=0.0),
            **latency_metrics(delay for link in links for delay in link.requests.delays),
            "pulsetrace_store_bytes": stored,
        } | {name: sum(it.counts[key] for it in links) for key, name in _COUNTERS.items()}

    def has_room(self, bed: str) -> bool:
        return self._link(bed).requests.has_room(bed)

    async def wait_for_room(self, bed: str) -> None:
        requests = self._link(bed).requests
        await requests.progress.until(lambda: requests.has_room(bed))

    def append(self, chunk: StampedChunk, entries: Sequence[Encoded]) -> asyncio.Future[None]:
        return self._link(chunk.bed).append(chunk.bed, entries)

    async def execute(self, bed: str, command: Mapping[str, Any]) -> None:
        await self._link(bed).append(bed, [(encode_command(bed, command), 0.0)])

    async def records(self, beds: Sequence[str] | None) -> list[BedRecord]:
        return await asyncio.to_thread(self._pool.run, store.records, beds)

    async def latest(self, records: Sequence[BedRecord], types: Types) -> list[Message]:
        return await asyncio.to_thread(self._pool.run, store.latest, records, types)

    async def blocks(self, record: BedRecord, query: HistoryQuery) -> list[StoredBlock]:
        return await asyncio.to_thread(self._pool.run, store.blocks, self._pool, record, query)

    def set_interests(self, interests: Sequence[Interest]) -> None:
        for link in self._links:
            link.set_interests(interests)

    async def call(self, call: Call) -> list[View]:
        links = self._links if call.beds is None else set(map(self._link, call.beds))
        answers = await asyncio.gather(*(link.call(call) for link in links))
        return [View.unpack(view) for answer in answers for view in answer]

    def _find_link(self, bed: str) -> Link:
        return self._links[journal.shard_of(bed, len(self._links))]
