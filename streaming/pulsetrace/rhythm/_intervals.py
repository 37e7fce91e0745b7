"""What the intervals between a bed's beats say: extremes of rate, and early beats."""

import math
from dataclasses import dataclass
from typing import Any

from pulsetrace._arrays import Floats, kernel
from pulsetrace._records import Record
from pulsetrace.rhythm._vote import SURE

SLOW_INTERVALS, FAST_INTERVALS, SUSTAINED_INTERVALS = 3, 8, 16

_NEW_S, _STALE_S = 1.2, 5.0
_MOST_NEW = 6  # beats in a second
_SEARCHED = 3 * SUSTAINED_INTERVALS  # beats, for the intervals of a fast rate
_SUPPORTED = 0.35  # the mean support of beats whose rate counts
_EARLY = 0.82  # of the intervals on either side
_EVEN_INTERVALS, _EVEN = 5, 0.15


@dataclass(slots=True)
class Summary:
    """Of the bed's beats. A rate is 0 where the intervals are too few, old or doubtful."""

    pause_s: float  # NaN if no trusted channel is watching
    ended_pause_s: float  # the longest watched interval that a beat has just ended
    beating: bool  # the last three beats are recent and sure,
    electrical: bool  # and seen by an ECG
    recovered: bool  # beating beyond doubt, as it must be for an asystole to be over
    slow_bpm: float
    fast_bpm: float  # the highest rate over a few intervals that the last second completed
    sustained_bpm: float  # the same over more
    early_beats: int  # classed as ectopic, or early and followed by a longer interval
    even: bool


@kernel(inner=True, _nrt=False)
def summarise(series: Record, now: float, intervals: Floats) -> tuple[Any, ...]:
    """The fields of a `Summary` of the series. `intervals` is room to work in."""
    beats, count = series.beats, series.count

    # One pause is not a slow rate, so the middle interval counts if it is shorter than the mean.
    # Two long intervals in a row are one, and the shorter of them counts.
    slow = 0.0
    span = _latest(series, 0, count, SLOW_INTERVALS, True, now, intervals)
    if span > 0:
        shorter, longer = min(intervals[0], intervals[1]), max(intervals[0], intervals[1])
        middle = max(shorter, min(longer, intervals[2]))
        slow = 60 / max(min(span / SLOW_INTERVALS, middle), shorter)

    fast = _highest_rate(series, FAST_INTERVALS, now, intervals)
    sustained = _highest_rate(series, SUSTAINED_INTERVALS, now, intervals)

    even = _latest(series, 0, count, _EVEN_INTERVALS, False, now, intervals) > 0
    for n in range(_EVEN_INTERVALS - 1):
        even &= abs(intervals[n] / intervals[n + 1] - 1) < _EVEN

    early = 0
    for n in range(1, count - 1):
        around = min(beats[n - 1].interval, beats[n + 1].interval)
        early += beats[n].premature | (0 < beats[n].interval < _EARLY * around)
    ended, beating, electrical, recovered = _judge_last_beats(series, now)
    return series.pause_s, ended, beating, electrical, recovered, slow, fast, sustained, early, even


@kernel(inner=True, _nrt=False)
def _judge_last_beats(series: Record, now: float) -> tuple[float, bool, bool, bool]:
    """The `ended_pause_s`, `beating`, `electrical` and `recovered` of a `Summary`."""
    beats, count = series.beats, series.count
    support = electrical = ended = 0.0
    reliable = 0
    for n in range(max(count - 4, 0), count):
        beat = beats[n]
        reliable += beat.reliable
        if beat.watched and beat.t > now - 1.5:
            ended = max(ended, beat.interval)
        if n >= count - 3:
            support += min(beat.support, 1.0)
            electrical += min(beat.support, 1.0) * beat.electrical
    recent = count >= 3 and now - beats[count - 1].t <= 4 and now - beats[count - 3].t <= 10
    beating = recent & (support > 3 * SURE)
    return ended, beating, recent & (electrical > 3 * SURE), beating & (reliable >= 2)


@kernel(inner=True, _nrt=False)
def _highest_rate(series: Record, wanted: int, now: float, intervals: Floats) -> float:
    """Over `wanted` intervals that end at the last beat, or at any other of the last second."""
    first, highest, tried = max(series.count - _SEARCHED, 0), 0.0, 0
    for n in range(series.count - 1, first - 1, -1):
        if not series.beats[n].interval:
            continue
        if tried == _MOST_NEW or (tried and series.beats[n].t <= now - _NEW_S):
            break
        tried += 1
        span = _latest(series, first, n + 1, wanted, False, now, intervals)
        if span > 0:
            highest = max(highest, 60 * wanted / span)
    return highest


@kernel(inner=True, _nrt=False)
def _latest(
    series: Record, first: int, end: int, wanted: int, watched: bool, now: float, intervals: Floats
) -> float:
    """Put the last `wanted` known intervals of these beats into `intervals`, newest first.

    Gives their sum, or 0 if they are too few, old or doubtful. With `watched`, only intervals in
    which no beat can have been missed count.
    """
    count, span, support, newest = 0, 0.0, 0.0, -math.inf
    for n in range(end - 1, first - 1, -1):
        beat = series.beats[n]
        if beat.interval and (beat.watched or not watched):
            intervals[count] = beat.interval
            count, span, newest = count + 1, span + beat.interval, max(newest, beat.t)
            support += min(beat.support, 1.0)
            if count == wanted:
                return span if now - newest <= _STALE_S and support >= _SUPPORTED * count else 0.0
    return 0.0
