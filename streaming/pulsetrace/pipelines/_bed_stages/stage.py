"""What a bed stage is given, and the two classes to build one on."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

from pulsetrace._source import Source
from pulsetrace._state import Stateful
from pulsetrace._updates import Update
from pulsetrace.pipelines._alignment import Aligner, BedTick
from pulsetrace.pipelines._settings import ChannelSettings
from pulsetrace.pipelines._tick import Tick


class ChannelSetup(NamedTuple):
    source: Source
    settings: ChannelSettings


class Layout(NamedTuple):
    """A bed's channels, in the order that they joined, and its pairs."""

    channels: Mapping[str, ChannelSetup]
    pairs: Sequence[tuple[str, str]]


class ChannelTick(NamedTuple):
    """A tick that has been through its channel's stages. All bed stages share it: do not write.

    Its times are on the bed's clock. An update about a channel has the channel's own times, which
    are `offset` less.
    """

    channel: str
    offset: float
    tick: Tick


class BedStage(Stateful):
    """A job that needs several channels. It gets their ticks in the order of arrival."""

    _constants: ClassVar[tuple[str, ...]] = ("channels",)

    def __init__(self) -> None:
        self.channels: Mapping[str, ChannelSetup] = {}

    @property
    def idle(self) -> bool:
        """Whether it has nothing to work on. Until the next `configure`, it is then not called."""
        return False

    @property
    def waiting(self) -> bool:
        """Whether updates are held that only `flush` is sure to release."""
        return False

    def check(self, layout: Layout) -> None:
        """Raise `SettingsError` if the stage could not run with this layout."""

    def configure(self, layout: Layout) -> None:
        """Called whenever a channel joins or settings change, and before state is restored."""
        self.channels = layout.channels

    def begin_chunk(self, channel: str, seconds: float, counted: bool) -> None:
        """Called before the ticks that a chunk of this length completes.

        `counted` is whether `index` or `time` says where the channel's samples belong.
        """

    def update(self, new: ChannelTick) -> list[Update]:
        raise NotImplementedError

    def flush(self) -> list[Update]:
        return []


class AlignedStage(BedStage):
    """A bed stage that steps once a second, with that second's ticks of all its channels.

    It is given, and waits for, only the channels of its `kinds`. It steps only on a bed that has
    all the kinds that it `needs`.
    """

    kinds: ClassVar[tuple[str, ...]]
    needs: ClassVar[tuple[str, ...]] = ()
    _constants: ClassVar[tuple[str, ...]] = ("channels", "_kind_of", "_able")

    def __init__(self) -> None:
        super().__init__()
        self._aligner = Aligner()
        self._kind_of: dict[str, str] = {}  # of its own channels
        self._able = not self.needs

    def step(self, second: BedTick) -> list[Update]:
        raise NotImplementedError

    @property
    def idle(self) -> bool:
        # At the bed's start, the channels that it needs may be about to join.
        return not self._able and (self._aligner.started or not self._kind_of)

    @property
    def waiting(self) -> bool:
        return self._aligner.starting

    def configure(self, layout: Layout) -> None:
        if self.idle and self._aligner.started:  # it has not been told of the seconds since
            self._aligner = Aligner(started=True)
        super().configure(layout)
        kinds = {name: it.source.kind for name, it in layout.channels.items()}
        self._kind_of = {name: kind for name, kind in kinds.items() if kind in self.kinds}
        self._able = all(kind in kinds.values() for kind in self.needs)

    def begin_chunk(self, channel: str, seconds: float, counted: bool) -> None:
        if channel in self._kind_of:
            self._aligner.begin_chunk(channel, seconds, self._kind_of[channel] == "rr", counted)

    def update(self, new: ChannelTick) -> list[Update]:
        if new.channel not in self._kind_of:
            return []
        self._aligner.add(*new)
        return self._steps(self._aligner.take())

    def flush(self) -> list[Update]:
        return self._steps(self._aligner.take(all_held=True))

    def _steps(self, seconds: list[BedTick]) -> list[Update]:
        updates = []
        for second in seconds if self._able else ():
            updates += self.step(second)
        return updates
