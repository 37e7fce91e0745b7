"""What each alarm watches for."""

from collections.abc import Callable
from typing import Literal

from pulsetrace._source import CARDIAC_KINDS, Source
from pulsetrace._updates import BED_CHANNEL, RHYTHM_FINDINGS, Update
from pulsetrace.alarms._limits import AlarmLimits
from pulsetrace.alarms._rhythm_rules import ASYSTOLE, FIBRILLATION, VENTRICULAR, judge_rhythm
from pulsetrace.alarms._state_machine import Alarm, AlarmStates, Entries

WATCHED_TYPES = frozenset({"rate", "bed_rate", "quality", "pressure", "hrv", RHYTHM_FINDINGS})

SIGNAL_LOST = Alarm("signal_lost", "medium", "technical", "Signal lost")
SIGNAL_POOR = Alarm("signal_poor", "low", "technical", "Poor signal")
DEVICE_SILENT = Alarm("device_silent", "medium", "technical", "Device silent")
CLOCK_MISMATCH = Alarm("clock_mismatch", "medium", "technical", "Clock mismatch")

_LOST_REASONS = ("flat", "gap", "dead_line")
_ARRESTS = (ASYSTOLE.name, FIBRILLATION.name, VENTRICULAR.name)
_OF_THE_HEART = ("no_beats", FIBRILLATION.name, VENTRICULAR.name)
_LOST_DELAY_S, _POOR_DELAY_S, _RECOVERED_S = 2.0, 5.0, 3.0
_POOR_QUALITY = 0.5

# For each quantity: its words, its priority, and how far back inside the limit clears it.
_QUANTITIES: dict[str, tuple[str, Literal["medium", "low"], float]] = {
    "rate": ("Heart rate", "medium", 3.0),
    "systolic": ("Systolic pressure", "medium", 3.0),
    "mean": ("Mean pressure", "medium", 2.0),
    "icp": ("Intracranial pressure", "medium", 1.0),
    "lf_hf": ("LF/HF", "low", 0.1),
}
# Its two alarms, each with the sign of a value's distance past the limit.
_SIDES = {
    quantity: [
        (Alarm(f"{quantity}_{side}", priority, "clinical", f"{words} {side}"), sign)
        for side, sign in (("high", 1), ("low", -1))
    ]
    for quantity, (words, priority, _) in _QUANTITIES.items()
}
_LIMIT_ALARMS = frozenset(
    {alarm.name for sides in _SIDES.values() for alarm, _ in sides}
    | {"extreme_bradycardia", "extreme_tachycardia"}
)


class AlarmRules:
    """Turns a bed's updates into conditions for its state machine, `states`."""

    def __init__(self, entries: Entries | None = None) -> None:
        self.limits = AlarmLimits()
        self.states = AlarmStates(entries)

    def observe(self, update: Update, source: Source | None) -> None:
        """`source` is None for the bed's own updates."""
        match update["type"]:
            case kind if kind == RHYTHM_FINDINGS:
                judge_rhythm(update, self.limits, self.states)
            case "bed_rate":
                self._check_limits("rate", update, update["bpm"])
                if self.states.standing(BED_CHANNEL, ASYSTOLE.name):
                    self.states.clear(BED_CHANNEL, "rate_high", update["at"])
            case "hrv":
                self._check_limits("lf_hf", update, update["lf_hf"])
            case "pressure" if source is not None:
                self._pressures(update, source)
            case "quality":
                self._signal(update, update["reason"])
            case "rate" if source is not None and source.kind in (*CARDIAC_KINDS, "rr"):
                self._cardiac_signal(update)

    def silent(
        self, channel: str, time_of: Callable[[str], float], *, last_rate: bool, finished: bool
    ) -> None:
        """A channel has stopped sending. With `last_rate`, no other is left to give the bed's.

        Its limit alarms end, since no value is left to cross a limit. So that the bed looks no
        better for that, `device_silent` takes on their priority. A sender that has `finished` is at
        no fault, and the alarms about its signal end too.
        """
        states, owners = self.states, [channel, BED_CHANNEL] if last_rate else [channel]
        ending = [
            (owner, alarm)
            for owner in owners
            for alarm in states.standing_on(owner)
            if alarm.name in _LIMIT_ALARMS or (finished and owner == channel)
        ]
        urgent = any(alarm.priority == "high" for _, alarm in ending)
        silent = DEVICE_SILENT._replace(priority="high") if urgent else DEVICE_SILENT
        states.judge(silent, channel, time_of(channel), not finished)
        for owner, alarm in ending:
            states.clear(owner, alarm.name, time_of(owner))

    def _check_limits(self, quantity: str, update: Update, value: float | None) -> None:
        channel, hysteresis = update["channel"], _QUANTITIES[quantity][2]
        for alarm, sign in _SIDES[quantity]:
            name = alarm.name
            limit = getattr(self.limits, name, None)
            crossed = limit is not None and value is not None and sign * (value - limit) > 0
            if not (crossed or self.states.entries):
                continue
            if limit is None:
                self.states.clear(channel, name, update["at"])
                continue
            margin = min(hysteresis, 0.1 * limit) if self.states.standing(channel, name) else 0.0
            self.states.judge(
                alarm,
                channel,
                update["at"],
                None if value is None else sign * (value - limit) > -margin,
                delay=self.limits.delay_s,
                clear_delay=_RECOVERED_S,
                value=value,
                limit=limit,
            )

    def _pressures(self, update: Update, source: Source) -> None:
        scale = source.mmhg_per_unit
        if scale is None:  # uncalibrated counts or volts cannot be held against a limit
            return
        fields = (
            {"systolic": "systolic", "mean": "mean"} if source.kind == "abp" else {"icp": "mean"}
        )
        for quantity, field in fields.items():
            value = update[field]
            if value is None and update["reason"] == "no_beats":
                value = update["mean"]  # with no pulse, that is the highest pressure there is
            self._check_limits(quantity, update, None if value is None else value * scale)

    def _signal(self, update: Update, reason: str | None) -> None:
        if reason is None and not self.states.entries:
            return
        channel, t = update["channel"], update["at"]
        lost = reason in _LOST_REASONS
        poor = not lost and reason not in (None, "warming_up", CLOCK_MISMATCH.name)
        for alarm, present, delay, clear_delay in (
            (SIGNAL_LOST, lost, _LOST_DELAY_S, 1.0),
            (SIGNAL_POOR, poor, _POOR_DELAY_S, _RECOVERED_S),
        ):
            # One fault must not restart the delay of another, or a mix of them would raise nothing.
            usable = reason in (None, CLOCK_MISMATCH.name) or self.states.standing(
                channel, alarm.name
            )
            judged = present or (False if usable else None)
            self.states.judge(alarm, channel, t, judged, delay=delay, clear_delay=clear_delay)

    def _cardiac_signal(self, update: Update) -> None:
        reason, states = update["reason"], self.states
        if reason in _OF_THE_HEART and any(states.standing(BED_CHANNEL, it) for it in _ARRESTS):
            reason = None  # the fault is the heart's
        elif reason is None and update["quality"] < _POOR_QUALITY:
            reason = "noise"  # the rate still stands, but the lead wants looking at
        self._signal(update, reason)
