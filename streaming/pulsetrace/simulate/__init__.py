"""Seeded signal generators with known truth."""

from pulsetrace.simulate._heart import beat_times, breathing, ecg, ppg
from pulsetrace.simulate._pressure import pressure

__all__ = ["beat_times", "breathing", "ecg", "ppg", "pressure"]
