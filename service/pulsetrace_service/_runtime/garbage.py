"""When a worker collects its garbage.

Python collects once objects have grown in number. A bed frees as many as it makes, so that comes
seldom, with so many new objects to walk that every bed would stand still for a tenth of a second.
"""

import asyncio
import gc
import time

_YOUNG_S, _ALL_S = 0.1, 3600.0


class Collector:
    """Takes over from Python's own schedule. Make it once all is imported."""

    def __init__(self) -> None:
        gc.freeze()  # or a full collection would walk numba's many objects
        gc.disable()
        self._young_at, self._all_at = 0.0, time.monotonic() + _ALL_S

    def collect_if_due(self) -> None:
        now = time.monotonic()
        if now >= self._all_at:
            self._all_at = now + _ALL_S
            gc.collect()
        elif now >= self._young_at:
            self._young_at = now + _YOUNG_S
            gc.collect(1)

    async def keep_collecting(self) -> None:
        while True:
            await asyncio.sleep(_YOUNG_S)
            self.collect_if_due()
