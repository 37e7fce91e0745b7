"""Breathing rate and blood or intracranial pressure."""

from pulsetrace.vitals._breathing import (
    Breathing,
    BreathingRate,
    BreathingSettings,
    DerivedBreathingRate,
)
from pulsetrace.vitals._pressure import PressureMeter, Pressures, PressureSettings

__all__ = [
    "Breathing",
    "BreathingRate",
    "BreathingSettings",
    "DerivedBreathingRate",
    "PressureMeter",
    "PressureSettings",
    "Pressures",
]
