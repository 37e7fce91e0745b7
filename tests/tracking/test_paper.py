"""The claims of Kim et al. that docs/papers.md says held."""

import numpy as np

from benchmarks.papers.particle_filters import (
    ALLOWED_S,
    errors,
    jump_course,
    seconds_to_lock,
)


def share_locked(case, seeds):
    return np.mean([seconds_to_lock(jump_course(case, seed)) <= ALLOWED_S for seed in range(seeds)])


def test_the_fast_mam_pf_regains_lock_after_the_jump_and_the_mpf_does_not():
    assert share_locked("Fast MAM-PF", 20) >= 0.95
    assert share_locked("MPF", 10) <= 0.2


def test_the_fast_mam_pf_errs_about_as_little_as_the_optimal_one():
    optimal, fast = (
        np.mean([errors(name, seed, seconds=40) for seed in range(3)], axis=0)
        for name in ("Optimal MAM-PF", "Fast MAM-PF")
    )
    assert (fast < 1.2 * optimal).all()
    assert (fast < [0.06, 0.3]).all()
