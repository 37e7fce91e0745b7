"""One series of beats for a bed, by a weighted vote of its channels."""

import math
from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

from pulsetrace._arrays import Floats, Ints, kernel
from pulsetrace._records import Records
from pulsetrace._source import Source
from pulsetrace._state import Stateful
from pulsetrace.rhythm._channel_beats import (
    CHANNEL,
    MOST_BEATS,
    SAMPLES_S,
    ChannelBeats,
    copy_of,
    new_channel,
    take_stretch,
)
from pulsetrace.rhythm._intervals import SUSTAINED_INTERVALS, Summary, summarise
from pulsetrace.rhythm._vote import CANDIDATE, SERIES, rank, vote


class BeatFusion(Stateful):
    """Votes afresh each second on the last few seconds; older beats are final.

    Channels are numbered in the order that they joined, which is that of `names`.
    """

    _constants = ("_order", "_candidates", "_votes", "_intervals", "_matches")

    def __init__(self) -> None:
        self.names: list[str] = []
        self._channels = np.zeros(0, CHANNEL)
        self._histories: list[Floats] = []
        self._series = np.zeros(1, SERIES)
        self._series["final_until"], self._series["pause_s"] = -math.inf, math.nan
        self._intervals = np.zeros(SUSTAINED_INTERVALS)
        self._make_room()

    def join(self, sources: Mapping[str, Source]) -> None:
        """Add those of these channels that are new."""
        for name, source in sources.items():
            if name not in self.names:
                self.names.append(name)
                self._channels = np.concatenate((self._channels, new_channel(source)))
                self._histories.append(np.full(round(SAMPLES_S * source.rate), np.nan))
        self._channels["alphabetical"] = [sorted(self.names).index(it) for it in self.names]
        self._make_room()

    def add(
        self,
        number: int,
        start: float,
        end: float,
        samples: Floats,
        beats: list[float],
        decided: int,
        pause_s: float | None,
    ) -> None:
        """Take a channel's next stretch. `pause_s` is None where a beat could have gone unseen.

        `beats` has each one's `t`, `certainty`, `reliable`, `linked`, `premature` and
        `p_ventricular` in turn. The first beats are `decided`.
        """
        take_stretch(
            self._channels,
            number,
            self._histories[number],
            float(start),
            float(end),
            samples,
            array("d", beats),
            decided,
            math.nan if pause_s is None else float(pause_s),
        )

    def update(self, now: float, *, learning: bool) -> tuple[list[int], Summary]:
        """Hold the vote. Gives the channels that had one, best first, and what the beats say.

        If `learning`, the accepted beats may become the channels' usual ones.
        """
        room = self._order, self._matches, self._candidates, self._votes, self._intervals
        heard, summary = _hold_vote(self._series, self._channels, float(now), learning, *room)
        return self._order.tolist()[:heard], Summary(*summary)

    def matches(self) -> list[float]:
        """How closely each channel has followed the bed's beats of late, from 0 to 1."""
        matches: list[float] = self._matches.tolist()
        return matches

    def channel(self, number: int) -> ChannelBeats:
        return copy_of(self._channels[number])

    def _make_room(self) -> None:
        count = len(self.names)
        self._order = np.zeros(count, np.int64)
        self._matches = np.zeros(count)  # as of the last vote
        self._candidates = np.zeros(count * MOST_BEATS, CANDIDATE)
        self._votes = np.zeros((count * MOST_BEATS, count), np.int64)


@kernel(_nrt=False)
def _hold_vote(
    state: Records,
    channels: Records,
    now: float,
    learning: bool,
    order: Ints,
    matches: Floats,
    candidates: Records,
    votes: Ints,
    intervals: Floats,
) -> tuple[int, tuple[Any, ...]]:
    """Fill `order` and `matches`. Gives how many channels had a vote, and the `Summary`."""
    heard = rank(channels, now, order)
    vote(state[0], channels, order[:heard], candidates, votes, now, learning)
    for number in range(channels.size):
        matches[number] = channels[number].match
    return heard, summarise(state[0], now, intervals)
