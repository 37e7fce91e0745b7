"""Runs summaries and reports in a process of their own, so that no bed waits for one."""

import asyncio
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import IO, Any, TypeVar

from pulsetrace import PulsetraceError
from pulsetrace._internal import load_numba
from pulsetrace_service._runtime import Refused

_MOST_WAITING = 64
_LINGER_S = 30.0
_Result = TypeVar("_Result")


class Analyst:
    """One job at a time, in a process that soon ends, and so gives all its memory back.

    It takes seconds to start, so it waits a while for the next job.
    """

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._waiting = 0
        self._process: subprocess.Popen[bytes] | None = None
        self._ending: asyncio.TimerHandle | None = None

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if self._waiting >= _MOST_WAITING:
            raise Refused(f"{_MOST_WAITING} summaries and reports are waiting already", 429)
        self._waiting += 1
        try:
            async with self._lock:
                yield
        finally:
            self._waiting -= 1

    async def run(
        self,
        work: Callable[..., _Result],
        *arguments: Any,
        abandoned: Callable[[], Awaitable[bool]],
    ) -> _Result:
        """What `work` returns or raises. The process ends as soon as nobody waits for it."""
        if self._ending is not None:
            self._ending.cancel()
        job = pickle.dumps((work, arguments))
        if self._process is None or self._process.poll() is not None:
            self._process = await asyncio.to_thread(_start)
        answer = asyncio.ensure_future(asyncio.to_thread(_ask, self._process, job))
        try:
            while not answer.done():
                if await abandoned():
                    raise Refused("the request was cut short", 400)
                await asyncio.wait([answer], timeout=0.5)
        except BaseException:
            self._end()
            raise
        if not (output := answer.result()):
            raise RuntimeError(f"the analysis ended with status {self._process.returncode}")
        self._ending = asyncio.get_running_loop().call_later(_LINGER_S, self._end)
        result: _Result | PulsetraceError = pickle.loads(output)
        if isinstance(result, PulsetraceError):
            raise result
        return result

    def _end(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            threading.Thread(target=process.wait, daemon=True).start()


def _start() -> subprocess.Popen[bytes]:
    # -P keeps the working folder, which may hold anything, off the child's path.
    command = [sys.executable, "-P", "-m", __name__]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def _ask(process: subprocess.Popen[bytes], job: bytes) -> bytes:
    """The pickled answer, or nothing if the process has ended."""
    assert process.stdin and process.stdout
    try:
        _write(process.stdin, job)
        return _read(process.stdout)
    except (OSError, EOFError):
        process.wait()
        return b""


def _write(pipe: IO[bytes], message: bytes) -> None:
    pipe.writelines([len(message).to_bytes(8), message])
    pipe.flush()


def _read(pipe: IO[bytes]) -> bytes:
    size = int.from_bytes(pipe.read(8))
    if not size or len(message := pipe.read(size)) < size:
        raise EOFError
    return message


def _main() -> None:
    with suppress(AttributeError, OSError):
        os.nice(10)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal's Ctrl-C is the service's to act on
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    load_numba()
    with suppress(EOFError, BrokenPipeError):  # the service has gone
        while True:
            work, arguments = pickle.loads(_read(sys.stdin.buffer))
            try:
                result = work(*arguments)
            except PulsetraceError as error:
                result = error
            _write(answers, pickle.dumps(result))
    os._exit(0)  # numba is slow to tear down


if __name__ == "__main__":
    _main()
