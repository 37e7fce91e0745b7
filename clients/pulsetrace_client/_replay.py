"""Sends a recording as if it were live."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from pulsetrace import SettingsError
from pulsetrace_client._numbering import new_run
from pulsetrace_client._publisher import Publisher

if TYPE_CHECKING:
    from pulsetrace.recordings import Recording


def replay(
    recording: "Recording",
    publisher: Publisher,
    bed: str,
    *,
    speed: float = 1.0,
    start_s: float = 0.0,
    loop: bool = False,
    progress: Callable[[float], None] | None = None,
) -> None:
    """Send a recording from `start_s` on, at `speed` times its own pace; 0 is unpaced.

    With `loop` it then starts over from its beginning, for ever. Each pass is a new run, so the
    service sees the seam as a gap. `progress` is told the seconds of signal sent so far.
    """
    if not 0 <= speed < math.inf:
        raise SettingsError("speed must be 0 or more")
    began, passed_s = time.monotonic(), 0.0
    while True:
        run = new_run()
        for due_s, chunk in recording.timed_chunks(bed, start_s=start_s):
            sent_s = passed_s + min(due_s, recording.duration_s - start_s)
            if speed:
                # Every chunk is timed from the one beginning, so delays do not add up.
                time.sleep(max(began + sent_s / speed - time.monotonic(), 0.0))
            publisher.send(replace(chunk, run=run))
            if progress is not None:
                progress(sent_s)
        if not loop:
            publisher.flush()
            return
        passed_s, start_s = passed_s + recording.duration_s - start_s, 0.0
