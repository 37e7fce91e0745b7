"""Finds the most beds that a service holds."""

from collections.abc import Callable

MOST_TRIALS = 8
_GROWTH = 1.5
_CLOSE_ENOUGH = 1.08


def most_beds(holds: Callable[[int], bool], start: int, limit: int) -> int:
    """The largest number of beds tried, up to `limit`, for which `holds` was true; 0 if none."""
    held, failed, beds = 0, None, min(start, limit)
    for _ in range(MOST_TRIALS):
        if holds(beds):
            held = beds
        else:
            failed = beds
        if held == limit or (failed is not None and failed <= max(held * _CLOSE_ENOUGH, held + 1)):
            break
        beds = min(int(held * _GROWTH) + 1, limit) if failed is None else (held + failed) // 2
    return held
