"""What a live bed needs done when nothing arrives.

The wall clock is not repeatable, so a timer changes nothing itself. It gives a command, which is
logged and applied like any other.
"""

import math
from collections.abc import Iterable
from typing import Any

from pulsetrace_service._runtime.settings import EngineSettings

_RECONNECT_S = 10.0  # what devices get to find a restarted service


class Timers:
    """Times are seconds on a monotonic clock. `expected` names channels that were live before.

    `waiting` is `Bed.waiting`: whether something is held for a chunk that has not come.
    """

    def __init__(self, settings: EngineSettings, now: float, expected: Iterable[str] = ()) -> None:
        self.heard_at = -math.inf
        self.quiet_until = -math.inf  # `due` has nothing before then, unless a command intervenes
        self._settings = settings
        self._silent_at = dict.fromkeys(expected, now + settings.silent_s + _RECONNECT_S)
        self._flush_at: float | None = None
        self._idle_at = now + settings.idle_s

    def expect_more(self, channel: str, chunk_s: float, now: float) -> None:
        # A device that sends long chunks is quiet for as long in between.
        self._silent_at[channel] = at = now + chunk_s + self._settings.silent_s
        if at < self.quiet_until:
            self.quiet_until = at

    def expect_none(self, channel: str) -> None:
        self._silent_at.pop(channel, None)
        self.quiet_until = -math.inf

    def heard(self, now: float, *, waiting: bool, catching_up: bool) -> None:
        """Note any chunk, even a mere repeat."""
        self.heard_at, self._idle_at = now, now + self._settings.idle_s
        if not waiting:
            self._flush_at = None
        elif self._flush_at is None or catching_up:
            self._flush_at = now + self._settings.reorder_s
            self.quiet_until = min(self.quiet_until, self._flush_at)

    def postpone(self, seconds: float) -> None:
        """Do not hold against the devices a time in which the service was not listening."""
        self._silent_at = {channel: at + seconds for channel, at in self._silent_at.items()}
        if self._flush_at is not None:
            self._flush_at += seconds

    def due(self, now: float, *, waiting: bool) -> list[dict[str, Any]]:
        commands: list[dict[str, Any]] = []
        if waiting and self._flush_at is None:  # restored with a hole open
            self._flush_at = now + self._settings.reorder_s + _RECONNECT_S
        if self._flush_at is not None and now >= self._flush_at:
            self._flush_at = None
            commands.append({"do": "flush"})
        for channel in [name for name, at in self._silent_at.items() if now >= at]:
            del self._silent_at[channel]
            commands.append({"do": "silent", "channel": channel})
        if now >= self._idle_at and not self._silent_at and self._flush_at is None:
            self._idle_at = now + self._settings.idle_s
            commands.append({"do": "rest"})
        flush_at = math.inf if self._flush_at is None else self._flush_at
        self.quiet_until = min(self._idle_at, flush_at, *self._silent_at.values())
        return commands
