"""Gives chunks the `index` and `run` that let the service count a resent chunk once."""

import secrets
from dataclasses import dataclass, field, replace

from pulsetrace import Chunk

# The service trusts `index` over `time`, so a dropout that only `time` shows needs a new run.
TIME_JUMP_S = 2.0


def new_run() -> str:
    return secrets.token_hex(6)


@dataclass
class _Count:
    given_run: str | int | None
    # Never the sender's own, which an earlier process may have counted in already.
    run: str = field(default_factory=new_run)
    index: int = 0
    due: float | None = None  # Unix time of the next sample


class Numbering:
    def __init__(self) -> None:
        self._counts: dict[tuple[str, str], _Count] = {}

    def numbered(self, chunk: Chunk) -> Chunk:
        """A chunk that has an `index` is its sender's business, and is left as it is."""
        if chunk.index is not None:
            return chunk
        key = (chunk.bed, chunk.channel)
        count = self._counts.get(key)
        if count is None or _breaks(count, chunk):
            count = self._counts[key] = _Count(chunk.run)
        numbered = replace(chunk, index=count.index, run=count.run)
        count.index += chunk.samples.size
        start = count.due if chunk.time is None else chunk.time
        if chunk.rate and start is not None:
            count.due = start + chunk.samples.size / chunk.rate
        return numbered


def _breaks(count: _Count, chunk: Chunk) -> bool:
    if chunk.run != count.given_run:
        return True
    return chunk.time is not None and count.due is not None and chunk.time > count.due + TIME_JUMP_S
