"""The NATS backend, as a gateway sees it."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, suppress
from datetime import UTC, datetime
from typing import Any

import orjson

from pulsetrace import PulsetraceError
from pulsetrace._internal import BED_CHANNEL, Source, StampedChunk, check_continues, source_of
from pulsetrace_client import _topics
from pulsetrace_service._backends.nats import calls, names
from pulsetrace_service._backends.nats.block_store import list_blocks
from pulsetrace_service._backends.nats.bus import ATTEMPT_S, MESSAGE_BYTES, PATIENCE_S
from pulsetrace_service._backends.nats.cluster import joined
from pulsetrace_service._backends.nats.consumer import follow
from pulsetrace_service._backends.nats.coverage import NOT_COMPUTED, Coverage
from pulsetrace_service._backends.nats.frames import unpack_feed
from pulsetrace_service._backends.nats.log import LogWriter
from pulsetrace_service._backends.nats.members import HEARTBEAT_S, plain_interests
from pulsetrace_service._backends.nats.records import StoredBed
from pulsetrace_service._backends.nats.statistics import WorkerTotals
from pulsetrace_service._config import Config
from pulsetrace_service._runtime.backend import Backend, Publish, latency_metrics
from pulsetrace_service._runtime.blocks import StoredBlock
from pulsetrace_service._runtime.entries import Encoded, encode_command
from pulsetrace_service._runtime.latest import saved_messages
from pulsetrace_service._runtime.messages import (
    HistoryQuery,
    Interest,
    Message,
    Refused,
    Types,
    includes,
    no_such_bed,
)
from pulsetrace_service._runtime.records import CLOSED, DELETED, LIVE, BedRecord
from pulsetrace_service._runtime.refusals import Refusals
from pulsetrace_service._runtime.rpc import Call, View

_COMMAND_S = 15.0  # longer than a takeover
_CLOCK_MARGIN_S = 60.0
_MEASURE_S = 5.0

_log = logging.getLogger("pulsetrace")


class NatsBackend(Backend):
    """Appends to each partition's log, and reads what the workers store and publish."""

    def __init__(self, config: Config) -> None:
        self.open_beds, self.refusals = set(), Refusals()
        self._config, self._settings = config, config.engine_settings()
        self._coverage = Coverage()
        self._interests: Any = []
        self._directory: dict[str, StoredBed] = {}  # every bed, as of its last checkpoint
        self._sending: dict[str, dict[str, Source]] = {}  # live beds whose chunks come this way
        self._unpublished: list[Message] = []
        self._listed = asyncio.Event()
        self._refused = self._store_bytes = 0
        self._totals = WorkerTotals()

    @asynccontextmanager
    async def running(self, publish: Publish) -> AsyncIterator[None]:
        async with joined(self._config, "gateway") as cluster, AsyncExitStack() as stack:
            self._cluster, self._bus, self._to_viewers = cluster, cluster.bus, publish
            self._logs = [
                LogWriter(cluster.bus, number, self._sending)
                for number in range(cluster.partitions)
            ]
            self._feed_seq = await cluster.bus.last_seq(names.FEED)
            await self._exchange_presence()
            readers = (self._read_feed, self._read_directory)
            for job in (*readers, self._heartbeat, self._tell_viewers, self._measure_store):
                stack.callback(asyncio.create_task(_keep_running(job)).cancel)
            stack.push_async_callback(self._drain)
            try:
                await asyncio.wait_for(self._listed.wait(), PATIENCE_S)
            except TimeoutError:
                raise PulsetraceError("the list of beds cannot be read from NATS") from None
            yield

    def health(self) -> dict[str, str | None]:
        """A gateway with no workers is well: it still takes chunks, and tells its viewers."""
        return {"store": None if self._bus.client.is_connected else "NATS cannot be reached"}

    def metrics(self) -> dict[str, float]:
        uncovered = sum(not self._coverage.covers(number) for number in range(len(self._logs)))
        return {
            "pulsetrace_chunks_waiting": sum(log.waiting for log in self._logs),
            "pulsetrace_workers": self._coverage.workers,
            "pulsetrace_partitions_not_computed": uncovered,
            "pulsetrace_refused_by_workers_total": self._refused,
            "pulsetrace_lag_seconds": max(log.lag_s for log in self._logs),
            "pulsetrace_store_bytes": self._store_bytes,
            **latency_metrics(delay for log in self._logs for delay in log.delays),
            **self._totals.metrics(),
        }

    def has_room(self, bed: str) -> bool:
        return self._logs[self._partition(bed)].has_room()

    async def wait_for_room(self, bed: str) -> None:
        partition = self._partition(bed)
        await self._logs[partition].wait_for_room(computing=self._coverage.covers(partition))

    def append(self, chunk: StampedChunk, entries: Sequence[Encoded]) -> asyncio.Future[int]:
        self._check_channel(chunk)
        log = self._logs[self._partition(chunk.bed)]
        return [log.add(*entry) for entry in entries][-1]

    async def execute(self, bed: str, command: Mapping[str, Any]) -> None:
        do, log = command["do"], self._logs[self._partition(bed)]
        if do == "acknowledge" and self._acknowledge_own(bed, command):
            return
        exists = Call("record", [bed])
        if do != "configure" and not (await self.call(exists) or await self.records([bed])):
            raise no_such_bed(bed)
        if len(entry := encode_command(bed, command)) > MESSAGE_BYTES:
            raise Refused(f"body: a command holds at most {MESSAGE_BYTES} bytes", 413, "body")
        seq = await log.add(entry, alone=True)
        if command.get("if_new"):  # a preset: its bed's chunks must not wait for a worker
            return
        try:
            await asyncio.wait_for(log.outcome(seq), _COMMAND_S)
        except TimeoutError:
            raise Refused("no worker has this bed; the next one will carry this out", 503) from None
        if do in ("close", "delete"):
            self._sending.pop(bed, None)
        if do == "delete":
            await self.call(exists)  # its worker answers once it has removed the data
            self._directory.pop(bed, None)

    async def records(self, beds: Sequence[str] | None) -> list[BedRecord]:
        if beds is None:
            return [it.record for it in self._directory.values()]
        found = await asyncio.gather(*map(self._cluster.records.get, beds))
        return [it.record for it in found if it and it.state != DELETED]

    async def latest(self, records: Sequence[BedRecord], types: Types) -> list[Message]:
        found: list[Message] = []
        for _, bed, state, seq, _ in records:
            if state == LIVE:  # its checkpoint's numbers would pass for present ones
                found += self._coverage.last_known_alarms(bed) if includes(types, "alarm") else []
                continue
            stored = self._directory.get(bed)
            if stored is None or stored.seq < seq:
                stored = await self._cluster.records.get(bed)
            if stored is not None and stored.state != DELETED:
                found += saved_messages(bed, await self._cluster.records.latest(stored), types)
        return found

    async def blocks(self, record: BedRecord, query: HistoryQuery) -> list[StoredBlock]:
        since = None
        if query.last_s is not None:
            stored = self._directory.get(record.name)
            saved_at = stored.saved_at if stored else time.time()
            since = datetime.fromtimestamp(saved_at - query.last_s - _CLOCK_MARGIN_S, UTC)
        return await list_blocks(self._bus, record, query.types, since)

    def set_interests(self, interests: Sequence[Interest]) -> None:
        self._interests = plain_interests(interests)

    async def call(self, call: Call) -> list[View]:
        by_partition: dict[int, list[str]] = defaultdict(list)
        for bed in self.open_beds if call.beds is None else call.beds:
            by_partition[self._partition(bed)].append(bed)
        if not all(map(self._coverage.covers, by_partition)):
            with suppress(TimeoutError):  # a worker may have begun since the last look
                async with asyncio.timeout(HEARTBEAT_S):
                    self._coverage.note_workers(await self._cluster.member.workers())

        def request(partition: int) -> calls.Request:
            own = call if call.beds is None else call._replace(beds=by_partition[partition])
            after = self._logs[partition].stored
            return calls.Request(own.pack(), after, self._cluster.member.key, self._interests)

        covered = filter(self._coverage.covers, by_partition)
        answers = await asyncio.gather(*(calls.send(self._bus, it, request(it)) for it in covered))
        return [View.unpack(view) for answer in answers for view in answer]

    def own_alarms(self, reported: Sequence[Message]) -> list[Message]:
        self._coverage.note_alarms(reported)
        return self._coverage.own_alarms()

    def _partition(self, bed: str) -> int:
        return names.partition_of(bed, len(self._logs))

    def _acknowledge_own(self, bed: str, command: Mapping[str, Any]) -> bool:
        """No worker can acknowledge the lack of one. True if that is all there was to do."""
        name, channel = command.get("name"), command.get("channel")
        if name not in (None, NOT_COMPUTED) or channel not in (None, BED_CHANNEL):
            return False
        if changes := self._coverage.acknowledge(bed):
            self._publish(changes)
        return name is not None and bed in self.open_beds

    def _check_channel(self, chunk: StampedChunk) -> None:
        """Refuse now what the worker would refuse later, as far as this gateway can tell."""
        if (sources := self._sending.get(chunk.bed)) is None:
            stored = self._directory.get(chunk.bed)
            sources = {
                name: Source(it["kind"], it["rate"] or 0.0, it["unit"])
                for name, it in (stored.description["sources"] if stored else {}).items()
            }
        if chunk.channel in sources:
            check_continues(sources[chunk.channel], chunk)
        else:
            self._settings.check_room_for_channel(len(sources))
            if chunk.size:
                sources[chunk.channel] = source_of(chunk)
        self._sending[chunk.bed] = sources

    async def _drain(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(2 * ATTEMPT_S):
                await asyncio.gather(*(log.drain() for log in self._logs))

    async def _read_feed(self) -> None:
        feed = follow(self._bus, names.FEED, names.FEED_SUBJECTS, after=self._feed_seq)
        async with aclosing(feed):
            async for delivery in feed:
                if delivery is None:
                    continue
                self._feed_seq, frame = delivery.seq, unpack_feed(delivery.data)
                if self._logs[int(delivery.subject.rpartition(".")[2])].heard(frame):
                    self._refused += len(frame.refusals)
                    messages = [it for it in frame.messages if it.type != _topics.ERROR]
                    if len(messages) < len(frame.messages):
                        self._note_refusals(frame.messages)
                    self._coverage.note_alarms(messages)
                    self._publish(messages)

    def _publish(self, messages: Sequence[Message]) -> None:
        """What has come from many partitions at once goes to each viewer in one write."""
        if messages and not self._unpublished:
            asyncio.get_running_loop().call_soon(self._pass_on)
        self._unpublished += messages

    def _pass_on(self) -> None:
        messages, self._unpublished = self._unpublished, []
        self._to_viewers(messages)

    def _note_refusals(self, messages: Sequence[Message]) -> None:
        for bed, channel, kind, _, json in messages:
            if kind == _topics.ERROR:
                answer, topic = orjson.loads(json), _topics.in_topic(bed, channel)
                self.refusals.add("nats", topic, answer["error"], answer["field"], (bed, channel))

    async def _read_directory(self) -> None:
        changes = follow(self._bus, f"KV_{names.BEDS}", f"$KV.{names.BEDS}.bed.>")
        async with aclosing(changes):
            async for delivery in changes:
                if delivery is None:
                    self._listed.set()
                else:
                    self._note(StoredBed.parse(delivery.data))

    def _note(self, stored: StoredBed) -> None:
        bed, state = stored.bed, stored.state
        self._directory[bed] = stored
        if state == DELETED:
            del self._directory[bed]
        if state == DELETED or (
            state != LIVE and stored.seq >= self._logs[self._partition(bed)].stored
        ):
            self._sending.pop(bed, None)
        if state in (CLOSED, DELETED) and bed not in self._sending:
            self.open_beds.discard(bed)
        else:
            self.open_beds.add(bed)

    async def _heartbeat(self) -> None:
        await asyncio.sleep(HEARTBEAT_S)
        await self._exchange_presence()

    async def _exchange_presence(self) -> None:
        workers = await self._cluster.member.workers()
        self._coverage.note_workers(workers)
        self._totals.note(workers)
        await self._cluster.member.announce(self._interests)

    async def _measure_store(self) -> None:
        with suppress(Refused):
            self._store_bytes = (await self._bus.retry(self._bus.js.account_info)).storage
        await asyncio.sleep(_MEASURE_S)

    async def _tell_viewers(self) -> None:
        await asyncio.sleep(HEARTBEAT_S / 2)
        coverage, live = self._coverage, dict.fromkeys(self._sending, 0.0)
        live |= {it.bed: it.description["t"] for it in self._directory.values() if it.state == LIVE}
        uncovered = {bed: t for bed, t in live.items() if not coverage.covers(self._partition(bed))}
        if changes := coverage.changes(uncovered):
            self._publish(changes)
        # A viewer who came in the meantime may not know of an alarm that stood all along.
        if back := [it.bed for it in changes if it.bed not in uncovered]:
            known = {alarm for bed in back for alarm in coverage.last_known_alarms(bed)}
            views = await self.call(Call("latest", back, frozenset({"alarm"})))
            missed = [alarm for view in views for alarm in view.latest if alarm not in known]
            coverage.note_alarms(missed)
            self._publish(missed)


async def _keep_running(job: Callable[[], Awaitable[None]]) -> None:
    """Start a job again whenever it ends or fails."""
    while True:
        try:
            await job()
        except Exception as error:
            _log.warning(
                "the gateway tries again: %s", error, exc_info=not isinstance(error, Refused)
            )
            await asyncio.sleep(HEARTBEAT_S)
