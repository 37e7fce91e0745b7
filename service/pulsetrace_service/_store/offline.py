"""Reads a bed from a data folder, whether its service is running, stopped or was killed."""

import sqlite3

import orjson

from pulsetrace import PulsetraceError
from pulsetrace_service._beds.blocks import WAVE
from pulsetrace_service._beds.entries import CommandEntry
from pulsetrace_service._beds.settings import EngineSettings
from pulsetrace_service._store import journal, reader
from pulsetrace_service._store.database import transaction
from pulsetrace_service._store.past import Past


def read_past(database: sqlite3.Connection, bed: str) -> Past:
    """With every sample that has been acknowledged so far. Nothing is written."""
    with transaction(database, "DEFERRED"):
        row = reader.bed(database, bed)
        if row is None:
            known = ", ".join(sorted(it.name for it in reader.beds(database))[:20]) or "none"
            raise PulsetraceError(f"the store has no bed {bed!r}; it has {known}")
        saved = reader.checkpoint(database, row.id)
        backlog = journal.backlogs(database, {row.id: row.seq}).get(row.id)
    if backlog is None and row.state != "live":
        return Past(row)

    # Imported late because it loads the estimators, which a bed at rest does not need.
    from pulsetrace_service._beds.host import BedHost

    host = BedHost(bed, EngineSettings(max_channels=1024), saved)
    host.replay(backlog.entries if backlog else ())
    host.apply(CommandEntry(bed, {"do": "flush"}))
    row = row._replace(description=orjson.dumps(host.monitor.describe()))
    return Past(row, host.tape.blocks({WAVE}, compress=False))
