"""One rate for the bed, from whichever channel is best at the moment."""

from typing import Any

from pulsetrace._state import Stateful
from pulsetrace._updates import Update

STALE_S = 3.0
# At equal quality, electrical beats are timed better than pulses.
_KIND_BONUS = {"ecg": 0.15, "rr": 0.1, "abp": 0.05, "ppg": 0.0, "icp": -0.1}
_HOLD_BONUS = 0.1  # keeps the source from flickering between two good channels


class BedRate(Stateful):
    """Keeps the bed's running time, which advances with whichever channels still deliver.

    It needs no alignment between channels, so one that joins late or lags still counts.
    """

    def __init__(self) -> None:
        self.now = 0.0
        self._channels: dict[str, dict[str, Any]] = {}
        self._source: str | None = None
        self._next_due = 0.0

    def observe(self, kind: str, rate: Update) -> dict[str, Any] | None:
        """Take a channel's `rate` update; returns the fields of a `bed_rate` when one is due."""
        known = self._channels.get(rate["channel"])
        if known is None:
            shift = 0.0 if self.now - rate["at"] <= STALE_S else self.now - rate["at"]
        else:
            shift = max(known["shift"], self.now - STALE_S / 2 - rate["at"])
        seen = rate["at"] + shift
        self.now = max(self.now, seen)
        self._channels[rate["channel"]] = {
            "shift": shift,
            "seen": seen,
            "bpm": rate["bpm"],
            "quality": rate["quality"],
            "reason": rate["reason"],
            "merit": (rate["quality"] or 0.0) + _KIND_BONUS[kind],
        }
        if self.now < self._next_due:
            return None
        self._next_due = max(self._next_due + 1.0, self.now + 0.5)
        return self._choose()

    def _choose(self) -> dict[str, Any]:
        def merit(name: str) -> tuple[bool, float]:
            channel = self._channels[name]
            return channel["bpm"] is not None, channel["merit"] + _HOLD_BONUS * (
                name == self._source
            )

        fresh = [name for name, it in self._channels.items() if self.now - it["seen"] <= STALE_S]
        name = max(fresh, key=merit)
        best = self._channels[name]
        self._source = None if best["bpm"] is None else name
        return {
            "bpm": best["bpm"],
            "source": self._source,
            "quality": best["quality"],
            "reason": best["reason"],
        }
