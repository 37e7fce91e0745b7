"""Hands each published message to the viewers that want it."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Protocol

import orjson

from pulsetrace_service._config import Limits
from pulsetrace_service._feed.backlog import EVENTS, Backlog
from pulsetrace_service._metrics import Metrics
from pulsetrace_service._runtime import Interest, Message, Runtime


def wants(interest: Interest, message: Message) -> bool:
    beds, types = interest
    if beds is not None and message.bed not in beds:
        return False
    return message.type != "wave" if types is None else message.type in types


class Reader(Protocol):
    def put(self, messages: Sequence[Message]) -> None: ...


class Hub:
    """`publish` never waits, so no viewer holds up the beds or another viewer."""

    def __init__(self, runtime: Runtime, limits: Limits, metrics: Metrics) -> None:
        self._runtime = runtime
        self._limits = limits
        self._metrics = metrics
        self._interests: dict[Reader, tuple[Interest, ...]] = {}
        self._of_every_bed: list[Reader] = []
        self._of_bed: dict[str, list[Reader]] = {}

    def backlog(self, drop_reason: str) -> Backlog:
        return Backlog(
            lag_s=self._limits.viewer_lag_s,
            size=self._limits.viewer_backlog_bytes,
            on_skip=self._metrics.dropped.labels(drop_reason).inc,
        )

    def subscribe(self, backlog: Reader, *interests: Interest) -> None:
        """Start to fill a backlog with what any of these wants, or change what that is."""
        self._interests[backlog] = interests
        self._reindex()

    def unsubscribe(self, backlog: Backlog) -> None:
        if self._interests.pop(backlog, None) is not None:
            self._reindex()

    def publish(self, messages: Sequence[Message]) -> None:
        self._metrics.updates.inc(len(messages))
        for backlog in self._of_every_bed:
            self._deliver(backlog, messages)
        if self._of_bed:
            shares: defaultdict[Reader, list[Message]] = defaultdict(list)
            for message in messages:
                for backlog in self._of_bed.get(message.bed, ()):
                    shares[backlog].append(message)
            for backlog, share in shares.items():
                self._deliver(backlog, share)

    async def past(self, backlog: Backlog, interest: Interest, recent_s: float) -> list[Message]:
        """What goes ahead of a subscribed backlog: the current state, then the recent past.

        Subscribing first leaves no hole, but an overlap, which is cut from this side.
        """
        messages = await self._runtime.latest(interest)
        if recent_s:
            recent = await self._runtime.recent(interest, recent_s)
            messages = _before(messages, recent) + recent
        return [it for it in _before(messages, backlog.waiting()) if wants(interest, it)]

    def _deliver(self, backlog: Reader, messages: Sequence[Message]) -> None:
        if len(interests := self._interests[backlog]) > 1:
            wanted = [it for it in messages if any(wants(each, it) for each in interests)]
        elif (types := interests[0].types) is None:
            wanted = [message for message in messages if message.type != "wave"]
        else:
            wanted = [message for message in messages if message.type in types]
        if wanted:
            backlog.put(wanted)

    def _reindex(self) -> None:
        self._of_every_bed, self._of_bed = [], {}
        for backlog, (first, *others) in self._interests.items():
            if first.beds is None or others:
                self._of_every_bed.append(backlog)
            else:
                for bed in first.beds:
                    self._of_bed.setdefault(bed, []).append(backlog)
        self._runtime.set_interests(list(set(chain(*self._interests.values()))))


def _before(earlier: list[Message], later: list[Message]) -> list[Message]:
    """`earlier` without what `later` repeats. Stored and live forms can differ in bytes."""
    events = [orjson.loads(it.json) for it in later if it.type in EVENTS]
    firsts = {it[:4]: it for it in reversed(later)}
    kept = []
    for message in reversed(earlier):
        if (first := firsts.get(message[:4])) is None:
            kept.append(message)
        elif message.type in EVENTS:
            if orjson.loads(message.json) not in events:
                kept.append(message)
        elif orjson.loads(message.json)["t"] < orjson.loads(first.json)["t"]:
            kept.append(message)
            del firsts[message[:4]]  # the rest of this slot is older still
    return kept[::-1]
