"""Runs numbered jobs on every core."""

import signal
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from pulsetrace_service._process import quickest_start
from pulsetrace_service._runtime import EngineSettings

_Result = TypeVar("_Result")
Job = Callable[[int, Callable[[float], None]], _Result]
"""Takes its number, and a function to tell the share that it has done."""


def in_parallel(
    job: Job[_Result], count: int, lost: _Result
) -> Iterator[tuple[int, float | _Result]]:
    """Each job's progress and at last its result, which is `lost` if its process died.

    The pools of the standard library hang or give up on every job when one process dies.
    """
    context, waiting, processes = quickest_start(), deque(range(count)), []
    running: dict[Any, int] = {}

    def assign(pipe: Connection | None) -> None:
        if not waiting:
            return
        if pipe is None:
            pipe, theirs = context.Pipe()
            processes.append(context.Process(target=_serve, args=(job, theirs, [pipe, *running])))
            processes[-1].start()
            theirs.close()
        running[pipe] = waiting.popleft()
        with suppress(OSError):
            pipe.send(running[pipe])

    try:
        for _ in range(EngineSettings().worker_count):
            assign(None)
        while running:
            ready: list[Any] = wait(list(running))
            for pipe in ready:
                number = running[pipe]
                try:
                    message, alive = pipe.recv(), True
                except (EOFError, OSError):
                    message, alive = lost, False
                if not isinstance(message, float):
                    del running[pipe]
                    assign(pipe if alive else None)
                yield number, message
    finally:
        for process in processes:
            process.kill()
            process.join()


def _serve(job: Job[Any], pipe: Connection, parents_ends: list[Connection]) -> None:
    for end in parents_ends:
        end.close()  # so that this process ends if the parent is killed
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, OSError):
        while True:
            pipe.send(job(pipe.recv(), pipe.send))
