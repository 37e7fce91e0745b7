"""Reads a recording on another core.

Loading the file libraries takes about as long as loading the estimators, so the two overlap.
"""

import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, NamedTuple

from pulsetrace import Chunk, PulsetraceError

if TYPE_CHECKING:
    from pulsetrace.recordings import ChannelInfo, Recording

_BATCH = 8  # a few fit the pipe at once, which also bounds how far the reader runs ahead


class Reading(NamedTuple):
    channels: Sequence["ChannelInfo"]
    duration_s: float
    timed_chunks: Iterator[tuple[float, Chunk]]


@contextmanager
def read_ahead(
    open_file: Callable[[], "Recording"], bed: str, meanwhile: Callable[[], object]
) -> Iterator[Reading]:
    """The reader's errors are raised here, as if it ran in this process."""
    if sys.platform != "linux":  # elsewhere a new process costs more than it saves
        recording = open_file()
        yield Reading(recording.channels, recording.duration_s, recording.timed_chunks(bed))
        return
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    reader = context.Process(target=_read, args=(open_file, bed, theirs, ours), daemon=True)
    reader.start()
    theirs.close()
    try:
        meanwhile()
        channels, duration_s = _receive(ours)
        batches = iter(lambda: _receive(ours), [])
        yield Reading(channels, duration_s, (timed for batch in batches for timed in batch))
    finally:
        reader.kill()
        reader.join()


def _read(
    open_file: Callable[[], "Recording"], bed: str, pipe: Connection, other_end: Connection
) -> None:
    other_end.close()  # so that a write fails, and ends this process, if the parent is killed
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(BrokenPipeError):
        try:
            recording = open_file()
            pipe.send((recording.channels, recording.duration_s))
            timed = recording.timed_chunks(bed)
            while batch := list(islice(timed, _BATCH)):
                pipe.send(batch)
            pipe.send([])
        except (PulsetraceError, OSError) as error:
            pipe.send(error)


def _receive(pipe: Connection) -> Any:
    try:
        received = pipe.recv()
    except EOFError:
        raise PulsetraceError("the process that reads the file ended early") from None
    if isinstance(received, Exception):
        raise received
    return received
