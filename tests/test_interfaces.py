"""What the interfaces give by default, the grid, and threads."""

import sys
import threading
import weakref

import attrs
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import hybrid_core as hc
from hybrid_matern import DenseCovariance, Matern


class Plain(hc.Covariance):
    def __init__(self, matrix):
        self.matrix, self.size = matrix, matrix.shape[0]

    def apply(self, x):
        return self.matrix @ x


@attrs.frozen
class Brownian(hc.Kernel):
    def __call__(self, x, y):
        return np.minimum(x, y.T)


@pytest.fixture
def threads():
    yield hc.set_threads
    hc.set_threads(None)


def test_grid_is_cell_centred_in_c_order():
    grid = hc.Grid((2, 3), spacing=(1, 10), origin=(5, 0))
    assert_array_equal(grid.points[:4], [[5.5, 5], [5.5, 15], [5.5, 25], [6.5, 5]])
    assert grid.bounds == ((5, 7), (0, 30))
    assert hc.Grid(4) == hc.Grid([4], np.ones(1))


@pytest.mark.parametrize("arguments", [[(2, 0)], [(2.5,)], [(1,) * 4], [2, -1], [2, (1, 1)]])
def test_bad_grid(arguments):
    with pytest.raises(hc.InputError):
        hc.Grid(*arguments)


def test_default_diagonal_is_exact_when_small_and_close_when_large(rng):
    small = np.cov(rng.standard_normal((37, 50)))
    assert_allclose(Plain(small).diagonal(), np.diag(small))
    large = scipy.sparse.diags_array([0.3, 1.0, 0.3], offsets=[-1, 0, 1], shape=(3000, 3000))
    assert_allclose(Plain(large.tocsr()).diagonal(), 1.0, atol=0.15)


def test_default_samples_are_the_square_root_times_white_noise(dense_problem):
    q = dense_problem(1, 300).q
    expected = np.random.default_rng(3).standard_normal((2, 300)) @ scipy.linalg.sqrtm(q)
    assert_allclose(Plain(q).sample(2, rng=3), expected, atol=2e-3)
    with pytest.raises(hc.InputError, match="not positive semi-definite"):
        Plain(q - np.eye(300)).sample()


def test_sums_and_multiples(rng):
    points, block = rng.uniform(1, 2, (70, 1)), rng.standard_normal((70, 3))
    a, b = Matern(0.5, 1), Brownian()
    expected = 2 * np.exp(-np.abs(points - points.T)) + np.minimum(points, points.T)
    first = DenseCovariance(a, points)
    for total in first.with_kernel(2 * a + b), np.float64(2) * first + first.with_kernel(b):
        assert_allclose(total.apply_block(block), expected @ block)
        assert_allclose(total.diagonal(), np.diag(expected))
    assert not (a + b).stationary
    with pytest.raises(hc.InputError, match="not built from a kernel"):
        Plain(expected).with_kernel(a)


@pytest.mark.parametrize("shape", [(2000, 3000), (300, 100_000), (300, 200_000), (1, 100_000)])
@pytest.mark.parametrize("count", [1, 3])
def test_sparse_products_in_every_layout(rng, threads, shape, count):
    threads(count)
    entries = 1000 if shape[0] == 1 else 1_300_000
    places = rng.integers(0, shape[0], entries), rng.integers(0, shape[1], entries)
    matrix = scipy.sparse.csr_array((rng.random(entries), places), shape)
    model, s, r = hc.MatrixModel(matrix), rng.random((shape[1], 2)), rng.random((shape[0], 2))
    assert_allclose(model.apply(s[:, 0]), matrix @ s[:, 0], strict=True)
    assert_allclose(model.adjoint(r[:, 0]), matrix.T @ r[:, 0], strict=True)
    assert_allclose(model.apply_block(s), matrix @ s)
    assert_allclose(model.adjoint_block(r), matrix.T @ r)


def test_parallel_map_keeps_order_nests_and_raises(threads):
    threads(3)
    nested = hc.parallel_map(lambda n: sum(hc.parallel_map(abs, range(n))), range(40))
    assert nested == [n * (n - 1) // 2 for n in range(40)]
    with pytest.raises(ZeroDivisionError):
        hc.parallel_map(lambda n: 1 / n, range(-20, 20))


def test_parallel_map_holds_nothing_while_the_other_threads_are_busy(threads):
    threads(2)
    both = threading.Barrier(2, timeout=30)

    def outer(_):
        both.wait()
        made = weakref.ref(hc.parallel_map(np.zeros, [1, 2])[0])
        freed = made() is None
        both.wait()
        return freed

    assert hc.parallel_map(outer, range(2)) == [True, True]


def test_threads_from_the_environment(monkeypatch):
    monkeypatch.setenv("HYBRID_THREADS", "5")
    assert hc.get_threads() == 5
    monkeypatch.setenv("HYBRID_THREADS", "many")
    with pytest.raises(hc.InputError, match="HYBRID_THREADS"):
        hc.get_threads()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says how much is mapped")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_usable_memory_heeds_ulimit(kind):
    resource = pytest.importorskip("resource")
    which, unlimited = getattr(resource, kind), hc.usable_memory()
    before = resource.getrlimit(which)
    try:
        resource.setrlimit(which, (unlimited, before[1]))
        limited = hc.usable_memory()
    finally:
        resource.setrlimit(which, before)
    assert 0 < limited < unlimited
