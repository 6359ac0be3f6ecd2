import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose

from hybrid_bayes import Mixture


def test_it_finds_the_greatest_likelihood_within_limits(rng):
    x = np.linspace(0, 10, 80)
    parts = {"field": np.exp(-abs(x - x[:, None])), "level": np.ones((80, 80)), "noise": 1 + x / 10}

    def covariance(v):
        return v[0] * parts["field"] + v[1] * parts["level"] + v[2] * np.diag(parts["noise"])

    def loss(v):
        return -scipy.stats.multivariate_normal.logpdf(data, cov=covariance(v))

    data = 5 + rng.multivariate_normal(0 * x, covariance([1, 0, 0.2]))
    best = scipy.optimize.minimize(loss, [1, 1, 1], bounds=[(0, None), (0, 2), (1e-3, None)])
    found = Mixture(data, parts, dict.fromkeys(parts, 0.5)).fitted({"level": (0, 2)})
    values = list(found.variances.values())
    assert found.log_likelihood == pytest.approx(-loss(values))
    assert found.log_likelihood == pytest.approx(-best.fun, abs=0.2)
    assert values[1] <= 2
    assert_allclose(found.precision @ covariance(values), np.eye(80), atol=1e-9)
