"""Candidate beats, as kernels and detectors pass them to one another."""

from dataclasses import dataclass, fields

from pulsetrace._arrays import Floats


@dataclass(slots=True)
class Candidate:
    """A wave that may be a beat."""

    step: float  # from the start of the window
    llr: float  # log-likelihood ratio of a beat against noise
    certainty: float  # 0 to 1
    strength: float  # the SNR of a QRS, or the size of an upstroke


# Kernels hold candidates as the rows of an array with these columns.
COLUMNS = len(fields(Candidate))
STEP, LLR, CERTAINTY, STRENGTH = range(COLUMNS)


def as_candidates(rows: Floats) -> list[Candidate]:
    return [Candidate(*row) for row in rows.tolist()]
