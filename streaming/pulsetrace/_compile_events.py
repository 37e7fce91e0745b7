"""Tells when a kernel is not in the cache, and so has to be compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

COMPILING = "compiling the estimators; this takes up to a minute or so, on first use only"

_watchers: list[Callable[[str], None]] = []


@contextmanager
def on_compile(notify: Callable[[str], None]) -> Iterator[None]:
    """Call `notify` before each kernel is compiled, with its name.

    An exception from `notify` reaches the kernel's caller, and nothing is compiled.
    """
    _watchers.append(notify)
    try:
        yield
    finally:
        _watchers.remove(notify)


def before_compiling(notify: Callable[[str], None]) -> None:
    """As `on_compile`, for the rest of the process."""
    if notify not in _watchers:
        _watchers.append(notify)


@cache
def listen_to_numba() -> None:
    """Called when the first kernel is defined, so that watching alone does not load numba."""
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        depth = 0  # the functions that a kernel calls are compiled as part of it

        def on_start(self, started: Any) -> None:
            self.depth += 1
            function = started.data["dispatcher"].py_func
            for notify in _watchers if self.depth == 1 else ():
                notify(f"{function.__module__}.{function.__qualname__}")

        def on_end(self, _: object) -> None:
            self.depth -= 1

    event.register("numba:compile", Listener())
