"""Opens a recording."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pulsetrace._chunk import KINDS, Kind
from pulsetrace.recordings._channels import Progress, ReadOptions, RecordingError
from pulsetrace.recordings._recording import Recording
from pulsetrace.recordings._selection import select_channels


def open_recording(
    path: str | os.PathLike[str],
    *,
    channels: Sequence[str] | None = None,
    kind: Kind | None = None,
    rate: float | None = None,
    unit: str | None = None,
    progress: Progress | None = None,
) -> Recording:
    """Open a recording, inferring what the arguments do not say.

    Args:
        path: The file. For a WFDB record, its header or an annotation file.
        channels: Names of the channels to read. The default is every usable one.
        kind: One of `pulsetrace.KINDS`. With `channels` it applies to each of them. Without, it
            picks the channels of that kind, or else applies to those of unknown kind.
        rate: Samples a second, in Hz. It overrides the file.
        unit: The unit of the values, such as "mV"; for RR intervals, "s" or "ms".
        progress: Called with the share done, from 0 to 1, while a text file is scanned.

    Returns:
        The recording. Waveforms are read from disk only when their chunks are asked for.

    Raises:
        RecordingError: The file is unreadable, or could be read in two ways.

    Example:
        >>> recording = open_recording("ecg.csv", kind="ecg")
        >>> recording.channels
        (ChannelInfo(name='ecg', kind='ecg', rate=250.0, unit='mV'),)
    """
    from pulsetrace.recordings._recognise import contents_of  # the formats are slow to import

    if kind is not None and kind not in KINDS:
        raise RecordingError(f"--kind must be one of {', '.join(KINDS)}")
    if rate is not None and not 0 < rate < math.inf:
        raise RecordingError("--rate must be a number of Hz above 0")
    names = [channels] if isinstance(channels, str) else channels or []
    path, options = Path(path), ReadOptions(names, kind, rate, unit, progress)
    try:
        with np.errstate(all="ignore"):  # absurd values fail the tests of shape, as they should
            contents = contents_of(path, options)
            return Recording(select_channels(contents.channels, options), options.notes, contents)
    except RecordingError as error:
        raise RecordingError(f"{path.name}: {error}") from None
    except OSError as error:
        raise RecordingError(f"{path.name}: {error.strerror or error}") from None
