"""Times how long the heart has certainly not beaten."""

from pulsetrace._state import Stateful

STOPPED_S = 4.0  # a pause this long is asystole

_RECOVERY_S = 2.0  # an amplifier can stay blind this long after a jolt
_BRIEF_S = 8.0  # an artefact shorter than this does not restart the count in asystole
_SEEN_THROUGH_MAINS = 4  # after more beats than this, mains is known to hide none
_OWN_WAVES_S = 0.5  # what follows a beat this closely is part of it


class PauseClock(Stateful):
    """Counts from the last beat, or from when the signal last could have hidden one.

    Once the heart has stopped, a brief artefact blanks the count but does not start it again.
    """

    def __init__(self) -> None:
        self.blind_until = 0.0
        self._last_beat = 0.0
        self._beats_in_mains = 0
        self._stopped: tuple[float, float] | None = None  # since when, and when last seen so

    def note_faults(self, now: float, codes: list[str]) -> None:
        # Mains that beats were seen through hides nothing; new mains is the sign of a loose lead.
        self._beats_in_mains *= "mains" in codes
        if codes and not (codes == ["mains"] and self._beats_in_mains > _SEEN_THROUGH_MAINS):
            jolted = "motion" in codes or "clipping" in codes
            self.note_blind(now + _RECOVERY_S * jolted)

    def note_blind(self, until: float) -> None:
        if until > self.blind_until:
            self.blind_until = until

    def note_beat(self, t: float) -> None:
        self._last_beat, self._stopped = t, None
        self._beats_in_mains += 1

    def was_blind_after(self, beat: float) -> bool:
        return self.blind_until > beat + _OWN_WAVES_S

    def read(self, start: float, now: float, pending: float | None) -> tuple[float, float | None]:
        """Seconds since the last beat, and the pause: None if the time from `start` was blind.

        `pending` is the time of the newest beat that is not yet final.
        """
        newest = self._last_beat if pending is None else max(self._last_beat, pending)
        if self.blind_until > start and self.was_blind_after(newest):
            return now - newest, None
        since = max(newest, self.blind_until)
        if self._stopped and pending is None and now - self._stopped[1] < _BRIEF_S:
            since = self._stopped[0]
        if now - since >= STOPPED_S:
            self._stopped = since, now
        return now - newest, max(now - since, 0.0)
