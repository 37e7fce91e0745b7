"""What the runtime needs of a backend: a log, a block store and a way to the workers."""

import asyncio
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Any, Protocol

from pulsetrace._internal import StampedChunk
from pulsetrace_service._runtime.blocks import StoredBlock
from pulsetrace_service._runtime.entries import Encoded
from pulsetrace_service._runtime.messages import HistoryQuery, Interest, Message, Types
from pulsetrace_service._runtime.records import BedRecord
from pulsetrace_service._runtime.refusals import Refusals
from pulsetrace_service._runtime.rpc import Call, View

Publish = Callable[[Sequence[Message]], None]

BED_COUNTERS = {  # the metric for each of `HostedBed.take_counts`
    "duplicate": "pulsetrace_duplicate_samples_total",
    "gap": "pulsetrace_gaps_total",
    "reset": "pulsetrace_estimator_resets_total",
}


def latency_metrics(delays: Iterable[float]) -> dict[str, float]:
    """From the seconds that recent chunks took to give their updates."""
    ordered = sorted(delays) or [0.0]
    return {
        "pulsetrace_update_latency_p50_seconds": ordered[len(ordered) // 2],
        "pulsetrace_update_latency_p99_seconds": ordered[len(ordered) * 99 // 100],
    }


class Backend(Protocol):
    """Any method may raise `Refused`, with status 503 or 507, if the store fails."""

    open_beds: set[str]  # filled on starting; the runtime then adds and removes its own
    refusals: Refusals  # transports add theirs, and a backend those that no transport hears of

    def running(self, publish: Publish) -> AbstractAsyncContextManager[None]:
        """Enters once entries are taken. `publish` then gets what the workers make."""

    def health(self) -> dict[str, str | None]: ...

    def metrics(self) -> dict[str, float]: ...

    # The log

    def has_room(self, bed: str) -> bool:
        """True only if `wait_for_room` would not wait."""
        return False

    async def wait_for_room(self, bed: str) -> None: ...

    def append(self, chunk: StampedChunk, entries: Sequence[Encoded]) -> asyncio.Future[Any]:
        """Log a chunk's entries. The future resolves once all are durable."""

    async def execute(self, bed: str, command: Mapping[str, Any]) -> None:
        """Log a command and wait for its worker's verdict."""

    # The block store

    async def records(self, beds: Sequence[str] | None) -> list[BedRecord]:
        """The stored records of those of `beds` that exist; None is every bed."""

    async def latest(self, records: Sequence[BedRecord], types: Types) -> list[Message]:
        """What is known of the newest updates of beds that no worker holds."""

    async def blocks(self, record: BedRecord, query: HistoryQuery) -> list[StoredBlock]:
        """The blocks up to `record.seq` that the query may need, each series in order."""

    # The workers

    def set_interests(self, interests: Sequence[Interest]) -> None: ...

    async def call(self, call: Call) -> list[View]:
        """A view of each bed called for that a worker holds in memory."""

    def own_alarms(self, reported: Sequence[Message]) -> list[Message]:
        """Standing alarms that no worker can raise, given what the workers just `reported`."""
        return []
