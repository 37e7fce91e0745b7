"""Refuses entries while the disk is full, and lets senders back in at the right place."""

from pulsetrace_service._runtime.entries import CommandEntry, Entry
from pulsetrace_service._runtime.messages import Refused

ALARM = {"name": "disk_full", "message": "Disk full: data is refused"}

# A full disk must not keep anyone from silencing its alarm. These are stored once there is room.
_TAKEN_WHILE_FULL = ("acknowledge", "pause_audio")
# If room came back in the middle of a sender's burst, taking the rest of it would turn the
# refused start into a gap. So for this long a channel must begin where it was first refused.
_IN_ORDER_S = 1.0
_MOST_CHANNELS = 100_000


class FullDisk:
    def __init__(self) -> None:
        self.problem: str | None = None  # why the store cannot be written, while it cannot
        self._first_refused: dict[tuple[str, str], int] = {}
        self._in_order_until = 0.0

    def end(self, now: float) -> None:
        self.problem, self._in_order_until = None, now + _IN_ORDER_S

    def check(self, entry: Entry, now: float) -> None:
        """Raises `Refused`, with status 507, for an entry that must not be taken."""
        problem = self.problem
        if not (problem or self._first_refused):
            return
        if isinstance(entry, CommandEntry):
            if problem and entry.command["do"] not in _TAKEN_WHILE_FULL:
                raise Refused(problem, 507)
            return
        key, index = (entry.bed, entry.channel), entry.index or 0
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
