"""Refuses entries while the disk is full, and lets senders back in at the right place."""

from pulsetrace_service._backend import Refused
from pulsetrace_service._beds.entries import ChunkEntry, CommandEntry

# A full disk must not keep anyone from silencing its alarm. These are stored once there is room.
_TAKEN_WHILE_FULL = ("acknowledge", "pause_audio")
# If room came back in the middle of a sender's burst, taking the rest of it would turn the
# refused start into a gap. So for this long a channel must begin where it was first refused.
_IN_ORDER_S = 1.0
_MOST_CHANNELS = 100_000


class Gate:
    def __init__(self) -> None:
        self._first_refused: dict[tuple[str, str], int] = {}
        self._in_order_until = 0.0

    def reopen(self, now: float) -> None:
        self._in_order_until = now + _IN_ORDER_S

    def check(self, entry: ChunkEntry | CommandEntry, problem: str | None, now: float) -> None:
        """`problem` is why the store cannot be written, if it cannot."""
        if not (problem or self._first_refused):
            return
        if isinstance(entry, CommandEntry):
            if problem and entry.command["do"] not in _TAKEN_WHILE_FULL:
                raise Refused(problem, 507)
            return
        key, index = (entry.chunk.bed, entry.chunk.channel), entry.chunk.index or 0
        first = self._first_refused.get(key, index)
        if problem:
            if len(self._first_refused) < _MOST_CHANNELS:
                self._first_refused[key] = min(first, index)
            raise Refused(problem, 507)
        if now >= self._in_order_until:
            self._first_refused.clear()
        elif index > first:
            raise Refused(f"the disk was full; send again from index {first}", 507)
        else:
            self._first_refused.pop(key, None)
