"""Reads the store on threads, away from the event loop."""

import asyncio
import sqlite3
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from pulsetrace_service._backend import Refused
from pulsetrace_service._store.database import connect

_THREADS = 4
_Result = TypeVar("_Result")


class Readers:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._threads = ThreadPoolExecutor(_THREADS, "store")
        self._own = threading.local()
        self._opened: list[sqlite3.Connection] = []

    async def run(self, read: Callable[..., _Result], *arguments: Any) -> _Result:
        """`read(database, *arguments)`."""
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._threads, self._run, read, arguments)

    async def close(self) -> None:
        await asyncio.to_thread(self._threads.shutdown, cancel_futures=True)
        for database in self._opened:
            database.close()

    def _run(self, read: Callable[..., _Result], arguments: tuple[Any, ...]) -> _Result:
        if not hasattr(self._own, "database"):
            self._own.database = connect(self._folder)
            self._opened.append(self._own.database)
        try:
            return read(self._own.database, *arguments)
        except sqlite3.Error as error:
            raise Refused(f"the store failed: {error}", 503) from error
