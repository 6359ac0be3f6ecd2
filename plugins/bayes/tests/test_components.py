import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

import hybrid_core as hc
from hybrid_bayes import Kronecker, Points
from hybrid_matern import FFTCovariance, Matern


@pytest.mark.parametrize("sizes", [(3, 5), (5, 3), (4, 4), (1, 6)])
def test_kronecker_is_numpys(sizes, rng):
    factors = [
        FFTCovariance(Matern(0.5, 1.0 + 2 * i, 1.0 + i), hc.Grid(n)) for i, n in enumerate(sizes)
    ]
    matrix = np.kron(*(q.kernel(q.grid.points, q.grid.points) for q in factors))
    product = Kronecker(*factors)
    np.testing.assert_allclose(product.apply_block(np.eye(product.size)), matrix, atol=1e-12)
    np.testing.assert_allclose(product.diagonal(), np.diag(matrix))
    np.testing.assert_allclose(np.cov(product.sample(1500, rng).T), matrix, atol=0.25)


@given(shape=st.lists(st.integers(2, 5), min_size=1, max_size=3))
def test_points_interpolate_as_scipy_does(shape):
    rng = np.random.default_rng(0)
    grid = hc.Grid(shape, spacing=rng.uniform(0.5, 2, len(shape)), origin=5e5)
    field, points = rng.random(shape), rng.uniform(*np.transpose(grid.bounds), (20, len(shape)))
    inside = np.clip(points, grid.points[0], grid.points[-1])
    expected = RegularGridInterpolator(grid.axes, field)(inside)
    forward = hc.create(hc.ForwardModel, "points", grid=grid, points=points)
    np.testing.assert_allclose(forward.apply(field.ravel()), expected, atol=1e-8)


def test_points_pick_among_scattered_unknowns(rng):
    nodes, field = rng.random((9, 2)), rng.random(9)
    np.testing.assert_array_equal(Points(nodes, nodes[[4, 4, 1]]).apply(field), field[[4, 4, 1]])


def test_points_that_cannot_be_read_are_refused(rng):
    with pytest.raises(hc.InputError, match=r"1 of 2 points lie outside .* row 1"):
        Points(hc.Grid(3), [3.0, 3.1])
    with pytest.raises(hc.InputError, match="not among"):
        Points([0.0, 1.0], [0.5])
    with pytest.raises(hc.InputError, match="Give 2 coordinates"):
        Points(hc.Grid((3, 3)), rng.random((4, 3)))
