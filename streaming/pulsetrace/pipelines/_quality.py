"""PLACEHOLDER: its owner replaces this file."""

from dataclasses import dataclass

from pulsetrace.pipelines._tick import Source, Stage, Tick


@dataclass(frozen=True, kw_only=True)
class QualityOptions:
    pass


class QualityStage(Stage):
    def __init__(self, source: Source, options: QualityOptions) -> None:
        pass

    def update(self, tick: Tick) -> None:
        pass
