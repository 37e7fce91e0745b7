"""A bed with its commands and checkpoints, for those who host or analyse one."""

from pulsetrace._warm_up import compile_defaults, is_compiled, warm_up
from pulsetrace.alarms._limits import changes_in, limits_from
from pulsetrace.hrv._bands import DF_HZ
from pulsetrace.hrv._resampling import RATE_HZ
from pulsetrace.pipelines._bed import Bed
from pulsetrace.pipelines._channel_stages.hrv_options import HrvOptions
from pulsetrace.pipelines._channel_stages.spectrum import complete_spectrum
from pulsetrace.pipelines._clock.timeline import Span
from pulsetrace.pipelines._settings import channel_settings

__all__ = [
    "DF_HZ",
    "RATE_HZ",
    "Bed",
    "HrvOptions",
    "Span",
    "changes_in",
    "channel_settings",
    "compile_defaults",
    "complete_spectrum",
    "is_compiled",
    "limits_from",
    "warm_up",
]
