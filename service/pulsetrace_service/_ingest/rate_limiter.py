"""A limit on how often something may happen."""

import math
import time


class RateLimiter:
    """A token bucket that holds one second's worth."""

    def __init__(self, per_second: float) -> None:
        self._interval = 1 / per_second
        self._used_until = -math.inf

    def reserve(self) -> float:
        """Take the next turn, and give the seconds until it comes."""
        now = time.monotonic()
        turn = max(self._used_until, now - 1)
        self._used_until = turn + self._interval
        return max(turn - now, 0.0)

    def admit(self) -> bool:
        """Take a turn only if there is one now."""
        now = time.monotonic()
        if self._used_until > now:
            return False
        turn = self._used_until if self._used_until > now - 1 else now - 1
        self._used_until = turn + self._interval
        return True

    def give_back(self) -> None:
        """The last turn was not used."""
        self._used_until -= self._interval
