"""Which stages a kind of signal gets, in the order that they run."""

from pulsetrace.pipelines._breathing import BreathingStage
from pulsetrace.pipelines._heart import HeartStage
from pulsetrace.pipelines._hrv import HrvStage
from pulsetrace.pipelines._pressure import PressureStage
from pulsetrace.pipelines._quality import QualityStage
from pulsetrace.pipelines._settings import ChannelSettings
from pulsetrace.pipelines._spectrum import SpectrumStage
from pulsetrace.pipelines._tick import CARDIAC_KINDS, Source, Stage
from pulsetrace.pipelines._tracker import TrackerStage


def stages_for(
    source: Source, settings: ChannelSettings, wanted: frozenset[str] | None
) -> list[Stage]:
    """A stage that no other builds on is left out if its type of update is not `wanted`."""

    def wants(update_type: str) -> bool:
        return wanted is None or update_type in wanted

    kind = source.kind
    stages: list[Stage] = []
    if kind in CARDIAC_KINDS or kind == "rr":
        stages.append(HeartStage(source, settings.heart, settings.tracker))
        stages.append(HrvStage(source, settings.hrv))
    else:
        stages.append(QualityStage(source, settings.quality))
        if settings.tracker.enabled:
            stages.append(TrackerStage(source, settings.tracker))
    # The breathing rate also settles the `slow_breathing` of an `hrv` update.
    if kind in ("ecg", "ppg", "rr", "resp") and (wants("breathing") or wants("hrv")):
        stages.append(BreathingStage(source, settings.breathing))
    if kind in ("abp", "icp") and wants("pressure"):
        stages.append(PressureStage(source, settings.pressure))
    if kind != "rr" and wants("spectrum"):
        stages.append(SpectrumStage(source, settings.spectrum))
    return stages
