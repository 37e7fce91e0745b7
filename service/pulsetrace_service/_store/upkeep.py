"""Removes what is past its retention or belongs to a deleted bed."""

import sqlite3

from pulsetrace_service._beds.settings import EngineSettings
from pulsetrace_service._store.database import pragma, transaction

# Small steps, because acknowledgements wait while one holds the write lock.
_STEP_BLOCKS = 500
_STEP_PAGES = 1000
_SPARE_PAGES = 16_384  # free pages that the journal will soon use again

_EXPIRED = "SELECT id FROM blocks WHERE shelf = ? AND stored_at < ?"
_ORPHANED = "SELECT id FROM blocks WHERE series IN (SELECT id FROM series WHERE bed IS NULL)"


def sweep(database: sqlite3.Connection, settings: EngineSettings, now: float) -> bool:
    """Do one step at Unix time `now`. Returns whether there was anything to do."""
    kept_days = {
        "samples": settings.keep_samples_days,
        "trends": settings.keep_trends_days,
        "events": settings.keep_events_days,
    }
    searches = [(_EXPIRED, (it, now - days * 86_400)) for it, days in kept_days.items() if days]
    for search, values in [(_ORPHANED, ()), *searches]:
        if database.execute(f"{search} LIMIT 1", values).fetchone():
            database.execute(
                f"DELETE FROM blocks WHERE id IN ({search} LIMIT {_STEP_BLOCKS})", values
            )
            return True
    if database.execute("SELECT 1 FROM series WHERE bed IS NULL LIMIT 1").fetchone():
        with transaction(database):
            if not database.execute(f"{_ORPHANED} LIMIT 1").fetchone():
                database.execute("DELETE FROM series WHERE bed IS NULL")
        return True
    if pragma(database, "freelist_count") > _SPARE_PAGES:
        database.executescript(f"PRAGMA incremental_vacuum({_STEP_PAGES})")
        return True
    return False
