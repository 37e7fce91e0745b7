"""Hosts beds: their life, timers, limits and queries, whichever backend keeps their data.

In the service's process, `Runtime` admits chunks and answers queries. In a worker, a `Shard`
applies a log's entries to its `HostedBed`s. A `Backend` lies between the two.

The names exported here are all that a transport may use.
"""

from pulsetrace_service._runtime.history import Past
from pulsetrace_service._runtime.messages import (
    HistoryQuery,
    Interest,
    Message,
    Refused,
    Types,
    includes,
)
from pulsetrace_service._runtime.runtime import Runtime
from pulsetrace_service._runtime.settings import EngineSettings, default_data_folder

__all__ = [
    "EngineSettings",
    "HistoryQuery",
    "Interest",
    "Message",
    "Past",
    "Refused",
    "Runtime",
    "Types",
    "default_data_folder",
    "includes",
]
