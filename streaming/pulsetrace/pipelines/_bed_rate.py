"""One rate for the bed, from whichever channel is best at the moment."""

from typing import Any

from pulsetrace._state import Stateful
from pulsetrace._updates import Update
from pulsetrace.pipelines._running_clock import FRESH_S, RunningClock

# At equal quality, electrical beats are timed better than pulses.
_KIND_BONUS = {"ecg": 0.15, "rr": 0.1, "abp": 0.05, "ppg": 0.0, "icp": -0.1}
_HOLD_BONUS = 0.1  # keeps the source from flickering between two good channels


class BedRate(Stateful):
    def __init__(self) -> None:
        self.clock = RunningClock()
        self._channels: dict[str, dict[str, Any]] = {}
        self._source: str | None = None
        self._next_due = 0.0

    def observe(self, kind: str, rate: Update) -> dict[str, Any] | None:
        """Take a channel's `rate` update; returns the fields of a `bed_rate` when one is due."""
        seen = self.clock.place(rate["channel"], rate["at"])
        self._channels[rate["channel"]] = {
            "seen": seen,
            "bpm": rate["bpm"],
            "quality": rate["quality"],
            "reason": rate["reason"],
            "merit": (rate["quality"] or 0.0) + _KIND_BONUS[kind],
        }
        if self.clock.now < self._next_due:
            return None
        self._next_due = max(self._next_due + 1.0, self.clock.now + 0.5)
        return self._choose()

    def _choose(self) -> dict[str, Any]:
        def merit(name: str) -> tuple[bool, float]:
            channel = self._channels[name]
            return channel["bpm"] is not None, channel["merit"] + _HOLD_BONUS * (
                name == self._source
            )

        fresh = [
            name for name, it in self._channels.items() if self.clock.now - it["seen"] <= FRESH_S
        ]
        name = max(fresh, key=merit)
        best = self._channels[name]
        self._source = None if best["bpm"] is None else name
        return {
            "bpm": best["bpm"],
            "source": self._source,
            "quality": best["quality"],
            "reason": best["reason"],
        }
