"""Causal beat detection in ECG and pulse waves."""

from pulsetrace.beats._detector import Detection, DetectorSettings
from pulsetrace.beats._ecg import EcgDetector
from pulsetrace.beats._pulse import PulseDetector

__all__ = ["Detection", "DetectorSettings", "EcgDetector", "PulseDetector"]
