"""The alarm state machine: pending, active, perhaps acknowledged, then cleared or latched."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from pulsetrace._updates import Update, new_update

Priority = Literal["high", "medium", "low"]

# A condition that stays unknown for this long is forgotten, unless its alarm outlasts that.
UNKNOWN_HOLD_S = 10.0

Entries = dict[str, dict[str, Any]]
"""Each alarm that is pending or on show. Checkpoints store this: add to its keys, rename none."""


class Alarm(NamedTuple):
    name: str
    priority: Priority
    category: Literal["clinical", "technical"]
    message: str

    @property
    def outlasts_signal(self) -> bool:
        """Whether it stands until its condition is seen to end: no signal is no recovery."""
        return self.category == "clinical" and self.priority != "low"


def on_show(alarm: Update) -> bool:
    """Whether an `alarm` update leaves its alarm standing or latched."""
    return alarm["state"] != "cleared" or bool(alarm.get("latched"))


class AlarmStates:
    """The alarms of one bed, by channel and name. Changes pile up until `take_changes`."""

    def __init__(self, entries: Entries | None = None) -> None:
        self.entries = entries or {}
        self.changes: list[Update] = []

    def standing(self, channel: str, name: str) -> bool:
        """Whether the alarm is active or acknowledged."""
        return bool(self.entries) and _stands(self.entries.get(_key(channel, name)))

    def standing_on(self, channel: str) -> list[Alarm]:
        shown = (
            it["shown"] for it in self.entries.values() if it["channel"] == channel and _stands(it)
        )
        return [Alarm(*(it[field] for field in Alarm._fields)) for it in shown]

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
        """Note whether the alarm's condition holds at `t`; None is not known.

        The alarm is raised once the condition has held for `delay`. Time in which it was not known
        counts, and time in which it did not hold is taken off. It clears once the condition has not
        held for `clear_delay`.
        """
        key = _key(channel, alarm.name)
        if key not in self.entries and not present:
            return
        entry = self.entries.setdefault(
            key, {"channel": channel, "name": alarm.name, "since": None, "shown": None}
        )
        step, entry["judged"] = t - entry.get("judged", t), t
        if present is not None or "known" not in entry:
            entry["known"] = t
        forgotten = t - entry["known"] >= UNKNOWN_HOLD_S
        if _stands(entry):
            entry["absent_since"] = (
                _since(entry.get("absent_since"), t) if present is False else None
            )
            ended = present is False and t - entry["absent_since"] >= clear_delay
            if ended or (forgotten and not alarm.outlasts_signal):
                self.clear(channel, alarm.name, t)
        elif present:
            entry["since"] = _since(entry["since"], t)
            if t - entry["since"] >= delay:
                entry["shown"] = {**alarm._asdict(), "value": value, "limit": limit}
                entry["absent_since"] = None
                self._publish(entry, "active", t)
        elif entry["since"] is not None:
            if present is False:
                entry["since"] += 2 * step  # the step does not count, and is taken off as well
            if forgotten or (present is False and entry["since"] >= t):
                self.clear(channel, alarm.name, t)

    def clear(self, channel: str, name: str, t: float) -> None:
        """End an alarm. One of high priority that nobody has acknowledged stays on show."""
        if not self.entries or (entry := self.entries.get(_key(channel, name))) is None:
            return
        entry["since"] = None
        if _stands(entry):
            unseen = entry["shown"]["priority"] == "high" and entry["shown"]["state"] == "active"
            self._publish(entry, "cleared", t, latched=unseen)
        if entry["shown"] is None:
            del self.entries[_key(channel, name)]

    def clear_all(self, time_of: Callable[[str], float]) -> None:
        """End every alarm, and leave none on show."""
        for entry in self.entries.values():
            if entry["shown"] is not None:
                self._publish(entry, "cleared", time_of(entry["channel"]))
        self.entries.clear()

    def acknowledge(
        self, name: str | None, channel: str | None, time_of: Callable[[str], float]
    ) -> None:
        """Acknowledge the active and latched alarms that match; None matches all."""
        for key, entry in list(self.entries.items()):
            matches = name in (None, entry["name"]) and channel in (None, entry["channel"])
            if not matches or entry["shown"] is None or entry["shown"]["state"] == "acknowledged":
                continue
            state = "acknowledged" if _stands(entry) else "cleared"
            self._publish(entry, state, time_of(entry["channel"]))
            if entry["shown"] is None and entry["since"] is None:
                del self.entries[key]

    def take_changes(self) -> list[Update]:
        changes, self.changes = self.changes, []
        return changes

    def _publish(
        self, entry: dict[str, Any], state: str, t: float, *, latched: bool = False
    ) -> None:
        entry["shown"] |= {"state": state, "latched": latched}
        update = new_update("alarm", entry["channel"], t, t, **entry["shown"])
        self.changes.append(update)
        if not on_show(update):
            entry["shown"] = None


def _key(channel: str, name: str) -> str:
    return f"{name} {channel}"


def _stands(entry: dict[str, Any] | None) -> bool:
    return entry is not None and entry["shown"] is not None and entry["shown"]["state"] != "cleared"


def _since(began: float | None, t: float) -> float:
    return t if began is None else began
