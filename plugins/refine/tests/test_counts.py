import numpy as np
import pytest

import hybrid_core as hc
from hybrid_refine import Counts


def counts(rng, offset):
    """Three rates, each seen through many detectors that differ greatly in their gain."""
    matrix = rng.dirichlet(np.full(3, 0.1), 3000) * rng.uniform(0.5, 1, (3000, 1))
    matrix = np.column_stack([matrix, np.ones(3000)])
    truth = np.array([5.0, 60.0, 4000.0, offset])
    return matrix, rng.normal(rng.poisson(matrix[:, :3] @ truth[:3]) + offset, 1.5), truth


@pytest.mark.parametrize("offset", [0.0, 100.0])
def test_the_answer_is_that_of_the_true_variances(offset, rng):
    matrix, data, truth = counts(rng, offset)
    weighted = matrix.T / (matrix @ truth - offset + 1.5**2)
    best, errors = (
        np.linalg.solve(weighted @ matrix, weighted @ data),
        np.diag(np.linalg.inv(weighted @ matrix)) ** 0.5,
    )
    result = hc.solve(matrix, data, rule=1e-6, refine=Counts(offset))
    assert np.abs((result.solution - best) / errors).max() < 0.3
    assert np.abs((hc.solve(matrix, data, rule=1e-6).solution - best) / errors).max() > 1
    variances = (result.noise_scale * result.linearized.noise_std) ** 2
    np.testing.assert_allclose(variances, matrix @ truth - offset + 1.5**2, rtol=0.3)


def test_it_has_a_name_and_needs_no_stated_noise(rng):
    matrix, data, _ = counts(rng, 100.0)
    result = hc.solve(matrix, data, refine="counts")
    assert not result.warnings
    told = hc.solve(matrix, data, refine=Counts(100))
    np.testing.assert_allclose(result.solution, told.solution, atol=0.1)
