"""What a host must do to a Monitor for which there is no command."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pulsetrace import Chunk, PulsetraceError, Update
from pulsetrace_service._beds.monitor import Monitor

_log = logging.getLogger("pulsetrace")


def open_channel(monitor: Monitor, piece: Chunk, whole: int) -> None:
    """Place a new channel on the bed's clock as if its first chunk had not been cut up."""
    monitor._pipeline._open(replace(piece, samples=np.broadcast_to(np.nan, whole)))


def restart_channel(monitor: Monitor, name: str) -> Update:
    """Give a channel fresh estimators and keep its clock. Returns the update that says so."""
    channel = monitor._pipeline._channels[name]
    now = channel.timeline.t
    channel.restart(now)
    return monitor._pipeline._update("reset", name, now, now, reason="failed")


def clear_alarm(monitor: Monitor, channel: str, name: str) -> None:
    """The change is published with the next chunk or command."""
    monitor._conditions.board.clear(channel, name, monitor._clocks()[channel])


def resume(monitor: Monitor, description: Mapping[str, Any]) -> None:
    """Give a new monitor the settings and clocks of one whose state cannot be restored."""
    for part in ("settings", "pairs", "alarm_limits"):
        try:
            monitor.apply({"do": "configure", part: description[part]})
        except PulsetraceError as error:
            _log.warning("the %s of bed %r no longer apply: %s", part, monitor.bed, error)
    for name, source in description["sources"].items():
        signal = {key: source[key] for key in ("kind", "rate", "unit")}
        chunk = Chunk(bed=monitor.bed, channel=name, samples=np.empty(0), **signal)
        channel = monitor._pipeline._open(chunk)
        channel.offset = source["offset"]
        t, rate = source["t"], source["rate"]
        channel.timeline.position = float(round(t * rate)) if rate else t
        channel.restart(t)
