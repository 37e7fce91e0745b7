"""Publish samples to a Pulsetrace service and read its updates."""

from pulsetrace_client._errors import RefusedError, UnreachableError
from pulsetrace_client._polling import BedState, Client
from pulsetrace_client._publisher import Publisher
from pulsetrace_client._replay import replay
from pulsetrace_client._subscription import Subscription

__all__ = [
    "BedState",
    "Client",
    "Publisher",
    "RefusedError",
    "Subscription",
    "UnreachableError",
    "replay",
]
