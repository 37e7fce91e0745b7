"""The journal, which is this backend's log: entries that no checkpoint covers yet.

One row holds a batch: all that a worker accepted between two commits, whatever the beds, so a
commit is one append. In it, each entry follows its bed's id, its number in that bed and its length.
"""

import secrets
import sqlite3
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pulsetrace_service._backends.local import store
from pulsetrace_service._backends.local.database import transaction
from pulsetrace_service._runtime.blocks import Block
from pulsetrace_service._runtime.records import LIVE, BedRecord, Checkpoint

_PREFIX = struct.Struct("<qqI")


class Logged(NamedTuple):
    batch: int
    bed_id: int
    seq: int
    entry: bytes


@dataclass(slots=True)
class Batch:
    """What one commit stores. Records and checkpoints are by bed id."""

    number: int
    done: int = 0  # the last request that this batch answers
    keep_from: int = 0  # no bed needs an earlier batch once this one is stored
    entries: list[bytes] = field(default_factory=list)  # each after its prefix
    records: dict[int, BedRecord] = field(default_factory=dict)
    checkpoints: dict[int, Checkpoint] = field(default_factory=dict)
    blocks: list[tuple[int, int, Block]] = field(default_factory=list)  # bed id, seq, block

    def __bool__(self) -> bool:
        return bool(self.entries or self.records)


class Journal:
    """One shard's journal: the entries that were found in it, and the next `batch` for it."""

    def __init__(self, database: sqlite3.Connection, shard: int, shards: int) -> None:
        last = "SELECT coalesce(max(batch), 0) FROM journal WHERE shard = ?"
        select = f"SELECT ({last}), done FROM shards WHERE shard = ?"
        last_batch, done = database.execute(select, (shard, shard)).fetchone()
        self.batch = Batch(last_batch + 1)
        self.done: int = done  # the last request of this run that was found durable
        self.to_replay: dict[int, list[tuple[int, bytes]]] = {}  # numbered entries by bed id
        self._first_batch: dict[int, int] = {}  # by bed id, the oldest that it still needs
        own = [it for it in store.records(database) if shard_of(it.name, shards) == shard]
        for batch, bed_id, seq, entry in uncovered(database, own):
            self._first_batch.setdefault(bed_id, batch)
            self.to_replay.setdefault(bed_id, []).append((seq, entry))
        self.to_load = {it.name for it in own if it.state == LIVE or it.id in self.to_replay}

    def add_entry(self, bed_id: int, seq: int, entry: bytes) -> None:
        self.batch.entries += _prefixed(bed_id, seq, entry)
        if bed_id not in self._first_batch:
            self._first_batch[bed_id] = self.batch.number

    def add_checkpoint(self, record: BedRecord, saved: Checkpoint, blocks: list[Block]) -> None:
        self._first_batch.pop(record.id, None)
        self.batch.records[record.id] = record
        self.batch.checkpoints[record.id] = saved
        self.batch.blocks += [(record.id, record.seq, block) for block in blocks]

    def forget(self, bed_id: int) -> None:
        """The bed has been deleted from the store, and no batch may bring it back."""
        for by_id in (self._first_batch, self.batch.records, self.batch.checkpoints):
            by_id.pop(bed_id, None)
        self.batch.blocks = [it for it in self.batch.blocks if it[0] != bed_id]

    def take_batch(self, done: int) -> Batch:
        batch, self.batch = self.batch, Batch(self.batch.number + 1)
        batch.done = done
        batch.keep_from = min(self._first_batch.values(), default=self.batch.number)
        return batch

    def put_back(self, batch: Batch) -> None:
        """Have the next batch begin with one that could not be stored."""
        self.batch.entries[:0] = batch.entries
        self.batch.records = batch.records | self.batch.records
        self.batch.checkpoints = batch.checkpoints | self.batch.checkpoints
        self.batch.blocks[:0] = batch.blocks


def shard_of(bed: str, shards: int) -> int:
    return zlib.crc32(bed.encode(errors="replace")) % shards


def uncovered(database: sqlite3.Connection, records: Iterable[BedRecord]) -> Iterator[Logged]:
    """The entries of these beds that come after their checkpoints, in order."""
    covered = {record.id: record.seq for record in records}
    for batch, data in database.execute("SELECT batch, records FROM journal ORDER BY shard, batch"):
        end = 0
        while end < len(data):
            bed_id, seq, length = _PREFIX.unpack_from(data, end)
            start = end + _PREFIX.size
            end = start + length
            if seq > covered.get(bed_id, seq):
                yield Logged(batch, bed_id, seq, data[start:end])


def take_over(database: sqlite3.Connection, shards: int) -> int:
    """Share the journal out among `shards` new workers. Returns the token that they write with."""
    owner = secrets.randbits(63)
    with transaction(database):
        if database.execute("DELETE FROM shards").rowcount != shards:
            _share_out(database, shards)
        rows = [(shard, owner) for shard in range(shards)]
        database.executemany("INSERT INTO shards VALUES (?, ?, 0)", rows)
    return owner


def _share_out(database: sqlite3.Connection, shards: int) -> None:
    records = {record.id: record for record in store.records(database)}
    shares: dict[int, list[bytes]] = defaultdict(list)
    for _, bed_id, seq, entry in uncovered(database, records.values()):
        shares[shard_of(records[bed_id].name, shards)] += _prefixed(bed_id, seq, entry)
    database.execute("DELETE FROM journal")
    for shard, entries in shares.items():
        database.execute("INSERT INTO journal VALUES (?, 1, ?)", (shard, b"".join(entries)))


def _prefixed(bed_id: int, seq: int, entry: bytes) -> tuple[bytes, bytes]:
    return _PREFIX.pack(bed_id, seq, len(entry)), entry
