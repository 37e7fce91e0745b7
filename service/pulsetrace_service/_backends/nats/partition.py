"""Follows one partition's log: applies it, publishes what comes of it, and saves checkpoints."""

import asyncio
import logging
import random
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import aclosing, suppress

from pulsetrace._internal import StampedChunk
from pulsetrace_service._backends.nats import calls, frames, names
from pulsetrace_service._backends.nats.block_store import store_blocks
from pulsetrace_service._backends.nats.bus import raise_if_cancelled
from pulsetrace_service._backends.nats.cluster import Cluster
from pulsetrace_service._backends.nats.consumer import Delivery, follow
from pulsetrace_service._backends.nats.devices import Devices, Refusal
from pulsetrace_service._backends.nats.estimator_thread import EstimatorThread
from pulsetrace_service._backends.nats.records import StoredBed
from pulsetrace_service._runtime.entries import (
    CommandEntry,
    Entry,
    decode,
    encode_command,
)
from pulsetrace_service._runtime.hosted_bed import HostedBed
from pulsetrace_service._runtime.messages import Message
from pulsetrace_service._runtime.records import DELETED, LIVE, BedRecord
from pulsetrace_service._runtime.rpc import Call, Plain, pack_error, reportable
from pulsetrace_service._runtime.settings import EngineSettings
from pulsetrace_service._runtime.shard import Shard

_SAVE = CommandEntry("", {"do": "save"})  # every bed of the partition takes a checkpoint here
_LONGEST_CHECKPOINT_S = 30.0  # bounds what a successor has to replay
_MOST_BUFFER_BYTES = 400_000  # with one more log message, a block still fits a message
_HOUSEKEEPING_S = 0.25
_PROGRESS_S = 1.0

_log = logging.getLogger("pulsetrace")


class Partition(Shard):
    """Holds the live beds of partition `number`. An entry's number is that of its log message.

    Updates of the types `for_mqtt` also go to NATS's MQTT subscribers. Estimators run on `thread`.
    What the beds count is added to `counts`.
    """

    def __init__(
        self,
        cluster: Cluster,
        number: int,
        settings: EngineSettings,
        devices: Devices,
        for_mqtt: frozenset[str],
        thread: EstimatorThread,
        counts: Counter[str],
    ) -> None:
        super().__init__(settings)
        self.computing = False
        self._cluster, self._bus, self._records = cluster, cluster.bus, cluster.records
        self._number, self._devices, self._for_mqtt = number, devices, for_mqtt
        self._compute, self._counts = thread.run, counts
        self._changed = asyncio.Condition()  # held while the beds are ahead of what is stored
        self._applied = self._published = 0
        self._progress_at = self._housekeeping_at = 0.0
        self._save_at: float | None = None
        self._save_every_s = min(settings.checkpoint_s, _LONGEST_CHECKPOINT_S)
        # Spread out, or partitions that began together would stall together for ever.
        self._save_after_s = self._save_every_s * random.uniform(0.1, 1.0)

    async def run(self) -> None:
        """Returns if this worker has been away for long enough to have been replaced."""
        async with self._changed:
            await self._start()
        log = follow(self._bus, names.LOG, names.log_filter(self._number), after=self._applied)
        async with aclosing(log):
            async for delivery in log:
                raise_if_cancelled()
                if not self._cluster.member.present:
                    return
                if delivery is None:
                    await self._caught_up()
                else:
                    async with self._changed:
                        await self._take(delivery)
                        self._applied = delivery.seq
                        self._changed.notify_all()
                if self._save_at is not None and time.monotonic() >= self._save_at:
                    self._save_at = float("inf")  # until the entry comes back
                    await self._append([_SAVE])

    async def answer_after(self, call: Call, seq: int) -> list[Plain]:
        """Answer once log message `seq` is applied, so that a gateway reads what it wrote."""
        async with self._changed:
            with suppress(TimeoutError):
                async with asyncio.timeout(calls.WAIT_S):
                    await self._changed.wait_for(lambda: self.computing and self._applied >= seq)
            return await self._compute(self.answer, call)

    def new_bed(self, entry: Entry, seq: int) -> HostedBed:
        bed = HostedBed(BedRecord(seq, entry.bed), self.settings)
        if isinstance(entry, StampedChunk) and (preset := self._devices.preset(entry.bed)):
            bed.apply(CommandEntry(entry.bed, preset), seq)  # no gateway sees a device's chunks
        return bed

    async def _start(self) -> None:
        self._applied = await self._records.saved_through(self._number)
        if last := await self._bus.read(names.FEED, subject=names.feed_subject(self._number)):
            frame = frames.unpack_feed(last[1])
            self._published = frame.seq - (not frame.last)
        for stored in await self._records.of_partition(self._number):
            if stored.state == LIVE:
                await self._load(stored)

    async def _load(self, stored: StoredBed) -> None:
        saved = await self._records.checkpoint(stored)
        self.beds[stored.bed] = await self._compute(HostedBed, stored.record, self.settings, saved)
        self.beds[stored.bed].heard = dict(stored.heard)

    async def _take(self, delivery: Delivery) -> None:
        seq, (entries, refusals) = delivery.seq, self._read(delivery)
        saving = entries == [_SAVE]
        entries = [] if saving else await self._not_yet_saved(entries, seq)
        messages = await self._compute(self._apply_all, entries, seq, refusals)
        touched = self.beds.keys() & {it.bed for it in entries}
        for name in touched:
            counts = self.beds[name].take_counts()
            if any(counts.values()) and seq > self._published:  # else an earlier worker has them
                self._counts.update(counts)
        # Most chunks complete no second. Gateways need only hear now and then how far we are.
        news = messages or refusals or any(isinstance(it, CommandEntry) for it in entries)
        if seq > self._published and (news or saving or time.monotonic() >= self._progress_at):
            await self._publish(seq, messages, refusals)
        due = list(self.beds) if saving else [it for it in touched if _cannot_wait(self.beds[it])]
        if due:
            await asyncio.gather(*(self._store(self.beds[name], seq) for name in due))
        if saving:
            await self._records.mark_saved(self._number, seq)
            self._save_at, self._save_after_s = None, self._save_every_s * random.uniform(0.9, 1.0)
        elif self._save_at is None:
            self._save_at = time.monotonic() + self._save_after_s

    def _read(self, delivery: Delivery) -> tuple[list[Entry], list[Refusal]]:
        try:
            if topic := names.device_topic(delivery.subject):
                return self._devices.read(
                    topic, delivery.data, delivery.stored_at, self._number, self._cluster.partitions
                )
            return [decode(entry) for entry in frames.split_entries(delivery.data)], []
        except Exception as error:
            _log.error(
                "log message %d is not Pulsetrace's, and is skipped: %r", delivery.seq, error
            )
            return [], []

    async def _not_yet_saved(self, entries: list[Entry], seq: int) -> list[Entry]:
        """Loads the beds named, and leaves out those whose checkpoint already covers `seq`."""
        saved_seq = {}
        for name in {entry.bed for entry in entries}:
            if bed := self.beds.get(name):
                saved_seq[name] = bed.saved_seq
            elif stored := await self._records.get(name):
                saved_seq[name] = stored.seq
                if stored.state == LIVE or (stored.state != DELETED and stored.seq < seq):
                    await self._load(stored)
        return [entry for entry in entries if saved_seq.get(entry.bed, 0) < seq]

    def _apply_all(self, entries: list[Entry], seq: int, refusals: list[Refusal]) -> list[Message]:
        messages = []
        for entry in entries:
            try:
                messages += self.apply(entry, seq)
            except Exception as error:
                refusals.append(Refusal.of(reportable(error), entry))
        return messages

    async def _publish(self, seq: int, messages: list[Message], refusals: list[Refusal]) -> None:
        errors = [it.message for it in refusals if it.message]
        for frame in frames.pack_feed(
            seq, [pack_error(it.error) for it in refusals], messages + errors
        ):
            await self._bus.append(names.feed_subject(self._number), frame)
        self.computing, self._progress_at = True, time.monotonic() + _PROGRESS_S
        for_mqtt = [it for it in messages if it.type in self._for_mqtt]
        for message in for_mqtt + errors:
            await self._bus.client.publish(names.out_subject(*message[:3]), message.json)

    async def _store(self, bed: HostedBed, seq: int) -> None:
        if bed.state == DELETED:
            await self._records.delete(bed.name, bed.id, seq)
        elif bed.unsaved:
            record, saved, blocks = await self._compute(bed.checkpoint, seq)
            await store_blocks(self._bus, record, blocks)
            await self._records.save(record, bed.heard, saved)
            bed.mark_stored(record)
        if bed.state != LIVE:
            del self.beds[bed.name]

    async def _caught_up(self) -> None:
        """Timers are only fair to judge once the log has been read to its end."""
        if not self.computing:
            async with self._changed:
                self.computing = True
                self._changed.notify_all()
        if (now := time.monotonic()) >= self._housekeeping_at:
            self._housekeeping_at = now + _HOUSEKEEPING_S
            # With "seen", the commands of a worker that was paused can do no harm.
            seen = {"seen": self._applied}
            if due := [CommandEntry(bed, command | seen) for bed, command in self.due()]:
                await self._append(due)

    async def _append(self, entries: Iterable[CommandEntry]) -> None:
        data = frames.join_entries(encode_command(*entry) for entry in entries)
        await self._bus.append(names.log_subject(self._number), data)


def _cannot_wait(bed: HostedBed) -> bool:
    """Gateways learn of beds and their states from records, so such changes are stored at once."""
    return not bed.state == bed.stored.state == LIVE or bed.buffer.size > _MOST_BUFFER_BYTES
