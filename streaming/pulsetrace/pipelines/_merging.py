"""Merges the once-a-second reports of a bed's channels into one sequence in time."""

from collections.abc import Iterator
from typing import Any

from pulsetrace._state import Stateful

_SAME_MOMENT_S = 0.5
_MAX_CHUNK_S = 120.0
_JITTER_S = 0.25

Report = dict[str, Any]


class Merger(Stateful):
    """Waits for a channel that is at most a chunk behind, so the order of arrival leaves no trace.

    A channel that lags further is not waited for: its reports count from when they arrive.
    """

    def __init__(self) -> None:
        self.now = 0.0
        self._channels: dict[str, dict[str, Any]] = {}

    def add(self, name: str, at: float, chunk_s: float, report: Report) -> None:
        """Queue a report for time `at` on the bed's clock, from a chunk of `chunk_s` seconds."""
        channel = self._channels.setdefault(name, {"shift": 0.0, "queue": [], "behind_since": None})
        channel["chunk_s"] = chunk_s
        if at + channel["shift"] > self.now:
            channel["behind_since"] = None
        elif channel["behind_since"] is None:
            channel["behind_since"] = at
        elif at - channel["behind_since"] > self._patience():
            # The channels ahead have stopped, so this one carries the bed's clock on.
            channel["shift"] = self.now + 1.0 - at
        channel["reached"] = at + channel["shift"]
        channel["queue"].append((channel["reached"], report))

    def moments(self) -> Iterator[dict[str, Report]]:
        """The reports of each moment that is complete; `now` is its time."""
        channels = self._channels.values()
        while heads := [it["queue"][0][0] for it in channels if it["queue"]]:
            first = min(heads)
            given_up = max(it["reached"] for it in channels) - self._patience()
            if any(given_up <= it["reached"] < first - _SAME_MOMENT_S for it in channels):
                return
            before, moment = self.now, {}
            for name, channel in self._channels.items():
                if channel["queue"] and channel["queue"][0][0] <= first + _SAME_MOMENT_S:
                    at, moment[name] = channel["queue"].pop(0)
                    self.now = max(self.now, at)
            if self.now > before:
                for channel in channels:
                    channel["behind_since"] = None
            yield moment

    def _patience(self) -> float:
        sending = (it for it in self._channels.values() if it["reached"] >= self.now - _MAX_CHUNK_S)
        longest = max((it["chunk_s"] for it in sending), default=0.0)
        return min(max(longest, 1.0), _MAX_CHUNK_S) + _JITTER_S
