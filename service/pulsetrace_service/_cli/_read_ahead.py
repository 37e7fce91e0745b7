"""Reads recordings on another core.

Loading the file libraries takes about as long as loading the estimators, so the two overlap.
"""

import gc
import multiprocessing
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pulsetrace import Chunk, PulsetraceError

if TYPE_CHECKING:
    from pulsetrace.recordings import ChannelInfo, Mark, Recording

_BATCH = 8  # chunks; the pipe's size bounds how far the reader runs ahead

Opener = Callable[[Path], tuple["Recording", float]]  # and the seconds of its chunks


class Reading(NamedTuple):
    channels: Sequence["ChannelInfo"]
    duration_s: float
    start_time: float | None
    marks: Sequence["Mark"]
    timed_chunks: Iterator[tuple[float, Chunk]]


@contextmanager
def read_ahead(
    open_file: Opener, files: Mapping[str, Path], meanwhile: Callable[[], object]
) -> Iterator[Callable[[], Reading]]:
    """Gives a function that returns each bed's file in turn.

    The reader's errors are raised here, as if it ran in this process. They end only their own file.
    """
    if sys.platform != "linux":  # elsewhere a new process costs more than it saves
        yield _Receiver(partial(next, _messages(open_file, files))).next_file
        return
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    reader = context.Process(target=_send, args=(open_file, files, theirs, ours), daemon=True)
    reader.start()
    theirs.close()
    try:
        meanwhile()
        yield _Receiver(ours.recv).next_file
    finally:
        reader.kill()
        reader.join()


def _messages(open_file: Opener, files: Mapping[str, Path]) -> Iterator[Any]:
    """For each file its description, then batches of chunks, then an empty batch or an error."""
    for bed, path in files.items():
        try:
            recording, chunk_s = open_file(path)
            yield recording.channels, recording.duration_s, recording.start_time, recording.marks
            timed = recording.timed_chunks(bed, seconds=chunk_s)
            while batch := list(islice(timed, _BATCH)):
                yield batch
            yield []
        except (PulsetraceError, OSError) as error:
            yield error


def _send(
    open_file: Opener, files: Mapping[str, Path], pipe: Connection, other_end: Connection
) -> None:
    other_end.close()  # so that a write fails, and ends this process, if the parent is killed
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()  # a collection would copy every page that is shared with the parent
    with suppress(BrokenPipeError):
        for message in _messages(open_file, files):
            pipe.send(message)


class _Receiver:
    def __init__(self, receive: Callable[[], Any]) -> None:
        self._receive = receive
        self._chunks: Iterator[tuple[float, Chunk]] = iter(())

    def next_file(self) -> Reading:
        with suppress(PulsetraceError, OSError):
            deque(self._chunks, maxlen=0)  # what is left of a file that was given up
        channels, duration_s, start_time, marks = self._next()
        self._chunks = (timed for batch in iter(self._next, []) for timed in batch)
        return Reading(channels, duration_s, start_time, marks, self._chunks)

    def _next(self) -> Any:
        try:
            received = self._receive()
        except EOFError:
            raise PulsetraceError("the process that reads the files ended early") from None
        if isinstance(received, Exception):
            raise received
        return received
