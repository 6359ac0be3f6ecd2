"""A quick, seeded part of the quality benchmark."""

import numpy as np
import pytest
from families import families
from quality import score

CHOSEN = {"slope", "gravity", "readings", "chords, tall", "chords, few", "chords, finer"}


@pytest.fixture(scope="module")
def chosen():
    return [family for family in families() if family.name in CHOSEN]


@pytest.mark.filterwarnings("ignore::hybrid_core.HybridWarning")
@pytest.mark.parametrize("projection", ["lsqr", "lsmr", "damped-lsmr"])
def test_auto_is_near_the_best_lambda(chosen, projection):
    cases = [(family, level) for family in chosen for level in (0.02, 0.1)]
    ratios, steps, _ = np.transpose([score(*case, 0, "auto", projection) for case in cases])
    assert np.median(ratios) < 1.05
    assert ratios.max() < 1.3
    assert steps.max() < 100
