"""One rate for the bed, from whichever channel is best at the moment."""

from collections.abc import Iterator
from typing import Any

from pulsetrace._state import Stateful
from pulsetrace._updates import Update
from pulsetrace.pipelines._merging import Merger, Report

_FRESH_S = 3.0  # a channel not heard from for longer no longer speaks for the bed
_MIN_STEP_S = 0.4
# At equal quality, electrical beats are timed better than pulses.
_KIND_BONUS = {"ecg": 0.15, "rr": 0.1, "abp": 0.05, "ppg": 0.0, "icp": -0.1}
_HOLD_BONUS = 0.1  # keeps the source from flickering between two good channels
# A long RR interval may be a dropout, and a pulseless ICP a blocked line.
_PAUSE_KINDS = ("ecg", "ppg", "abp")
_SAME_BEAT_S = 1.5  # the most that one beat's times differ between channels


class BedRate(Stateful):
    def __init__(self) -> None:
        self._merger = Merger()
        self._reports: dict[str, Report] = {}
        self._source: str | None = None
        self._published = -_MIN_STEP_S

    def observe(self, rate: Update, kind: str, offset: float, chunk_s: float) -> Iterator[Report]:
        """Take a channel's `rate` update, and yield the fields of each `bed_rate` that is due."""
        if kind not in _KIND_BONUS:
            return
        report = {name: rate.get(name) for name in ("bpm", "quality", "reason", "pause_s")}
        self._merger.add(rate["channel"], rate["at"] + offset, chunk_s, report | {"kind": kind})
        for moment in self._merger.moments():
            now = self._merger.now
            for name, newest in moment.items():
                self._reports[name] = newest | {"seen": now}
            if now - self._published >= _MIN_STEP_S:
                self._published = now
                yield self._fields(now)

    def _fields(self, now: float) -> dict[str, Any]:
        def merit(name: str) -> tuple[bool, float]:
            report = fresh[name]
            bonus = _KIND_BONUS[report["kind"]] + _HOLD_BONUS * (name == self._source)
            return report["bpm"] is not None, (report["quality"] or 0.0) + bonus

        fresh = {name: it for name, it in self._reports.items() if now - it["seen"] <= _FRESH_S}
        name = max(fresh, key=merit)
        best = fresh[name]
        self._source = None if best["bpm"] is None else name
        return {
            "t": now,
            "at": now,
            "bpm": best["bpm"],
            "source": self._source,
            "quality": best["quality"],
            "reason": best["reason"],
            "pause_s": _pause(list(fresh.values()), now),
        }


def _pause(reports: list[Report], now: float) -> float | None:
    """Seconds since any channel showed a beat; None if no sound channel can vouch for that."""
    telling = [it for it in reports if it["pause_s"] is not None or it["bpm"] is not None]
    last_beats = [it["seen"] - (it["pause_s"] or 0.0) for it in telling]
    vouched = [
        last
        for it, last in zip(telling, last_beats, strict=True)
        if it["pause_s"] is not None
        and it["kind"] in _PAUSE_KINDS
        and last >= max(last_beats) - _SAME_BEAT_S
    ]
    return round(now - min(vouched), 2) if vouched else None
