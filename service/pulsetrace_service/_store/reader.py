"""Reads beds, checkpoints and blocks."""

import sqlite3
from collections.abc import Callable, Iterator
from functools import partial

from pulsetrace_service._beds.blocks import Head, Shelved
from pulsetrace_service._beds.checkpoint import Checkpoint
from pulsetrace_service._store.writer import BedRow

# For a channel and type, the range of time that is wanted, or None for nothing.
Wanted = Callable[[str, str], tuple[float, float] | None]


def beds(database: sqlite3.Connection) -> list[BedRow]:
    return [BedRow(*row) for row in database.execute("SELECT * FROM beds")]


def bed(database: sqlite3.Connection, name: str) -> BedRow | None:
    row = database.execute("SELECT * FROM beds WHERE name = ?", (name,)).fetchone()
    return None if row is None else BedRow(*row)


def checkpoint(database: sqlite3.Connection, bed_id: int) -> Checkpoint | None:
    query = "SELECT description, latest, state FROM checkpoints WHERE bed = ?"
    row = database.execute(query, (bed_id,)).fetchone()
    return None if row is None else Checkpoint(*row)


def latest(database: sqlite3.Connection, bed_id: int) -> bytes:
    row = database.execute("SELECT latest FROM checkpoints WHERE bed = ?", (bed_id,)).fetchone()
    return b"[]" if row is None else bytes(row[0])


def blocks(database: sqlite3.Connection, row: BedRow, wanted: Wanted) -> Iterator[Shelved]:
    """The blocks that `row` covers, and none that a later checkpoint has added."""
    series = "SELECT id, channel, type, slot FROM series WHERE bed = ?"
    heads = """SELECT id, first, last, size, low, high FROM blocks
        WHERE series = ? AND last >= ? AND first < ? AND seq <= ? ORDER BY id"""
    for series_id, channel, kind, slot in database.execute(series, (row.id,)).fetchall():
        if (bounds := wanted(channel, kind)) is None:
            continue
        for block_id, *head in database.execute(heads, (series_id, *bounds, row.seq)).fetchall():
            yield Shelved(Head(channel, kind, slot, *head), partial(_data, database, block_id))


def _data(database: sqlite3.Connection, block_id: int) -> bytes:
    row = database.execute("SELECT data FROM blocks WHERE id = ?", (block_id,)).fetchone()
    return b"" if row is None else bytes(row[0])
