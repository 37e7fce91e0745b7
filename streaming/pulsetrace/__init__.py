"""Causal estimators for physiological signals: arrays in, estimates out.

The public names are those in `__all__` here and in each subpackage.
"""

from pulsetrace._chunk import KINDS, Chunk, Kind
from pulsetrace._errors import ChunkError, PulsetraceError, SettingsError, StateError
from pulsetrace._updates import Update, to_json

__all__ = [
    "KINDS",
    "Chunk",
    "ChunkError",
    "Kind",
    "PulsetraceError",
    "SettingsError",
    "StateError",
    "Update",
    "to_json",
]
