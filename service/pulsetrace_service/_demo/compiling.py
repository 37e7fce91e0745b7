"""Compiles the estimators beside the demo's service, starting with those of its simplest bed.

The service's workers then only load them, so a bed that is live never waits for the compiler.
"""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from pulsetrace import KINDS, Kind
from pulsetrace._internal import COMPILING, load_numba
from pulsetrace_service._process import end_with_parent, quickest_start

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

_Kinds = tuple[Kind, ...]

# A chest strap and a breathing belt need about half of the kernels.
_STEPS: tuple[_Kinds, ...] = (("rr", "resp"), KINDS)


@contextmanager
def compiling() -> Iterator[Callable[[], _Kinds]]:
    """Gives a function that returns the kinds of channel whose default methods are compiled."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_compile, args=(theirs,))
    process.start()
    theirs.close()
    kinds: _Kinds = ()

    def compiled() -> _Kinds:
        nonlocal kinds
        try:
            while kinds != KINDS and ours.poll():
                kinds = ours.recv()
        except (EOFError, OSError):  # it failed, and the workers will compile what they lack
            kinds = KINDS
        return kinds

    try:
        yield compiled
    finally:
        process.kill()
        process.join()
        ours.close()


def _compile(progress: "Connection") -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C stops the demo, which stops this
    load_numba()
    from pulsetrace._internal.beds import is_compiled, warm_up
    from pulsetrace_service._runtime import EngineSettings

    if is_compiled():
        progress.send(KINDS)
        return
    print(f"pulsetrace: {COMPILING}", file=sys.stderr, flush=True)
    for _ in range(EngineSettings().worker_count - 1):
        quickest_start().Process(target=_compile_steps, daemon=True).start()
    _compile_steps(progress.send)
    with suppress(AttributeError, OSError):  # the other methods can wait
        os.nice(19)
    warm_up()


def _compile_steps(report: Callable[[_Kinds], None] | None = None) -> None:
    from pulsetrace._internal.beds import compile_defaults

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()
    for kinds in _STEPS:
        compile_defaults(kinds)
        if report:
            report(kinds)
