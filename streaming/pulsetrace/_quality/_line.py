"""Faults of a fluid-filled pressure line."""

from pulsetrace._quality._survey import Survey
from pulsetrace._state import Stateful

_MMHG_IN = {"mmhg": 1.0, "kpa": 7.5, "cmh2o": 0.736}
_FLUSH_MMHG = 250.0  # the bag is held at 300
_OPEN_MMHG = 10.0
_STILL_S = 3  # longer than the wait between beats at 25 bpm
_NEW_LEVEL_S = 5


class PressureLine(Stateful):
    """Tells a flush and a dead line from the patient's own pressure.

    When the heart stops, arterial pressure sinks, but not to zero. So a pulseless line is dead if
    it stays near its old mean (clamped or clotted) or reads zero (open to the air). Pulseless ICP
    is always put down to the line. Without a known unit only the signal's own past is used.
    """

    _constants = ("_arterial", "_mmhg")

    def __init__(self, *, arterial: bool, unit: str | None) -> None:
        self._arterial = arterial
        self._mmhg = _MMHG_IN.get((unit or "").lower().replace(" ", ""))
        self._mean = self._swing = 0.0
        self._still = self._raised = 0

    def update(self, second: Survey) -> str | None:
        swing = second.high - second.low
        faint = self._mmhg is not None and swing * self._mmhg < (3.0 if self._arterial else 0.1)
        still = faint or swing < 0.12 * self._swing
        self._still = self._still + 1 if still else 0
        if self._is_flush(second, still):
            return "flush"
        if not still:
            gain = 0.1 if self._swing and self._raised < _NEW_LEVEL_S else 1.0
            self._mean += gain * (second.mean - self._mean)
            self._swing += gain * (swing - self._swing)
            return None
        if not self._arterial:
            return "dead_line" if self._still >= _STILL_S else None
        if second.high < (_OPEN_MMHG / self._mmhg if self._mmhg else 0.1 * self._mean):
            return "dead_line"
        return "dead_line" if self._still >= _STILL_S and second.mean > 0.7 * self._mean else None

    def _is_flush(self, second: Survey, still: bool) -> bool:
        if self._mmhg and second.low * self._mmhg > _FLUSH_MMHG:
            return True
        leap = max(2 * self._swing, abs(self._mean) * (0.8 if self._arterial else 3))
        if not self._swing or second.high < self._mean + leap:
            self._raised = 0
            return False
        self._raised += not still  # a level that goes on pulsing is the patient's
        return self._raised < _NEW_LEVEL_S
