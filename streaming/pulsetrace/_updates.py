"""Updates: what a pipeline publishes."""

from typing import Any

import orjson

Update = dict[str, Any]
"""Has `type`, `bed`, `channel`, `t` and `at`, then the fields of its type. Spectra are arrays."""

UPDATE_TYPES = (
    *("rate", "quality", "beat", "gap", "reset", "hrv", "spectrum", "breathing", "pressure"),
    *("harmonics", "coherence", "bed_rate", "mark", "audio", "alarm", "wave"),
)

BED_CHANNEL = "_bed"
"""The `channel` of updates that describe a whole bed."""


def to_json(update: Update) -> bytes:
    """One update as UTF-8 JSON; arrays become lists and NaN becomes null."""
    return orjson.dumps(update, option=orjson.OPT_SERIALIZE_NUMPY)
