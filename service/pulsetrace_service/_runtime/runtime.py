"""The service's one way to its beds."""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from functools import partial
from typing import Any, TypeVar

from pulsetrace import PulsetraceError
from pulsetrace._internal import StampedChunk, check_name
from pulsetrace_service._runtime.backend import Backend, Publish
from pulsetrace_service._runtime.blocks import StoredBlock
from pulsetrace_service._runtime.entries import chunk_entries
from pulsetrace_service._runtime.history import Past
from pulsetrace_service._runtime.messages import (
    HistoryQuery,
    Interest,
    Message,
    includes,
    no_such_bed,
)
from pulsetrace_service._runtime.records import CLOSED
from pulsetrace_service._runtime.rpc import Call, View
from pulsetrace_service._runtime.settings import EngineSettings
from pulsetrace_service._runtime.waiting import settle

_RECENT_S = 600.0
_RECENT_BED_SECONDS = 20_000.0  # for all beds of one request together
_BEDS_AT_ONCE = 8  # few enough that chunks do not wait behind the call
_QUERY_THREADS = 4
_HELD_UP_S = 0.05

_Result = TypeVar("_Result")


class Runtime:
    """Admits chunks and commands to a backend's log, and answers queries about beds.

    A query joins what workers hold in memory with what is stored. Workers are asked first, and a
    bed leaves memory only once it is stored whole, so nothing can fall between the two.

    Methods that name a bed raise `Refused` with status 404 if there is none.
    """

    def __init__(self, backend: Backend, settings: EngineSettings) -> None:
        self._backend = backend
        self._settings = settings
        self.refusals, self.has_room = backend.refusals, backend.has_room
        self._threads = ThreadPoolExecutor(_QUERY_THREADS, "query")
        self._running = AsyncExitStack()
        self._senders: set[str] = set()
        self.senders = 0  # as last counted

    async def start(self, publish: Publish) -> None:
        """Return once ready. `publish` is then called on the event loop, in order for each bed."""
        await self._running.enter_async_context(self._backend.running(publish))
        self._running.callback(self._threads.shutdown, wait=False, cancel_futures=True)

    async def stop(self) -> None:
        await self._running.aclose()

    def health(self) -> dict[str, str | None]:
        """Each part's problem, or None while it is well."""
        return self._backend.health()

    def metrics(self) -> dict[str, float]:
        """Current values by Prometheus name; names that end in `_total` are counters."""
        return {"pulsetrace_beds_open": len(self._backend.open_beds)} | self._backend.metrics()

    def count_senders(self) -> int:
        """The number of beds that have sent a chunk since the last call."""
        self.senders, self._senders = len(self._senders), set()
        return self.senders

    def set_interests(self, interests: Sequence[Interest]) -> None:
        """Name all that is read live; other updates need not be serialised or published."""
        self._backend.set_interests(interests)

    async def submit(
        self, chunk: StampedChunk, arrived: float | None = None
    ) -> asyncio.Future[None]:
        """Queue a chunk behind those before it, waiting while there is no room.

        `arrived`, in Unix time, is logged with it, so that a replay of the log places it alike.
        The future resolves once the chunk is durable, or fails with `ChunkError` or `Refused`.
        """
        began = time.monotonic()
        await self._backend.wait_for_room(chunk.bed)
        if time.monotonic() - began > _HELD_UP_S:
            arrived = None  # the pace is the service's now, and says nothing of the device's clock
        return self.submit_now(chunk, arrived)

    def submit_now(self, chunk: StampedChunk, arrived: float | None = None) -> asyncio.Future[None]:
        """`submit`, for a caller that has just seen `has_room(chunk.bed)`."""
        opens = False
        try:
            entries = chunk_entries(chunk, self._settings, arrived)
            opens = self._open(chunk.bed)
            stored = self._backend.append(chunk, entries)
            self._senders.add(chunk.bed)
        except PulsetraceError as error:
            settle(stored := asyncio.get_running_loop().create_future(), error)
        if opens:
            stored.add_done_callback(partial(self._close_if_refused, chunk.bed))
        return stored

    async def command(self, bed: str, command: Mapping[str, Any]) -> None:
        """Apply a command of `HostedBed.apply` durably, in order with the bed's chunks.

        "configure" creates the bed. Raises `SettingsError` or `Refused`.
        """
        opens = False
        if command["do"] == "configure":
            check_name("bed", bed)
            opens = self._open(bed)
        try:
            await self._backend.execute(bed, command)
        except PulsetraceError:
            if opens:
                self._backend.open_beds.discard(bed)
            raise

    async def close_bed(self, bed: str) -> None:
        """Stop monitoring a bed and keep its history. A new chunk opens it again."""
        await self.command(bed, {"do": "close"})
        self._backend.open_beds.discard(bed)

    async def delete_bed(self, bed: str) -> None:
        await self.command(bed, {"do": "delete"})
        self._backend.open_beds.discard(bed)

    async def beds(self) -> list[dict[str, Any]]:
        """`Bed.describe()` of every bed, with `state`: "live", "idle" or "closed"."""
        held, stored = await self._views(Call("record", None))
        return [it.record.describe() for it in sorted(held + stored, key=lambda it: it.record.name)]

    async def describe(self, bed: str) -> dict[str, Any]:
        """One entry of `beds`."""
        held, stored = await self._views(Call("record", [bed]))
        return _the_bed(bed, held + stored).record.describe()

    async def latest(self, interest: Interest) -> list[Message]:
        """The newest message of each slot, and the alarms on show. Unknown beds give none."""
        beds, types = interest

        def wanted(views: list[View]) -> list[View]:
            return [it for it in views if beds is not None or it.record.state != CLOSED]

        held, stored = await self._views(
            Call("latest", None if beds is None else sorted(beds), types)
        )
        found = [message for view in wanted(held) for message in view.latest]
        own = self._backend.own_alarms(found) if includes(types, "alarm") else []
        if records := [view.record for view in wanted(stored)]:
            found += await self._backend.latest(records, types)
        return found + [it for it in own if beds is None or it.bed in beds]

    async def recent(self, interest: Interest, seconds: float) -> list[Message]:
        """Messages of each channel's last `seconds`, oldest first for each bed."""
        beds = sorted(self._backend.open_beds if interest.beds is None else interest.beds)
        seconds = min(seconds, _RECENT_S, _RECENT_BED_SECONDS / max(len(beds), 1))
        query, found = HistoryQuery(interest.types, last_s=seconds), []
        for first in range(0, len(beds), _BEDS_AT_ONCE):
            for past in await self._pasts(beds[first : first + _BEDS_AT_ONCE], query):
                found += await self._off_loop(past.recent)
        return found

    async def history(self, bed: str, query: HistoryQuery) -> list[bytes]:
        """Updates as JSON, by time. Type `wave` gives stored samples."""
        return await self.read(bed, query, Past.history)

    async def read(self, bed: str, query: HistoryQuery, use: Callable[[Past], _Result]) -> _Result:
        """Run `use` on a thread, with the part of a bed's past that `query` selects."""
        return await self._off_loop(use, _the_bed(bed, await self._pasts([bed], query)))

    def _open(self, bed: str) -> bool:
        """Count a bed against the limit. Returns whether it was not counted before."""
        open_beds = self._backend.open_beds
        if bed in open_beds:
            return False
        self._settings.check_room_for_bed(len(open_beds))
        open_beds.add(bed)
        return True

    def _close_if_refused(self, bed: str, stored: asyncio.Future[None]) -> None:
        if not stored.cancelled() and stored.exception():
            self._backend.open_beds.discard(bed)

    async def _views(self, call: Call) -> tuple[list[View], list[View]]:
        """Of the beds called for, those that workers hold and those that are only stored."""
        held = await self._backend.call(call)
        names = {view.record.name for view in held}
        others = None if call.beds is None else [bed for bed in call.beds if bed not in names]
        records = [] if others == [] else await self._backend.records(others)
        return held, [View(record) for record in records if record.name not in names]

    async def _pasts(self, beds: Sequence[str], query: HistoryQuery) -> list[Past]:
        async def past(view: View) -> Past:
            blocks = await self._backend.blocks(view.record, query)
            blocks += map(StoredBlock.of, view.unstored)
            return Past(view.record.describe(), query, blocks, map(StoredBlock.of, view.dense))

        held, stored = await self._views(Call("blocks", beds, query.types, query.last_s))
        return await asyncio.gather(*map(past, held + stored))

    async def _off_loop(self, work: Callable[..., _Result], *arguments: Any) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._threads, work, *arguments)


def _the_bed(bed: str, found: Iterable[_Result]) -> _Result:
    for only in found:
        return only
    raise no_such_bed(bed)
