"""Every build that this processor can run, against SciPy."""

import itertools
import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import hybrid_core as hc
import hybrid_native
from hybrid_core.testing import check_covariance
from hybrid_krylov import LSQR
from hybrid_matern import FFTCovariance, Matern

BUILT = hybrid_native.variants()[:-1]
SHAPES = [
    (17,), (1000,), (1, 27), (2, 4), (5, 9), (16, 16), (33, 15), (31, 75), (3, 257), (130, 50),
    (1, 6, 5), (7, 1, 9), (2, 3, 4), (9, 10, 23), (27, 25, 8),
]  # fmt: skip


@pytest.fixture(params=BUILT)
def path(request, monkeypatch):
    monkeypatch.setenv("HYBRID_KERNEL", request.param)
    yield request.param
    hc.set_threads(None)


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_convolution_equals_the_plain_one(path, shape, monkeypatch):
    grid, d = hc.Grid(shape), len(shape)
    # With a mean, since rounding is relative to the largest eigenvalue, which that excites.
    x = np.random.default_rng(0).normal(0.5, 1, grid.size)
    for length, rotation in itertools.product([0.1, 0.4, 50.0], [0, 30][:d]):
        kernel = Matern(0.5, length * np.arange(1, d + 1), rotation=rotation)
        with monkeypatch.context() as plain:
            plain.setenv("HYBRID_KERNEL", "plain")
            expected = FFTCovariance(kernel, grid).apply(x)
        for single, tolerance in (False, 1e-12), (True, 1e-6):
            compiled = FFTCovariance(kernel, grid, single_precision=single)
            assert distance(compiled.apply(x), expected) < tolerance
            assert type(compiled._convolution).__name__ == "CompiledConvolution"


@pytest.mark.parametrize("shape", [(21,), (2, 19), (2, 3, 5)])
def test_slabs_use_the_kernel_and_join_into_the_whole(path, shape):
    covariance = FFTCovariance(Matern(0.5, 0.7), hc.Grid(shape))
    _, product = covariance.split_product(0, 1, lambda out, into: np.copyto(into[0], out[0]))
    assert type(product).__name__ == "CompiledConvolution"
    check_covariance(covariance, tolerance=1e-12)


def test_threads_and_callers_at_once_change_nothing(path):
    prior = FFTCovariance(Matern(0.5, 30.0), hc.Grid((150, 140)))
    x = np.random.default_rng(0).standard_normal(prior.size)
    hc.set_threads(1)
    alone = prior.apply(x)
    hc.set_threads(3)
    with ThreadPoolExecutor(3) as callers:
        for found in callers.map(prior.apply, [x] * 30):
            assert_array_equal(found, alone)


@pytest.mark.skipif(not BUILT or not hasattr(os, "fork"), reason="needs the kernels, and fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_starts_its_own_threads():
    x = np.ones(2**18)
    hc.set_threads(2)
    hybrid_native.dot(x, x)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(hybrid_native.dot(x, x) != x.size)
    )
    child.start()
    child.join(20)
    hc.set_threads(None)
    assert child.exitcode == 0


@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize(("rows", "columns", "jump"), [(700, 70_001, 200), (9001, 999, 1)])
def test_sparse_products(path, rows, columns, jump, index):
    rng = np.random.default_rng(0)
    counts = rng.integers(0, 300 if jump > 1 else 50, rows) * (rng.random(rows) < 0.9)
    cells = [(rng.integers(columns) + jump * np.arange(count)) % columns for count in counts]
    cells[5] = np.array([7, 3, 7, columns - 1, 7, 7])  # unsorted, with repeats
    pointers = np.cumsum([0, *map(len, cells)])
    a = scipy.sparse.csr_array(
        (rng.random(pointers[-1]), np.concatenate(cells), pointers), (rows, columns)
    )
    a.indices, a.indptr = a.indices.astype(index), a.indptr.astype(index)
    for threads, shape in (1, ()), (2, (2,)):
        hc.set_threads(threads)
        product = hybrid_native.SparseProduct.of(a)
        x, y = rng.standard_normal((columns, *shape)), rng.standard_normal((rows, *shape))
        assert distance(product.times(x), a @ x) < 1e-14
        assert distance(product.transposed_times(y), a.T @ y) < 1e-14
    a.indices[9] = -1
    with pytest.raises(hc.InputError, match="damaged"):
        hybrid_native.SparseProduct.of(a)


@pytest.mark.parametrize("size", [10_001, 2**15 + 1, 2**17 + 13])
def test_vectors(path, size):
    x, y = np.random.default_rng(0).random((2, size))
    assert_allclose(hybrid_native.dot(x, y), np.sum(x * y), rtol=1e-13)
    expected = y - 0.3 * x
    hybrid_native.scale_and_add(x, -0.3, y)
    assert_allclose(x, expected, atol=1e-15)


@pytest.mark.parametrize("regularization", [1e-9, 1e-3, 1e4])
def test_the_small_problem(path, regularization):
    alphas, betas = 5 * np.random.default_rng(0).random((2, 21)) * np.geomspace(1, 1e-8, 21)
    small = hc.Bidiagonal(alphas, betas, 50)
    left, sigma, _ = np.linalg.svd(small.dense())
    rest = regularization**2 / (np.append(sigma, 0) ** 2 + regularization**2)
    found = LSQR().misfit(small, regularization), LSQR().degrees_of_freedom(small, regularization)
    assert_allclose(found, [betas[0] * np.linalg.norm(rest * left[0]), np.sum(1 - rest)], rtol=1e-6)


def test_a_path_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setenv("HYBRID_KERNEL", "gpu")
    with pytest.raises(hc.InputError, match=r"has only .*plain"):
        hybrid_native.variant()


@pytest.mark.parametrize(("length", "count", "rows", "width"), [(37, 11, 4, 10), (64, 2, 3, 64)])
def test_a_basis_in_panels_is_projected_out(length, count, rows, width, rng):
    if hybrid_native.variant() == "plain":
        pytest.skip("the kernels are not in use")
    bases, x = rng.standard_normal((2, 12, length)), rng.standard_normal(length)
    panels, duals = (
        [
            np.concatenate(
                [basis[j : j + rows, i : i + width].ravel() for i in range(0, length, width)]
            )
            for j in range(0, 12, rows)
        ]
        for basis in bases
    )
    inner = bases[1, :count] @ x
    expected = x - inner @ bases[0, :count]
    np.testing.assert_allclose(hybrid_native.project_out(x, panels, duals, count, width), inner)
    np.testing.assert_allclose(x, expected)
    with pytest.raises(hc.InputError, match="panels"):
        hybrid_native.project_out(x, panels, duals, 13, width)


@pytest.mark.parametrize("axes", [1, 2, 3, 4])
def test_radial_sums_and_their_layers(path, axes, rng):
    """With the table of (log r)^2, for which k'(r) / r is 2 log r / r^2."""
    knots, metric = np.arange(-20.0, 5), rng.standard_normal((axes, axes))
    pieces = np.column_stack([knots**2, 2 * knots, np.ones(25), np.zeros(25)])
    table = hybrid_native.RadialTable(metric, 3.0, -20.0, 1.0, pieces, np.arange(-20.0, 6))
    x, y = rng.random((2, 70, axes)), rng.random((2, 75, axes))
    lags = x[:, :, None] - y[:, None]
    logs = np.log(np.linalg.norm(lags @ metric.T, axis=3))
    a, b = np.tril_indices(axes)
    moments = np.moveaxis(lags[..., a] * lags[..., b], 3, 0) * 2 * logs / np.exp(2 * logs)
    expected = 3 * np.stack([2 * logs**2, *[logs**2, logs, *moments] * 2], axis=1)
    assert_allclose(hybrid_native.radial_sum([table] * 2, x, y), expected, rtol=1e-7, atol=1e-9)
    assert_array_equal(
        hybrid_native.radial_sum([table], x), hybrid_native.radial_sum([table], x, x)
    )
    with pytest.raises(hc.InputError, match="shapes"):
        hybrid_native.radial_sum([table], x, y[:1])


@pytest.mark.parametrize("size", [1, 2, 31])
def test_inverse_factors(path, size, rng):
    roots = rng.standard_normal((3, size, size + 5))
    matrices = roots @ roots.transpose(0, 2, 1)
    expected = np.linalg.inv(np.linalg.cholesky(matrices))
    assert_allclose(hybrid_native.inverse_factors(matrices), expected, atol=1e-12)
    with pytest.raises(np.linalg.LinAlgError):
        hybrid_native.inverse_factors(-matrices)
