"""A bed's running time, which advances with whichever of its channels still deliver."""

from pulsetrace._state import Stateful

FRESH_S = 3.0  # a channel not heard from for longer no longer speaks for the bed
_MAX_LAG_S = FRESH_S / 2


class RunningClock(Stateful):
    """Needs no alignment between channels, so one that joins late or falls behind still counts."""

    def __init__(self) -> None:
        self.now = 0.0
        self._shifts: dict[str, float] = {}

    def place(self, channel: str, at: float) -> float:
        """Where a channel's time `at`, just reached, lies on this clock."""
        shift = max(self._shifts.get(channel, 0.0), self.now - _MAX_LAG_S - at)
        self._shifts[channel] = shift
        self.now = max(self.now, at + shift)
        return at + shift
