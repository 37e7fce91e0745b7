"""Normal-to-normal intervals from beats whose waveform has been judged too."""

from pulsetrace._state import Stateful
from pulsetrace.hrv._correction import BeatCorrector, CorrectionSettings

ECTOPIC = ("supraventricular", "ventricular")


class NormalIntervals(Stateful):
    """Tells a `BeatCorrector` what timing alone cannot. `corrector.take()` gives the intervals.

    It needs only what a `beat` update carries, so stored beats give the series that live ones did.
    """

    def __init__(self, settings: CorrectionSettings) -> None:
        self.corrector = BeatCorrector(settings)
        self._after_noisy = self._after_ventricular = False

    def add(self, t: float, rr_ms: float | None, beat_class: str, label: str = "") -> str:
        """Take the beat at `t` seconds, and give its label.

        `rr_ms` is None after a gap. Of `label`, only "noisy" matters: the beat's time is in doubt.
        """
        noisy, after_noisy = label == "noisy", self._after_noisy
        ventricular = beat_class == "ventricular"
        sinus = not (ventricular or self._after_ventricular)
        self._after_noisy, self._after_ventricular = noisy, ventricular
        if rr_ms is None:
            self.corrector.interrupt(t)
            return "noisy" if noisy else "first"
        flaw = "noisy" if noisy else "ectopic" if beat_class in ECTOPIC else None
        measured = not (noisy or after_noisy)
        found = self.corrector._add(t, rr_ms, flaw, measured, sinus)
        return "noisy" if noisy else "first" if after_noisy else found
