"""The one pipeline that `analyze`, the live service and cluster workers all run."""

from pulsetrace.pipelines._bed import BedPipeline

__all__ = ["BedPipeline"]
