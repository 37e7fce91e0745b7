"""Settings and limits of the runtime and its backends."""

import os
import sys
from dataclasses import dataclass, field
from pathlib import Path

from pulsetrace._internal import require_range
from pulsetrace_service._runtime.messages import Refused

_MOST_DEFAULT_WORKERS = 8  # one event loop cannot feed more


def default_data_folder() -> Path:
    """Where this system keeps a user's application data."""
    base = {
        "win32": os.environ.get("LOCALAPPDATA") or "~/AppData/Local",
        "darwin": "~/Library/Application Support",
    }.get(sys.platform, os.environ.get("XDG_DATA_HOME") or "~/.local/share")
    return Path(base).expanduser() / "pulsetrace"


@dataclass(frozen=True, kw_only=True)
class EngineSettings:
    """Durations are on the wall clock, except `spectrum_every_s` and `max_chunk_s`."""

    data: Path = field(default_factory=default_data_folder)
    workers: int = 0  # 0 is one for each core
    keep_samples_days: float = 7.0  # 0 is for ever
    keep_trends_days: float = 30.0
    keep_events_days: float = 365.0
    spectrum_every_s: float = 5.0  # of the spectra made each second, one is stored this often
    checkpoint_s: float = 60.0
    idle_s: float = 300.0
    silent_s: float = 5.0
    reorder_s: float = 2.0
    max_beds: int = 2000
    max_channels: int = 32
    max_chunk_samples: int = 1_000_000
    max_chunk_s: float = 86_400.0
    compile_first: bool = True  # before any bed is taken; the demo compiles beside its service

    def __post_init__(self) -> None:
        for name, low, high in (
            ("workers", 0, 64),
            ("keep_samples_days", 0, 36_500),
            ("keep_trends_days", 0, 36_500),
            ("keep_events_days", 0, 36_500),
            ("spectrum_every_s", 1, 3600),
            ("checkpoint_s", 0.1, 600),
            ("idle_s", 0.1, 86_400),
            ("silent_s", 0.1, 86_400),
            ("reorder_s", 0.1, 600),
            ("max_beds", 1, 100_000),
            ("max_channels", 1, 1024),
            ("max_chunk_samples", 1, 10_000_000),
            ("max_chunk_s", 1, 604_800),
        ):
            require_range(name, getattr(self, name), low, high)

    def check_room_for_bed(self, beds: int) -> None:
        """Refuse one more than `beds` open beds, if that is over the limit."""
        if beds >= self.max_beds:
            problem = f"bed: the service takes at most {self.max_beds} beds; close or delete one"
            raise Refused(problem, 429, "bed")

    def check_room_for_channel(self, channels: int) -> None:
        """Refuse one more than `channels` on a bed, if that is over the limit."""
        if channels >= self.max_channels:
            problem = f"channel: a bed takes at most {self.max_channels} channels"
            raise Refused(problem, 429, "channel")

    def retention_s(self, retention_class: str) -> float:
        """How long "samples", "trends" or "events" are kept; 0 is for ever."""
        return 86_400.0 * float(getattr(self, f"keep_{retention_class}_days"))

    @property
    def worker_count(self) -> int:
        usable = getattr(os, "sched_getaffinity", None)
        cores = len(usable(0)) if usable else os.cpu_count() or 1
        return self.workers or min(cores, _MOST_DEFAULT_WORKERS)
