"""Running spectra and coherence from time-varying autoregressive models."""

from pulsetrace.spectra._components import Component
from pulsetrace.spectra._detrend import DetrendSettings, FixedLagDetrender, smoothness_priors_trend
from pulsetrace.spectra._kalman import KalmanAr, KalmanSettings
from pulsetrace.spectra._model import ArModel, Estimate
from pulsetrace.spectra._order import OrderCriteria, order_criteria, yule_walker
from pulsetrace.spectra._smoother import FixedLagSmoother, smooth_ar

__all__ = [
    "ArModel",
    "Component",
    "DetrendSettings",
    "Estimate",
    "FixedLagDetrender",
    "FixedLagSmoother",
    "KalmanAr",
    "KalmanSettings",
    "OrderCriteria",
    "order_criteria",
    "smooth_ar",
    "smoothness_priors_trend",
    "yule_walker",
]
