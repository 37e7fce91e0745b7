"""The life of an alarm: pending, active, acknowledged, cleared."""

from typing import Any, Literal, NamedTuple

from pulsetrace._state import Stateful

UNKNOWN_HOLD_S = 10.0  # by then a technical alarm says why the value is missing

Change = dict[str, Any]


class Alarm(NamedTuple):
    name: str
    priority: Literal["high", "medium", "low"]
    category: Literal["clinical", "technical"]
    message: str


class Board(Stateful):
    """The alarms of one bed, by channel and name. Changes pile up until `take_changes`."""

    def __init__(self) -> None:
        self._entries: dict[str, dict[str, Any]] = {}
        self._changes: list[Change] = []

    def standing(self, channel: str, name: str) -> bool:
        return self._entries.get(_key(channel, name), {}).get("shown") is not None

    def judge(
        self,
        alarm: Alarm,
        channel: str,
        t: float,
        present: bool | None,
        *,
        delay: float = 0.0,
        clear_delay: float = 0.0,
        value: float | None = None,
        limit: float | None = None,
    ) -> None:
        """Note whether the alarm's condition holds at `t`; None is not known."""
        key = _key(channel, alarm.name)
        entry = self._entries.get(key)
        if not present:
            if entry is None:
                return
            wait = UNKNOWN_HOLD_S if present is None else clear_delay
            if entry["absent_since"] is None:
                entry["absent_since"] = t
            if entry["shown"] is None or t - entry["absent_since"] >= wait:
                self.clear(channel, alarm.name, t)
            return
        if entry is None:
            entry = {"channel": channel, "name": alarm.name, "since": t, "shown": None}
            self._entries[key] = entry
        entry["absent_since"] = None
        if entry["shown"] is None and t - entry["since"] >= delay:
            entry["shown"] = {**alarm._asdict(), "value": value, "limit": limit}
            self._publish(entry, "active", t)

    def clear(self, channel: str, name: str, t: float) -> None:
        entry = self._entries.pop(_key(channel, name), None)
        if entry is not None and entry["shown"] is not None:
            self._publish(entry, "cleared", t)

    def acknowledge(self, name: str | None, channel: str | None, clocks: dict[str, float]) -> None:
        """Acknowledge the active alarms that match; None matches all."""
        for entry in self._entries.values():
            active = entry["shown"] is not None and entry["shown"]["state"] == "active"
            if active and name in (None, entry["name"]) and channel in (None, entry["channel"]):
                self._publish(entry, "acknowledged", clocks[entry["channel"]])

    def take_changes(self) -> list[Change]:
        changes, self._changes = self._changes, []
        return changes

    def _publish(self, entry: dict[str, Any], state: str, t: float) -> None:
        entry["shown"]["state"] = state
        self._changes.append({"channel": entry["channel"], "t": t, "at": t, **entry["shown"]})


def _key(channel: str, name: str) -> str:
    return f"{name} {channel}"
