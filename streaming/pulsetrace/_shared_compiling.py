"""Lets several processes fill numba's cache together, each with other kernels."""

import gc
import hashlib
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from pulsetrace._compile_events import on_compile

_STALE_S = 20.0  # a claim this old is taken to be that of a process that was killed
_RETRY_S = 0.05


class _ClaimedError(Exception):
    """Another process is compiling the kernel. The argument is its claim's file."""


class _Claim:
    """A file that tells other processes which kernel this one is compiling."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._held: Path | None = None

    def take(self, kernel: str) -> None:
        self.release()  # only now is the kernel before sure to be in the cache
        path = self._folder / f"{hashlib.sha256(kernel.encode()).hexdigest()[:16]}.claim"
        with suppress(OSError):  # with nowhere to write, there is no cache to share either
            try:
                path.touch(exist_ok=False)
            except FileExistsError:
                if _stands(path):
                    raise _ClaimedError(path) from None
                path.touch()
            self._held = path

    def release(self) -> None:
        if self._held is not None:
            self._held.unlink(missing_ok=True)
            self._held = None


def _stands(claim: Path) -> bool:
    try:
        return abs(time.time() - claim.stat().st_mtime) < _STALE_S
    except OSError:
        return False


def run_together(jobs: Sequence[Callable[[], None]], folder: Path) -> None:
    """Run every job to its end. One that needs a kernel that another process has claimed waits.

    Earlier jobs are preferred, so the one with the most to compile should come first.
    """
    claim, waiting, thresholds = _Claim(folder), list(jobs), gc.get_threshold()
    awaited: dict[Callable[[], None], Path] = {}

    def finishes(job: Callable[[], None]) -> bool:
        if job in awaited and _stands(awaited[job]):
            return False  # running it as far again would take time from those who compile
        try:
            job()
        except _ClaimedError as error:
            (awaited[job],) = error.args
            return False
        finally:
            claim.release()
        return True

    gc.set_threshold(100_000)  # the compiler makes many objects that last
    try:
        with on_compile(claim.take):
            while waiting:
                if (done := next(filter(finishes, waiting), None)) is None:
                    time.sleep(_RETRY_S)
                else:
                    waiting.remove(done)
    finally:
        gc.set_threshold(*thresholds)
