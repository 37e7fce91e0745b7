"""Gives a channel's samples their times: lost time becomes gaps, and drift is followed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace._intervals import duration, interval_lengths
from pulsetrace._source import Source
from pulsetrace._stamped_chunk import StampedChunk
from pulsetrace._state import attributes, set_attributes
from pulsetrace.pipelines._clock.pace import Pace
from pulsetrace.pipelines._clock.resampling import Resampler
from pulsetrace.pipelines._clock.sequence import MAX_GAP_S, Part, Sequence

JUMP_S = 2.0  # a smaller step in the stamps is jitter, unless they have shown themselves exact
RR_JUMP_S = 5.0  # straps batch their intervals
MISMATCH, _MATCH = 0.03, 0.02  # shares of the declared rate that raise and clear a mismatch
_TIME_SLIP_S, _ARRIVAL_SLIP_S, _RR_SLIP_S = 0.2, 1.0, 1.8  # what its error must have come to
_TIME_BURST, _ARRIVAL_BURST = 0.08, 0.4  # more than 2.5 times too fast by arrival is a replay
_UNACCOUNTED_S = 30.0  # a chunk that claims this much more time than has passed is not believed
_MOST_HELD = 4096  # chunks of a backlog
_DRIFT_S, _REPLAN_S = 0.02, 0.01  # errors at which drift is first followed, and followed anew
_NOTED = ("waiting", "counted")  # these follow from the rest of the state
_SEQUENCE_FIELDS = ("duplicates", "_started", "_run", "_next_index", "_ended_runs", "_held")


@dataclass(slots=True)
class Span:
    """Samples in their final place on a channel's clock.

    `t` is the stream time of the first (for `rr`, of the start of the first interval). `gap` is
    None if they follow on from the span before, or else the seconds lost in between. They are
    declared to cover `seconds`, and take `stretch` times as long.
    """

    t: float
    data: bytes  # of float64
    seconds: float
    gap: float | None = None
    stretch: float = 1.0

    @property
    def samples(self) -> Floats:
        return np.frombuffer(self.data)


class Timeline:
    """The length of a gap comes from `index`, or else from `time`, or else from arrival.

    Its attributes are stored in checkpoints by name, so add to them but rename none.
    """

    def __init__(self, source: Source, state: Mapping[str, Any] | None = None) -> None:
        state, rate = _upgraded(dict(state or {}), source), source.rate
        self._source, self._jump_s = source, JUMP_S if rate else RR_JUMP_S
        self.sequence = Sequence(rate, state.pop("sequence", None))
        self._time = Pace(self._jump_s, _TIME_BURST, bool(rate), state.pop("time", None))
        self._arrival = Pace(self._jump_s, _ARRIVAL_BURST, bool(rate), state.pop("arrival", None))
        resampler = state.pop("resampler", None)
        self._resampler = Resampler(0, resampler) if resampler else None
        self.position = 0.0  # in samples of the declared rate, gaps included; for rr, seconds
        self.mismatch = False  # the real rate is too far from the declared one
        self.sender: Literal["sending", "silent", "finished"] = "sending"
        self.heard = False  # the last chunk was no mere repeat
        self.joined_s = 0.0  # by which its first sample came later than `expect` said
        self._begun = False
        self._x = 0.0  # seconds at the declared rate that have been counted
        self._zero: float | None = None  # what `time` reads at stream time 0
        self._stretch = 1.0
        self._stepped_back = False  # the last `time` was too early or impossible
        self._late: list[tuple[Part, float]] = []  # parts held by an open step, with their x
        self._late_by_time = False
        set_attributes(self, state)
        self._note_state()

    @property
    def t(self) -> float:
        """Stream time at which the next sample is due."""
        return self.position / (self._source.rate or 1.0)

    @property
    def analysed_t(self) -> float:
        """The same for the samples that `even` gives, which may be two behind."""
        return self._resampler.next / self._source.rate if self._resampler else self.t

    @property
    def catching_up(self) -> bool:
        """Whether a backlog is coming in, so that it is too soon to give up on it."""
        step = self._arrival.step
        return bool(self._late) and step is not None and step[4] < step[0]

    @property
    def speed(self) -> float | None:
        """The measured rate as a share of the declared one."""
        pace = self._measuring()
        return pace.speed() if pace and (pace.precise or self.mismatch) else None

    def arrival_of_zero(self) -> float | None:
        """When a sample of stream time 0 would have arrived, if the channel is live."""
        pace = self._arrival
        if not pace.steady or abs(pace.slope - 1) > MISMATCH or self._late:
            return None
        return pace.fitted(self._x) - self.t

    def expect(self, arrived: float) -> None:
        """Before the first chunk: when its first sample would arrive if it were not late."""
        self._arrival.restart(0.0, arrived)

    def state(self) -> dict[str, Any]:
        parts = {
            "sequence": self.sequence.state(),
            "time": self._time.state(),
            "arrival": self._arrival.state(),
            "resampler": self._resampler and attributes(self._resampler),
        }
        left_out = ("_source", "_jump_s", "_time", "_arrival", "_resampler", *_NOTED)
        return attributes(self, left_out) | parts

    def place(self, chunk: StampedChunk) -> list[Span]:
        """The spans that this chunk releases. After a `ChunkError` nothing has changed."""
        sequence = self.sequence
        stamp = float(chunk.arrived) if chunk.live and chunk.arrived is not None else None
        time = None if chunk.time is None else float(chunk.time)
        if not chunk.size:
            spans, self.heard = [], True
        elif sequence.take_next(chunk):
            missing, self.heard = None if chunk.index is None else 0, True
            if not chunk.last and (spans := self._on_time(chunk, time, stamp)):
                self.sender = "sending"
                return spans
            spans = self._place(Part(chunk.index, time, chunk.samples, stamp, chunk.run, missing))
        else:
            unplaced = sequence.duplicates + sequence.strays
            parts = sequence.add(Part(chunk.index, time, chunk.samples, stamp, chunk.run))
            spans = [span for part in parts for span in self._place(part)]
            unplaced = sequence.duplicates + sequence.strays - unplaced
            self.heard = bool(spans) or unplaced < chunk.size
        if self.heard:
            self.sender = "sending"
        if chunk.last and not sequence.has_ended(chunk.run):
            spans += self.flush()
            self.sender = "finished"
        self._note_state()
        return spans

    def flush(self, *, final: bool = True) -> list[Span]:
        """Stop waiting for missing chunks. Unless `final`, more may yet come."""
        spans = [span for part in self.sequence.flush(final=final) for span in self._place(part)]
        spans += self._give_up()
        self._note_state()
        return spans

    def even(self, span: Span) -> Span:
        """The span as it would be from a true clock. Call it for each in turn."""
        rate, resampler = self._source.rate, self._resampler
        if resampler is None and span.stretch == 1:
            return span
        if not rate:
            return self._span(span.t, span.samples * span.stretch, span.gap)
        if resampler is None:
            resampler = self._resampler = Resampler(round((span.t - (span.gap or 0.0)) * rate))
        gap = None if span.gap is None else resampler.restart(span.t * rate) / rate
        t = resampler.next / rate
        samples = resampler.update(float(span.t * rate), float(span.stretch), span.samples)
        return self._span(t, samples, gap)

    def _span(self, t: float, samples: Floats, gap: float | None, stretch: float = 1.0) -> Span:
        seconds = duration(samples, self._source.rate, self._source.unit)
        return Span(t, samples.tobytes(), seconds, gap, stretch)

    def _note_state(self) -> None:
        self.waiting = bool(self._late) or self.sequence.waiting  # for a chunk that has not come
        # Whether `index` or `time` says where the samples belong.
        self.counted = self.sequence.counted or self._time.level is not None

    def _on_time(
        self, chunk: StampedChunk, time: float | None, arrived: float | None
    ) -> list[Span]:
        """Place samples that follow on, if their stamps tell nothing new; most chunks are such."""
        rate = self._source.rate
        if not rate or self._late or self.mismatch or not self._begun:
            return []
        seconds = chunk.size / rate
        x = self._x + seconds
        if arrived is not None and not self._arrival.expects(x, arrived):
            return []
        if time is not None and (
            self._zero is None or self._stepped_back or not self._time.expects(self._x, time)
        ):
            return []
        span = Span(self.position / rate, chunk.data, seconds, None, self._stretch)
        self._x = x
        self.position += chunk.size * self._stretch
        return [span]

    def _place(self, part: Part) -> list[Span]:
        rate, unit = self._source.rate, self._source.unit
        seconds = duration(part.samples, rate, unit)
        if part.missing:
            if rate and self._could_have_lost(part, part.missing / rate, seconds):
                self._x += part.missing / rate
            else:
                part = part._replace(missing=None, broken=True)
        if part.broken and self.mismatch:  # the device may have been put right
            self._time.forget()
            self._arrival.forget()
            self.mismatch = False
        if part.broken and part.time is None:
            self._time.forget()
            self._stretch = 1.0
        x, self._x = self._x, self._x + seconds
        if part.time is not None and self._is_credible(part, part.time, x, seconds):
            spans = self._by_time(part, part.time, x, seconds)
        else:
            spans = self._by_arrival(part._replace(time=None) if part.time else part, x, seconds)
        if pace := self._measuring():
            if pace.unchanged:
                return spans
            slip_s = _TIME_SLIP_S if pace is self._time else _ARRIVAL_SLIP_S
            if self.mismatch:
                self.mismatch = abs(pace.speed() - 1) > _MATCH
            elif rate or pace is self._time or pace.speed() < 1:  # no strap sends too many beats
                self.mismatch = pace.is_off(MISMATCH, slip_s if rate else _RR_SLIP_S)
        elif self.mismatch and (self._time.unpaced or self._arrival.unpaced):
            self.mismatch = False
        return spans

    def _measuring(self) -> Pace | None:
        if self._time.count > 1:
            return self._time if self._time.steady else None
        # Intervals that are all there have been timed better by the strap than by their arrival.
        whole = not self._source.rate and self.sequence.counted
        return self._arrival if self._arrival.steady and not whole else None

    def _could_have_lost(self, part: Part, lost_s: float, seconds: float) -> bool:
        x = self._x + lost_s
        if part.time is not None and self._time.steady:
            return self._time.late(x, part.time) > -_UNACCOUNTED_S - MISMATCH * lost_s
        return self._has_passed(part, x + seconds, 0.0, MISMATCH * lost_s)

    def _has_passed(self, part: Part, x: float, lost_s: float, slack_s: float = 0.0) -> bool:
        """False if a live channel's part has come long before it could have."""
        if part.arrived is None or not self._arrival.steady:
            return True
        return self._arrival.late(x, part.arrived) > lost_s - _UNACCOUNTED_S - slack_s

    def _is_credible(self, part: Part, time: float, x: float, seconds: float) -> bool:
        """A `time` that is not marks a clock that has been set, or a corrupt chunk."""
        late = self._time.late(x, time)
        if abs(late) <= self._jump_s or (
            0 < late <= MAX_GAP_S and self._has_passed(part, x + seconds, late, MISMATCH * late)
        ):
            self._stepped_back = False
            return True
        if part.broken or part.missing is None or self._stepped_back:
            self._time.restart(x, time)
            self._zero = None
        self._stepped_back = not self._stepped_back
        return False

    def _by_time(self, part: Part, time: float, x: float, seconds: float) -> list[Span]:
        pace, arrival = self._time, self._arrival
        spans = [] if self._late_by_time else self._give_up()
        late, counted = pace.late(x, time), self._source.rate and part.missing is not None
        if part.broken and pace.level is None:  # the first `time` says nothing of the break
            pace.restart(x, time)
            return spans + self._by_arrival(part._replace(time=None), x, seconds)
        if part.broken or (late > self._jump_s and not counted):
            spans += self._give_up()
            late = max(pace.late(x, time), 0.0)
            pace.restart(x, time)
            arrival.skip(late)
            spans.append(self._append(part, x, late))
        else:
            spans += self._decide(part, x, pace.add(x, time, seconds), pace, hold=True)
        if part.arrived is not None and not self._late:
            arrival.add(x + seconds, part.arrived, seconds)
        return spans

    def _by_arrival(self, part: Part, x: float, seconds: float) -> list[Span]:
        pace = self._arrival
        if part.arrived is None:
            if self._late and not part.broken:
                self._late.append((part, x))
                return []
            return [*self._give_up(), self._append(part, x, 0.0)]
        spans = self._give_up() if self._late_by_time else []
        if part.broken and pace.steady and pace.step is None:
            # A short break is sure to be there, so its length needs no bearing out.
            late = pace.late(x + seconds, part.arrived)
            if 0 < late <= self._jump_s:
                pace.restart(x + seconds, part.arrived)
                self._time.skip(0.0 if self._zero is None else late)
                return [*spans, self._append(part, x, late)]
        lost = pace.add(x + seconds, part.arrived, seconds)
        return spans + self._decide(part, x, lost, pace, hold=part.missing is None)

    def _decide(
        self, part: Part, x: float, lost: float | None, pace: Pace, *, hold: bool
    ) -> list[Span]:
        """Release what waited for a step that has ended, then place or hold this part."""
        spans = [] if lost is None else self._release(lost)
        if pace.step is None or not (hold or self._late):
            if self._late:
                spans += self._release(0.0)
            return [*spans, self._append(part, x, 0.0)]
        self._late.append((part, x))
        self._late_by_time = pace is self._time
        if len(self._late) > _MOST_HELD:
            spans.append(self._append(*self._late.pop(0), 0.0))
        return spans

    def _give_up(self) -> list[Span]:
        if not self._late:
            return []
        pace, (first, x) = self._time if self._late_by_time else self._arrival, self._late[0]
        # One odd `time` may be corrupt, and a sender that keeps no pace may just have paused.
        if self._late_by_time:
            doubtful = first.arrived is None or self._arrival.late(x, first.arrived) < self._jump_s
        else:
            doubtful = pace.unpaced and not first.broken
        lost = pace.give_up() if pace.step else 0.0
        if doubtful and self._late_by_time:
            self._zero = None
        return self._release(0.0 if doubtful else lost)

    def _release(self, lost: float) -> list[Span]:
        late, self._late = self._late, []
        if late and lost:
            if self._late_by_time:
                self._arrival.skip(lost)
            elif self._zero is not None:
                self._time.skip(lost)
        return [self._append(*it, 0.0 if n else lost) for n, it in enumerate(late)]

    def _append(self, part: Part, x: float, lost: float) -> Span:
        rate, gap = self._source.rate, None
        if not self._begun:
            self._begun, self.joined_s = True, lost
        elif lost or part.missing or part.broken or self._lacks_beats(part, x):
            lost += (part.missing or 0) / (rate or 1.0) * self._stretch
            if part.time is not None and abs(error := self._error(x) - lost) > self._allowed():
                lost += error
            # A break of unknown length still gets one missing sample, so nothing spans it.
            gap = max(round(lost * rate), 1) / rate if rate else max(lost, 0.0)
            self.position += round(gap * rate) if rate else gap
        start, samples = self.t, part.samples
        if part.time is not None:
            self._follow(x, part.time, samples)
        if rate:
            self.position += samples.size * self._stretch
        else:
            # Summed one by one, so that the clock does not depend on where chunks were cut.
            for seconds in interval_lengths(samples, self._source.unit).tolist():
                self.position += seconds * self._stretch
        return self._span(start, samples, gap, self._stretch)

    def _lacks_beats(self, part: Part, x: float) -> bool:
        return not self._source.rate and part.time is not None and self._error(x) > RR_JUMP_S

    def _error(self, x: float) -> float:
        """How far the stream's time has fallen behind its `time`; NaN while that is not known."""
        if self._zero is None or self._time.count < 3:
            return float("nan")
        return self._time.fitted(x) - self._zero - self.t

    def _allowed(self) -> float:
        return _DRIFT_S + 2 * self._time.jitter

    def _follow(self, x: float, time: float, samples: Floats) -> None:
        """Choose the stretch that brings the error to nothing, too slowly to bend an interval."""
        pace, rate = self._time, self._source.rate
        if self._zero is None or pace.unpaced:
            self._zero, self._stretch = time - self.t, 1.0 if pace.unpaced else self._stretch
            return
        if pace.unchanged:
            return
        if not abs(error := self._error(x)) > (-1.0 if self._stretch != 1 else self._allowed()):
            return
        if not rate and not (pace.exact and 0 < abs(pace.ratio - 1) <= MISMATCH):
            self._stretch = 1.0  # beats are being missed, and the others are no longer for that
            return
        seconds = duration(samples, rate, self._source.unit)
        within_s = max(2 * seconds, 2.0, 600 * pace.jitter)
        most = 0.5 * pace.ratio if self.mismatch and rate else MISMATCH
        ratio = pace.ratio if self.mismatch else min(max(pace.ratio, 1 - most), 1 + most)
        wanted = ratio + min(max(error / within_s, -most), most)
        # Each change starts a new stored block, so small ones are passed over.
        if abs(wanted - self._stretch) * within_s > (small := _REPLAN_S + pace.jitter):
            self._stretch = wanted if abs(error) > small else ratio


def _upgraded(state: dict[str, Any], source: Source) -> dict[str, Any]:
    """The first release kept the sequence's fields here, and only the `time` that was due."""
    if not state or "sequence" in state:
        return state
    state["_begun"] = True
    state["sequence"] = {name: state.pop(name) for name in _SEQUENCE_FIELDS if name in state}
    state["_x"] = x = state.get("position", 0.0) / (source.rate or 1.0)
    if (due := state.pop("_next_time", None)) is not None:
        state["time"] = {"level": due, "_x": x, "_stamp": due}
    return state
