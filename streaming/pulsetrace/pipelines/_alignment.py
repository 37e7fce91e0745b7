"""Sorts the ticks of several channels into the seconds of the bed's clock."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pulsetrace._state import Stateful, record
from pulsetrace.pipelines._tick import Tick

# A first chunk up to this long is held, in case the first chunks of other channels follow it.
_FIRST_CHUNK_S = 15.0
# A channel with longer chunks than the one in the lead holds up the bed for at most this long.
_SLOW_SENDER_S = 15.0
_LONGEST_WAIT_S = 120
# Waited beyond a chunk's length. An interval is known only when its beat comes, so `rr` gets more.
_SLACK_S, _INTERVAL_SLACK_S = 1, 3


class BedTick(NamedTuple):
    """One second of a bed, which ends at `now`, with each channel's ticks, oldest first.

    A waveform has one tick and an `rr` channel one for each beat. A channel that has fallen behind
    has none, and later the ticks of earlier seconds, with their own times.
    """

    now: float
    ticks: dict[str, list[Tick]]


@record
@dataclass(slots=True)
class _TickQueue:
    intervals: bool
    chunk_s: float = 0.0
    in_step: bool = False  # its `index` or `time` has kept it level with the bed before
    alone_s: float = 0.0  # signal that it has sent from behind, with the bed standing still
    reached: int | None = None  # the last second of the bed that it has completed
    shift: int = 0  # seconds added to its times since it took over the bed's clock
    partial: list[Tick] = field(default_factory=list)  # of the second after `reached`
    seconds: list[tuple[int, list[Tick]]] = field(default_factory=list)


class Aligner(Stateful):
    """Gives out a second once every channel has reached it, so that chunking leaves no trace.

    That holds while no channel is more than a chunk and a second behind, and if every channel sends
    its first chunk, of at most 15 s, before any sends its second. A channel that is further behind
    is not waited for, since it may have stopped.
    """

    def __init__(self, *, started: bool = False) -> None:
        """If the bed has `started`, first chunks are not held."""
        self._queues: dict[str, _TickQueue] = {}
        self._done: int | None = None  # the last second given out
        self._now = -math.inf
        self._started = started

    @property
    def started(self) -> bool:
        return self._started

    @property
    def starting(self) -> bool:
        """Whether seconds are held for channels that may be about to join."""
        return not self._started and any(queue.seconds for queue in self._queues.values())

    def begin_chunk(self, channel: str, seconds: float, intervals: bool, counted: bool) -> None:
        """`counted` is whether `index` or `time` says where the channel's samples belong."""
        if channel in self._queues:
            self._started = True
        else:
            self._started |= seconds > _FIRST_CHUNK_S
            self._queues[channel] = _TickQueue(intervals)
        queue = self._queues[channel]
        queue.chunk_s = seconds
        if queue.reached is None or self._done is None:
            return
        if queue.reached >= self._done:
            queue.in_step = counted
        elif not queue.in_step:  # or else this is a backlog, which will catch up
            queue.alone_s += seconds
            if queue.alone_s > max(map(_wait_s, self._queues.values())):
                _move(queue, self._done - queue.reached)

    def add(self, channel: str, offset: float, tick: Tick) -> None:
        queue = self._queues[channel]
        queue.partial.append(tick)
        if not tick.due:
            return
        # A waveform's tick ends just before a whole second, and an `rr` tick at a beat after it.
        own = (
            math.floor(tick.end - offset + 1e-6) + round(offset)
            if queue.intervals
            else round(tick.end)
        )
        second = own + queue.shift
        if queue.reached is not None:
            second = max(second, queue.reached + 1)
        queue.seconds.append((second, queue.partial))
        queue.reached, queue.partial = second, []
        del queue.seconds[: -2 * _LONGEST_WAIT_S]  # bounds a backlog

    def take(self, *, all_held: bool = False) -> list[BedTick]:
        """The seconds that are complete, or all that any channel has reached."""
        if all_held and self.starting:
            self._started = True
        complete = []
        while self._started and (second := self._next_second()) is not None:
            if not all_held and self._awaited(second):
                break
            self._done, ticks = second, {}
            for name, queue in self._queues.items():
                if its := _pop(queue, second):
                    ticks[name], self._now = its, max(self._now, its[-1].end)
            complete.append(BedTick(self._now, ticks))
        return complete

    def _next_second(self) -> int | None:
        done, first = self._done, None
        for queue in self._queues.values():
            for second, _ in queue.seconds:
                if done is None or second > done:
                    first = second if first is None or second < first else first
                    break
        return first

    def _awaited(self, second: int) -> bool:
        """Whether a channel that has not reached this second can still be expected to."""
        # One that has yet to complete a second is taken to have started with the bed.
        queues = self._queues.values()
        for queue in queues:
            if (last := queue.reached or 0) >= second:
                continue
            if last >= max([it.reached or 0 for it in queues]) - _SLACK_S:
                return True
            leader = max(queues, key=lambda it: it.reached or 0)
            wait_s = max(_wait_s(leader), min(_wait_s(queue), _SLOW_SENDER_S + _SLACK_S))
            if last >= (leader.reached or 0) - wait_s:
                return True
        return False


def _wait_s(queue: _TickQueue) -> int:
    slack = _INTERVAL_SLACK_S if queue.intervals else _SLACK_S
    return math.ceil(min(queue.chunk_s, _LONGEST_WAIT_S)) + slack


def _move(queue: _TickQueue, seconds: int) -> None:
    """The channels ahead have stopped, so this one carries the bed's clock on."""
    queue.shift += seconds
    queue.reached = (queue.reached or 0) + seconds
    queue.seconds = [(second + seconds, ticks) for second, ticks in queue.seconds]


def _pop(queue: _TickQueue, second: int) -> list[Tick]:
    """Its ticks up to this second."""
    ticks, queue.alone_s = [], 0.0
    while queue.seconds and queue.seconds[0][0] <= second:
        ticks += queue.seconds.pop(0)[1]
    if queue.shift:
        ticks = [replace(tick) for tick in ticks]  # other stages hold them too
        for tick in ticks:
            tick.shift(queue.shift)
    return ticks
