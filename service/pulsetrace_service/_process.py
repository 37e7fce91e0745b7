"""What a long-running command needs of its process: logs, an event loop and a clean stop."""

import asyncio
import logging
import multiprocessing
import os
import selectors
import signal
import sys
import threading
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from pulsetrace_service._selector import BatchedSelector

log = logging.getLogger("pulsetrace")

OPEN_FILES = (10_240, 65_536)  # macOS may refuse the second, although it states no hard limit


def run_until_stopped(main: Callable[[], Coroutine[Any, Any, None]], log_level: str) -> None:
    """Run `main`, and cancel it at SIGINT or SIGTERM. A second signal ends the process at once."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    log.setLevel(log_level.upper())
    _allow_open_files()
    # While a thread reads an upload, the event loop waits this long after each system call.
    sys.setswitchinterval(0.0005)
    with asyncio.Runner(loop_factory=_new_loop) as runner:
        runner.run(_until_signal(main))


def quickest_start() -> Any:
    """A `multiprocessing` context. Where forking is safe, a child need not import all again.

    It is for a process that has started no thread.
    """
    return multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def end_with_parent() -> None:
    """Have a process that `multiprocessing` started end when its parent does, even by kill -9."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


async def _until_signal(main: Callable[[], Coroutine[Any, Any, None]]) -> None:
    loop, task = asyncio.get_running_loop(), asyncio.create_task(main())
    signals = (signal.SIGINT, signal.SIGTERM)

    def stop(*_: object) -> None:
        for number in signals:
            signal.signal(number, _exit_now if os.getpid() == 1 else signal.SIG_DFL)
        loop.call_soon_threadsafe(log.info, "stopping")
        loop.call_soon_threadsafe(task.cancel)

    for number in signals:
        signal.signal(number, stop)
    with suppress(asyncio.CancelledError):
        await task


def _exit_now(number: int, _frame: object) -> None:
    """In place of the default action, which the first process of a container does not have."""
    os._exit(128 + number)


def _new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:
        # On Windows too, in place of its own kind of loop. It has no subprocesses there.
        limited = selectors.DefaultSelector is selectors.SelectSelector  # type: ignore[comparison-overlap]
        return asyncio.SelectorEventLoop(BatchedSelector() if limited else None)
    return uvloop.new_event_loop()


def _allow_open_files() -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        for count in OPEN_FILES:
            wanted = count if hard == resource.RLIM_INFINITY else min(hard, count)
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
