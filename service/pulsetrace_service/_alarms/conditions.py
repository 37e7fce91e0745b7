"""What each alarm watches for."""

from typing import Literal

from pulsetrace import Update
from pulsetrace._state import Stateful
from pulsetrace._updates import BED_CHANNEL
from pulsetrace.pipelines._tick import Source
from pulsetrace_service._alarms.board import Alarm, Board
from pulsetrace_service._alarms.limits import AlarmLimits

WATCHED_TYPES = frozenset({"rate", "bed_rate", "quality", "pressure", "hrv"})

ASYSTOLE = Alarm("asystole", "high", "clinical", "Asystole")
SIGNAL_LOST = Alarm("signal_lost", "medium", "technical", "Signal lost")
SIGNAL_POOR = Alarm("signal_poor", "low", "technical", "Poor signal")
DEVICE_SILENT = Alarm("device_silent", "medium", "technical", "Device silent")

_LOST_REASONS = ("flat", "gap", "dead_line")
_LOST_DELAY_S, _POOR_DELAY_S, _RECOVERED_S = 2.0, 5.0, 3.0
_POOR_QUALITY = 0.5
_MMHG_PER_UNIT = {"mmhg": 1.0, "kpa": 7.50062, "cmh2o": 0.735559}

# For each quantity: its words, its priority, and how far back inside the limit clears it.
_QUANTITIES: dict[str, tuple[str, Literal["medium", "low"], float]] = {
    "rate": ("Heart rate", "medium", 3.0),
    "systolic": ("Systolic pressure", "medium", 3.0),
    "mean": ("Mean pressure", "medium", 2.0),
    "icp": ("Intracranial pressure", "medium", 1.0),
    "lf_hf": ("LF/HF", "low", 0.1),
}


class Conditions(Stateful):
    """Turns a bed's updates into judgements on its `board`."""

    def __init__(self) -> None:
        self.settings = AlarmLimits()
        self.board = Board()

    def observe(self, update: Update, source: Source | None) -> None:
        """`source` is None for the bed's own updates."""
        match update["type"]:
            case "bed_rate":
                self._limits("rate", update, update["bpm"])
                self._asystole(update)
            case "hrv":
                self._limits("lf_hf", update, update["lf_hf"])
            case "pressure" if source is not None:
                self._pressures(update, source)
            case "quality":
                self._signal(update, update["reason"])
            case "rate" if source is not None and source.kind not in ("resp", "eeg", "signal"):
                self._cardiac_signal(update)

    def _limits(self, quantity: str, update: Update, value: float | None) -> None:
        words, priority, hysteresis = _QUANTITIES[quantity]
        channel = update["channel"]
        for side, sign in (("high", 1), ("low", -1)):
            name = f"{quantity}_{side}"
            limit = getattr(self.settings, name, None)
            if limit is None:
                self.board.clear(channel, name, update["at"])
                continue
            margin = min(hysteresis, 0.1 * limit) if self.board.standing(channel, name) else 0.0
            self.board.judge(
                Alarm(name, priority, "clinical", f"{words} {side}"),
                channel,
                update["at"],
                None if value is None else sign * (value - limit) > -margin,
                delay=self.settings.delay_s,
                clear_delay=_RECOVERED_S,
                value=value,
                limit=limit,
            )

    def _pressures(self, update: Update, source: Source) -> None:
        scale = _MMHG_PER_UNIT.get((source.unit or "mmHg").lower().replace(" ", ""))
        if scale is None:  # uncalibrated counts or volts cannot be held against a limit
            return
        fields = (
            {"systolic": "systolic", "mean": "mean"} if source.kind == "abp" else {"icp": "mean"}
        )
        for quantity, field in fields.items():
            value = update.get(field)
            self._limits(quantity, update, None if value is None else value * scale)

    def _signal(self, update: Update, reason: str | None) -> None:
        channel, t = update["channel"], update["at"]
        lost = reason in _LOST_REASONS
        poor = not lost and reason not in (None, "warming_up")
        self.board.judge(SIGNAL_LOST, channel, t, lost, delay=_LOST_DELAY_S, clear_delay=1.0)
        self.board.judge(
            SIGNAL_POOR, channel, t, poor, delay=_POOR_DELAY_S, clear_delay=_RECOVERED_S
        )

    def _asystole(self, update: Update) -> None:
        pause = update["pause_s"]
        if pause is not None and pause >= self.settings.asystole_s:
            self.board.judge(ASYSTOLE, BED_CHANNEL, update["at"], True, value=pause)
        elif update["bpm"] is not None:
            # Only a rate ends it: noise or a lost lead during an arrest must not.
            self.board.clear(BED_CHANNEL, ASYSTOLE.name, update["at"])

    def _cardiac_signal(self, update: Update) -> None:
        reason = update["reason"]
        if reason == "no_beats" and self.board.standing(BED_CHANNEL, ASYSTOLE.name):
            reason = None
        elif reason is None and update["quality"] < _POOR_QUALITY:
            reason = "noise"  # the rate still stands, but the lead wants looking at
        self._signal(update, reason)
