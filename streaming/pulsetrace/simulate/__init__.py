"""Seeded signal generators with known truth."""

from pulsetrace.simulate._heart import beat_times, breathing, ecg, ppg

__all__ = ["beat_times", "breathing", "ecg", "ppg"]
