"""A worker's beds."""

import time

from pulsetrace_service._runtime.entries import CommandEntry, Entry
from pulsetrace_service._runtime.hosted_bed import HostedBed
from pulsetrace_service._runtime.messages import Interest, Message, no_such_bed
from pulsetrace_service._runtime.rpc import Call, Plain
from pulsetrace_service._runtime.settings import EngineSettings


class Shard:
    """The beds in memory that follow one log. A backend's worker extends it.

    The worker reads its log into `apply`, logs what `due` returns, and stores checkpoints.
    """

    def __init__(self, settings: EngineSettings) -> None:
        self.settings = settings
        self.beds: dict[str, HostedBed] = {}
        self.interests: frozenset[Interest] = frozenset()

    def apply(self, entry: Entry, seq: int) -> list[Message]:
        """Apply entry number `seq`, and return the messages that someone is interested in.

        A stored bed must have been loaded into `beds`. A chunk or "configure" creates any other.
        After a `PulsetraceError` nothing has changed.
        """
        name = entry.bed
        if name in self.beds:
            bed = self.beds[name]
        elif isinstance(entry, CommandEntry) and entry.command["do"] != "configure":
            raise no_such_bed(name)
        else:
            bed = self.new_bed(entry, seq)
        if bed.interests is not self.interests:
            bed.watch(self.interests)
        messages = bed.apply(entry, seq)
        self.beds[name] = bed
        return messages

    def new_bed(self, entry: Entry, seq: int) -> HostedBed:
        """An empty bed for its first entry, with an id of the backend's choosing."""
        raise NotImplementedError

    def due(self) -> list[CommandEntry]:
        """The commands of the timers that have run out."""
        now = time.monotonic()
        beds = [bed for bed in self.beds.values() if now >= bed.timers.quiet_until]
        return [entry for bed in beds for entry in bed.due(now)]

    def answer(self, call: Call) -> list[Plain]:
        """A packed `View` of each bed called for that is in memory."""
        names = self.beds if call.beds is None else call.beds
        return [self.beds[name].view(call).pack() for name in names if name in self.beds]
