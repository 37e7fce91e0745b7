"""The bed's clock, its time of day, and where each channel lies on it."""

from pulsetrace._source import Source
from pulsetrace._stamped_chunk import StampedChunk
from pulsetrace._updates import BED_CHANNEL
from pulsetrace.pipelines._clock.sequence import MAX_GAP_S
from pulsetrace.pipelines._clock.timeline import JUMP_S, Span, Timeline

# With no stamps to go by, channels that start this close together share their first sample.
SAME_START_S = 30.0
_SLOWEST_BEATS_HZ = 0.5  # bounds the time that a number of intervals covers
_EARLIEST_DATE = 1e8  # in 1973; a smaller `time` counts from a device's start, and gives no date


class BedClock:
    """A channel's time counts from its first sample, which lies at its `offset` on this clock."""

    def __init__(
        self, epoch: float | None = None, sender_zero: float | None = None, guessed: bool = False
    ) -> None:
        self.epoch = epoch  # Unix time of zero on the bed's clock
        self.guessed = guessed  # it rests on the arrival of one chunk, which may have been old
        self.sender_zero = sender_zero  # what its chunks' `time` would read then
        if epoch is None and (sender_zero or 0.0) >= _EARLIEST_DATE:
            self.epoch = sender_zero
        self.timelines: dict[str, Timeline] = {}
        self.offsets: dict[str, float] = {}

    @property
    def now(self) -> float:
        """How far the furthest channel has come."""
        reached = (self.offsets[name] + it.t for name, it in self.timelines.items())
        return max(reached, default=0.0)

    def time_of(self, channel: str) -> float:
        """The present of a channel on its own clock, or that of the whole bed."""
        return self.now if channel == BED_CHANNEL else self.timelines[channel].t

    def unix_time(self, channel: str, t: float) -> float | None:
        if self.epoch is None:
            return None
        return round(1e3 * (self.epoch + self.offsets.get(channel, 0.0) + t)) / 1e3

    def add(self, first: StampedChunk, source: Source) -> None:
        """Place a new channel by its first chunk."""
        now, time, timeline = self.now, first.time, Timeline(source)
        offset = (
            now if now > SAME_START_S + first.whole / (first.rate or _SLOWEST_BEATS_HZ) else 0.0
        )
        live_zero = self._arrival_of_zero() if first.arrived is not None and first.live else None
        if time is None:
            if live_zero is not None:
                timeline.expect(live_zero + offset)
        elif self.sender_zero is None:
            if live_zero is not None and abs(time - live_zero - now) < SAME_START_S:
                offset = round(time - live_zero, 3)  # its clock agrees with the service's
            self.sender_zero = time - offset
            if time >= _EARLIEST_DATE and (self.epoch is None or now < SAME_START_S):
                self.epoch, self.guessed = self.sender_zero, False
        elif abs(time - self.sender_zero - now) <= MAX_GAP_S:  # or else it has another clock
            offset = time - self.sender_zero
        self.timelines[first.channel], self.offsets[first.channel] = timeline, offset

    def place(self, chunk: StampedChunk) -> list[Span]:
        """The spans that this chunk releases. After a `ChunkError` nothing has changed."""
        name, arrived = chunk.channel, chunk.arrived
        timeline = self.timelines[name]
        start = timeline.t if self.epoch is None else 0.0
        spans = timeline.place(chunk)
        if timeline.joined_s:
            self._join(name)
        if self.epoch is None and arrived is not None and spans:
            # With nothing better known, a chunk's last sample is taken to be new as it arrives.
            self.epoch = round(arrived - self.offsets[name] - (start + chunk.seconds), 3)
            self.guessed = chunk.live
        elif self.guessed and (zero := timeline.arrival_of_zero()) is not None:
            self.guessed, zero = False, round(zero - self.offsets[name], 3)
            if zero < (self.epoch or 0.0) - JUMP_S:  # the bed began with a backlog
                self.epoch = zero
        return spans

    def flush(self, channel: str, *, final: bool) -> list[Span]:
        spans = self.timelines[channel].flush(final=final)
        self._join(channel)
        return spans

    def _join(self, channel: str) -> None:
        timeline = self.timelines[channel]
        self.offsets[channel] += round(timeline.joined_s, 3)
        timeline.joined_s = 0.0

    def _arrival_of_zero(self) -> float | None:
        """When a sample of the bed's time 0 would have arrived, by the first live channel."""
        for name, timeline in self.timelines.items():
            if (zero := timeline.arrival_of_zero()) is not None:
                return zero - self.offsets[name]
        return None
