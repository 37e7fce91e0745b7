"""All that the service and the client may use of the library beyond its public names.

It is no promise to other programs. This module is quick to import; `beds` and `summaries` load the
estimators, and `files` and `segments` the file readers.
"""

from pulsetrace._arrays import Floats
from pulsetrace._chunk import (
    MAX_INDEX,
    MAX_NAME_LENGTH,
    MAX_RATE_HZ,
    MAX_UNIX_TIME,
    check_name,
    is_printable,
    typed_chunk,
)
from pulsetrace._compile_events import COMPILING, on_compile
from pulsetrace._dating import dated
from pulsetrace._errors import missing_extra, require_range
from pulsetrace._intervals import duration, interval_lengths
from pulsetrace._marks import current_marks, is_exclusion, name_in_files
from pulsetrace._numba_import import load_numba
from pulsetrace._output import write_whole
from pulsetrace._source import CARDIAC_KINDS, Source, check_continues, source_of
from pulsetrace._stamped_chunk import StampedChunk, header_of
from pulsetrace._state import pack, unpack
from pulsetrace._update_types import UPDATE_TYPES
from pulsetrace._updates import BED_CHANNEL
from pulsetrace.alarms._limits import Profile
from pulsetrace.alarms._state_machine import Alarm, on_show

__all__ = [
    "BED_CHANNEL",
    "CARDIAC_KINDS",
    "COMPILING",
    "MAX_INDEX",
    "MAX_NAME_LENGTH",
    "MAX_RATE_HZ",
    "MAX_UNIX_TIME",
    "UPDATE_TYPES",
    "Alarm",
    "Floats",
    "Profile",
    "Source",
    "StampedChunk",
    "check_continues",
    "check_name",
    "current_marks",
    "dated",
    "duration",
    "header_of",
    "interval_lengths",
    "is_exclusion",
    "is_printable",
    "load_numba",
    "missing_extra",
    "name_in_files",
    "on_compile",
    "on_show",
    "pack",
    "require_range",
    "source_of",
    "typed_chunk",
    "unpack",
    "write_whole",
]
