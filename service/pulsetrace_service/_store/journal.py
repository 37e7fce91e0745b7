"""The journal: entries that no checkpoint covers yet.

One row holds all that a worker accepted between two commits, whatever the beds, so a commit is
one append. A record is a bed's id, the entry's number in that bed, a length, and the entry.
"""

import secrets
import sqlite3
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from pulsetrace_service._store.database import transaction

_RECORD = struct.Struct("<qqI")


@dataclass(slots=True)
class Backlog:
    """A bed's entries since its checkpoint, and the first batch that holds one."""

    first_batch: int
    entries: list[bytes] = field(default_factory=list)


def shard_of(bed: str, shards: int) -> int:
    return zlib.crc32(bed.encode(errors="replace")) % shards


def record(bed_id: int, seq: int, entry: bytes) -> bytes:
    return _RECORD.pack(bed_id, seq, len(entry)) + entry


def backlogs(database: sqlite3.Connection, covered: dict[int, int]) -> dict[int, Backlog]:
    """For each bed id in `covered`, the entries after the number that it gives."""
    found: dict[int, Backlog] = {}
    for batch, bed_id, seq, entry in _records(database):
        if seq > covered.get(bed_id, seq):
            if bed_id not in found:
                found[bed_id] = Backlog(batch)
            found[bed_id].entries.append(entry)
    return found


def position(database: sqlite3.Connection, shard: int) -> tuple[int, int]:
    """A shard's next batch number, and the last request of this run that it made durable."""
    batch = "SELECT coalesce(max(batch), 0) + 1 FROM journal WHERE shard = ?"
    query = f"SELECT ({batch}), done FROM shards WHERE shard = ?"
    next_batch, done = database.execute(query, (shard, shard)).fetchone()
    return next_batch, done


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
    names = dict(database.execute("SELECT id, name FROM beds"))
    shares: dict[int, list[bytes]] = defaultdict(list)
    for _, bed_id, seq, entry in _records(database):
        if bed_id in names:
            shares[shard_of(names[bed_id], shards)].append(record(bed_id, seq, entry))
    database.execute("DELETE FROM journal")
    for shard, records in shares.items():
        database.execute("INSERT INTO journal VALUES (?, 1, ?)", (shard, b"".join(records)))


def _records(database: sqlite3.Connection) -> Iterator[tuple[int, int, int, bytes]]:
    for batch, data in database.execute("SELECT batch, records FROM journal ORDER BY shard, batch"):
        end = 0
        while end < len(data):
            bed_id, seq, length = _RECORD.unpack_from(data, end)
            start = end + _RECORD.size
            end = start + length
            yield batch, bed_id, seq, data[start:end]
