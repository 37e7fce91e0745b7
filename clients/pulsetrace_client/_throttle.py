"""Keeps a fast replay from overrunning a broker.

A broker acknowledges at once, queues about 1,000 messages for the service and then drops them.
The only sign of how far the service has got is the time in the updates that it publishes.
"""

from pulsetrace_client._address import CaFile
from pulsetrace_client._background import log
from pulsetrace_client._subscription import Subscription

MOST_CHUNKS_AHEAD = 400
PATIENCE_S = 60.0  # enough for a first start, which compiles the estimators


class BrokerThrottle:
    SAFE_SPEED = 10.0

    def __init__(self, url: str, bed: str, channels: int, *, ca_file: CaFile = None) -> None:
        self._updates = Subscription(url, beds=[bed], types=["rate", "quality"], ca_file=ca_file)
        self._lead_s = max(MOST_CHUNKS_AHEAD / channels, 10)
        self._origins: dict[str, float] = {}
        self._done_s = 0.0
        self._sent_s = 0.0
        self._heeded = True

    def wait(self, sent_s: float) -> None:
        """Return once the service is near enough behind `sent_s` seconds of signal."""
        # A gap in the recording is time that passes without chunks.
        self._done_s += max(sent_s - self._sent_s - self._lead_s / 2, 0.0)
        self._sent_s = sent_s
        while True:
            behind = self._heeded and sent_s - self._done_s > self._lead_s
            update = self._updates.get(PATIENCE_S if behind else 0)
            if update is None:
                break
            # The bed may have had a past, so its clock counts from the first update heard.
            origin = self._origins.setdefault(update["channel"], update["at"])
            self._done_s = max(self._done_s, update["at"] - origin)
        if behind:
            log.warning(
                "no service answers through the broker, which may drop what it cannot queue"
            )
            self._heeded = False

    def close(self) -> None:
        self._updates.close()
