"""Puts a channel's chunks in order by `run` and `index`, and counts a resent one once."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace._errors import ChunkError
from pulsetrace._stamped_chunk import StampedChunk
from pulsetrace._state import attributes, record, set_attributes
from pulsetrace.pipelines._clock.fingerprints import Fingerprints

REORDER_S = 2.0  # signal that may pile up behind a missing chunk before it is given up
REORDER_CHUNKS = 3  # ... and the fewest chunks, for senders of long ones
MAX_HELD_CHUNKS = 256
MAX_GAP_S = 30 * 86_400.0
_FAR_S = 10.0  # no network moves a chunk this far from its neighbours
_LIVE_S = 3.0  # no resend keeps to the signal's own pace for this long
_RUNS_REMEMBERED, _HOLES_REMEMBERED = 8, 32
_RESENT_CHUNKS = 1024  # for this long after a restart, a resend may reach back before it
_TELLING_SAMPLES = 4  # fewer may equal the stored ones by chance


@record
class Part(NamedTuple):
    """A chunk's samples and stamps.

    Once it is in order, `missing` counts the samples lost before it, if `index` tells, and `broken`
    says that the count began again.
    """

    first: int | None  # the chunk's `index`
    time: float | None
    samples: Floats
    arrived: float | None = None
    run: str | int | None = None
    missing: int | None = None
    broken: bool = False


class Sequence:
    """A chunk ahead of the count is held for those before it.

    One behind the count is a resend if it repeats the stored samples. Otherwise it is a stray, and
    waits until the next chunks show whether the device has begun a new count.

    Its attributes are stored in checkpoints by name, so add to them but rename none.
    """

    def __init__(self, rate: float, state: Mapping[str, Any] | None = None) -> None:
        self._rate = rate or 1.0  # an interval is taken as a second, which will do for waiting
        self.duplicates = 0  # samples left out, as repeated or `dropped`
        self.dropped = 0  # samples that were no resend and have no place; the reader resets it
        self._started = False
        self._run: str | int | None = None
        self._ended_runs: list[str | int] = []
        self._next_index: int | None = None
        self._last_time: float | None = None
        self._holes: list[tuple[int, int]] = []  # ranges of this count that were never stored
        self._leapt = False  # the last chunk jumped far ahead, and none has borne it out
        self._held: list[Part] = []
        self._overtaken = False  # the furthest held chunk is not the newest
        self._strays: list[Part] = []
        self._contradicted = False  # a stray cannot be a resend
        self._resent_to: int | None = None  # where the resend that is under way has come to
        self._since_restart = _RESENT_CHUNKS
        self._earlier_run: str | int | None = None
        self._earlier_next: int | None = None
        state = dict(state or {})
        self._stored = Fingerprints(state.pop("_stored", b""))
        self._earlier = Fingerprints(state.pop("_earlier", b""))  # of the count before this one
        set_attributes(self, state)
        self._held = [Part(*it) for it in self._held]

    @property
    def waiting(self) -> bool:
        return bool(self._held) or self._contradicted

    @property
    def counted(self) -> bool:
        return self._next_index is not None

    @property
    def strays(self) -> int:
        """Samples that wait as strays."""
        return sum(it.samples.size for it in self._strays) if self._strays else 0

    def state(self) -> dict[str, Any]:
        prints = {"_stored": bytes(self._stored.records), "_earlier": bytes(self._earlier.records)}
        return attributes(self, ("_rate",)) | prints

    def has_ended(self, run: str | int | None) -> bool:
        return run in self._ended_runs

    def take_next(self, chunk: StampedChunk) -> bool:
        """Count the chunk and return True, if it just follows on and nothing is held or in doubt.

        Any other chunk needs `add`.
        """
        index = self._next_index
        if (
            chunk.index != index
            or chunk.run != self._run
            or not self._started
            or self._held
            or self._strays
            or self._since_restart < _RESENT_CHUNKS
        ):
            return False
        if index is not None:
            self._next_index, self._leapt = index + chunk.size, False
            self._stored.add(index, chunk.data)
        self._last_time, self._resent_to = chunk.time, None
        return True

    def add(self, part: Part) -> list[Part]:
        """The parts that this one releases. After a `ChunkError` nothing has changed."""
        if self._since_restart < _RESENT_CHUNKS and self._repeats_earlier(part):
            return self._resent(part)
        if part.run != self._run and self._started:
            return self._stray(part) if part.run in self._ended_runs else self._restart([part])
        self._started, self._run = True, part.run
        index, expected = part.first, self._next_index
        if index is None or expected is None or (index == expected and not self._held):
            return [self._take(part)]
        if self._since_restart == 1 and self._resumes_earlier(part, index):
            return self._restart([part])
        if index < expected:
            return self._behind(part, index)
        if (index - expected) / self._rate > MAX_GAP_S:
            raise ChunkError("index", "jumps more than 30 days ahead; start a new run instead")
        return self._ahead(part, index, expected)

    def flush(self, *, final: bool) -> list[Part]:
        """Stop waiting for missing chunks and, if `final`, for the truth about strays."""
        if self._contradicted:
            return self._restart(self._strays)
        if final:
            self._drop_strays()
        return self._release(give_up=True)

    def _take(self, part: Part, *, broken: bool = False) -> Part:
        index, time, samples, arrived, run = part[:5]
        expected, missing = self._next_index, None
        if self._strays:
            self._drop_strays()
        if index is None:
            index = expected
        elif expected is not None:
            missing = index - expected
        if index is not None:
            if index > (expected or 0):
                self._holes = [*self._holes[-_HOLES_REMEMBERED:], (expected or 0, index)]
            self._leapt = bool(missing and self._is_far(missing, samples))
            self._next_index = index + samples.size
            self._stored.add(index, samples.tobytes())
        if self._since_restart < _RESENT_CHUNKS:
            self._since_restart += 1
            if self._since_restart == _RESENT_CHUNKS:
                self._earlier = Fingerprints()
        self._last_time, self._resent_to = time, None
        return Part(index, time, samples, arrived, run, missing, broken)

    def _restart(self, parts: list[Part]) -> list[Part]:
        """Begin a new count with these."""
        if parts is self._strays:
            self._strays, self._contradicted = [], False
        released, run = self.flush(final=True), parts[0].run
        ended = [*self._ended_runs, *([] if self._run is None else [self._run])]
        self._ended_runs = [it for it in ended if it != run][-_RUNS_REMEMBERED:]
        self._earlier, self._earlier_run, self._since_restart = self._stored, self._run, 0
        self._earlier_next = self._next_index
        self._run, self._next_index, self._holes, self._stored = run, None, [], Fingerprints()
        released.append(self._take(parts[0], broken=True))
        return released + [it for part in parts[1:] for it in self.add(part)]

    def _repeats_earlier(self, part: Part) -> bool:
        index = part.first
        if index is None or part.run != self._earlier_run:
            return False
        if not self._earlier.has(index, part.samples):
            return False
        # A device may well begin each count with the same samples, so its next chunk is believed,
        # unless its `time` shows it to be an old one.
        due = part.run == self._run and index == self._next_index
        older = part.time is not None and part.time < (self._last_time or 0.0)
        return not due or older or index == self._resent_to

    def _resumes_earlier(self, part: Part, index: int) -> bool:
        """Whether the one chunk that began this count merely had a corrupt index."""
        if part.run != self._earlier_run or self._earlier_next is None:
            return False
        return index - self._earlier_next in (0, part.samples.size)

    def _resent(self, part: Part) -> list[Part]:
        self._drop_strays()
        self.duplicates += part.samples.size
        self._resent_to = (part.first or 0) + part.samples.size
        return []

    def _ahead(self, part: Part, index: int, expected: int) -> list[Part]:
        end = index + part.samples.size
        if any(_start(it) <= index and end <= _start(it) + it.samples.size for it in self._held):
            self.duplicates += part.samples.size
            return []
        # A lone chunk that fits the hole before this one is that hole's, with a corrupt index.
        odd = self._strays if self._contradicted else self._held
        fits = len(odd) == 1 and odd[0].samples.size == index - expected
        if fits and (self._contradicted or self._is_far(_start(odd[0]) - index, part.samples)):
            self._held.append(odd.pop()._replace(first=expected))
        self._drop_strays()
        self._held.append(part)
        self._held.sort(key=_start)
        self._overtaken = index < _start(self._held[-1])
        return self._release(give_up=False)

    def _release(self, *, give_up: bool) -> list[Part]:
        parts = []
        while self._held:
            assert self._next_index is not None
            ahead = _start(self._held[0]) - self._next_index
            if ahead > 0 and not (give_up or self._waited_enough()):
                break
            part = self._held.pop(0)
            if self._overtaken and not self._held and self._is_far(ahead, part.samples):
                self._drop(part.samples.size)  # the count has gone on without it
            elif -ahead >= part.samples.size:
                self.duplicates += part.samples.size
            else:
                parts.append(self._take(self._unseen(part, -ahead)))
        return parts

    def _unseen(self, part: Part, seen: int) -> Part:
        if seen <= 0:
            return part
        self.duplicates += seen
        return part._replace(first=_start(part) + seen, time=None, samples=part.samples[seen:])

    def _behind(self, part: Part, index: int) -> list[Part]:
        samples, seen = part.samples, (self._next_index or 0) - index
        agreed = self._stored.agree(index, samples)
        if agreed is not False and seen < samples.size:
            return self.add(self._unseen(part, seen))
        if (agreed and _is_telling(samples)) or (agreed is None and self._goes_on_resending(index)):
            return self._resent(part)
        # Far before all that is stored, or after a jump that was false, it can be no late chunk.
        first = self._holes[0][1] if self._holes and not self._holes[0][0] else 0
        misplaced = self._in_hole(index) and (
            self._is_far(first - index, samples) or (self._leapt and self._is_far(seen, samples))
        )
        newer = (
            part.time is not None and self._last_time is not None and part.time > self._last_time
        )
        return self._stray(part, is_new=agreed is False or misplaced or (newer and not agreed))

    def _goes_on_resending(self, index: int) -> bool:
        return index == self._resent_to and not self._in_hole(index)

    def _stray(self, part: Part, *, is_new: bool = False) -> list[Part]:
        last = self._strays[-1] if self._strays else None
        if last and (last.run != part.run or (part.first or 0) < (last.first or 0)):
            if self._contradicted:  # a restart whose first chunks came out of order
                return self._restart(sorted([*self._strays, part], key=_start))
            self._drop_strays()
        confirmed, self._contradicted = self._contradicted, self._contradicted or is_new
        self._strays.append(part)
        if confirmed or self._strays_are_live():
            return self._restart(self._strays)
        if len(self._strays) >= MAX_HELD_CHUNKS and not self._contradicted:
            self._drop_strays()
        return []

    def _strays_are_live(self) -> bool:
        first, *later = self._strays
        if len(later) < 2 or first.arrived is None or later[-1].arrived is None:
            return False
        waited = later[-1].arrived - first.arrived
        seconds = sum(it.samples.size for it in later) / self._rate
        steady = (later[-1].arrived - (later[0].arrived or 0.0)) >= _LIVE_S / 2
        return steady and waited >= _LIVE_S and seconds <= 2.5 * waited

    def _drop_strays(self) -> None:
        for part in self._strays:
            own = part.run == self._run and not self._in_hole(part.first or 0)
            if own and not self._contradicted:
                self.duplicates += part.samples.size
            else:
                self._drop(part.samples.size)
                if part.run == self._run and not self._contradicted:  # a resend is no further loss
                    self._stored.add(_start(part), part.samples.tobytes())
        self._strays, self._contradicted = [], False

    def _drop(self, count: int) -> None:
        self.duplicates += count
        self.dropped += count

    def _in_hole(self, index: int) -> bool:
        return any(start <= index < end for start, end in self._holes)

    def _is_far(self, count: int, chunk: Floats) -> bool:
        return count > max(_FAR_S * self._rate, 4 * chunk.size)

    def _waited_enough(self) -> bool:
        held = self._held
        piled_up_s = sum(it.samples.size for it in held) / self._rate
        return len(held) >= MAX_HELD_CHUNKS or (
            len(held) >= REORDER_CHUNKS and piled_up_s > REORDER_S
        )


def _start(part: Part) -> int:
    return part.first or 0


def _is_telling(samples: Floats) -> bool:
    """Whether other samples are unlikely to be the same. A flat line is not."""
    return samples.size >= _TELLING_SAMPLES and bool(
        np.fmin.reduce(samples) < np.fmax.reduce(samples)
    )
