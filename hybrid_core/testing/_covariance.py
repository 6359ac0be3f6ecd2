"""The check of a covariance."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.special

from .._adapters import as_covariance
from .._arrays import Array
from .._covariance import Covariance
from .._kernel import Kernel
from ._findings import array_from, call, examining, is_count, norm, require, require_close
from ._products import checked_product, require_transposes
from ._split import check_split_product

_SMALL = 500  # up to this size the whole matrix is formed
_LANCZOS_STEPS = 100


def check_covariance(covariance: Any, *, tolerance: float = 1e-9) -> None:
    """Check linearity, symmetry, positivity, block products and that inputs are left untouched.

    It checks ``diagonal``, ``sample``, ``with_kernel`` and ``split_product`` too, where the class
    offers them; the last needs no MPI. Up to 500 rows it finds every eigenvalue. Beyond that it
    takes about 150 products, whatever the size, and can miss a negative eigenvalue under about
    1e-4 of the largest.

    Parameters
    ----------
    covariance : Covariance, array, sparse matrix or linear operator
        What to check.
    tolerance : float
        The relative error that counts as rounding. Ten times the covariance's own ``accuracy`` is
        allowed if that is more.

    Raises
    ------
    AssertionError
        With the first fault found.

    Examples
    --------
    >>> check_covariance(np.array([[1.0, 2.0], [2.0, 1.0]]))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: MatrixCovariance: it is not positive semi-definite: ...
    """
    if hasattr(covariance, "shape") and not isinstance(covariance, Covariance | type):
        try:
            covariance = as_covariance(covariance)
        except ValueError as error:
            raise AssertionError(str(error)) from None
    with examining(covariance, Covariance):
        size: Any = getattr(covariance, "size", None)
        require(is_count(size), f"size is {size!r}. It must be a field or property: the row count.")
        accuracy: Any = covariance.accuracy
        require(
            isinstance(accuracy, numbers.Real) and 0 <= float(accuracy) < 1,
            f"accuracy is {accuracy!r}. It must be a property that gives a relative error.",
        )
        tolerance = max(tolerance, 10 * accuracy)
        product = checked_product(covariance, "apply", (size, size), tolerance)
        finding = "it is not symmetric: <Q x, y> differs from <x, Q y>."
        require_transposes(product, product, size, tolerance, finding)
        low, high = _extreme_eigenvalues(product, size)
        require(
            low >= -tolerance * high,
            f"it is not positive semi-definite: it has a negative eigenvalue, {low:.3g} or less, "
            f"and its largest is near {high:.3g}. An approximation must state its accuracy.",
        )
        if type(covariance).diagonal is not Covariance.diagonal:
            _check_diagonal(covariance, product, tolerance)
        if type(covariance).sample is not Covariance.sample:
            _check_samples(covariance, product, tolerance * high)
        if isinstance(getattr(covariance, "kernel", None), Kernel):
            _check_with_kernel(covariance, product, tolerance)
        if type(covariance).split_product is not Covariance.split_product:
            check_split_product(covariance, product, tolerance)


def _extreme_eigenvalues(product: Callable[[Array], Array], size: int) -> Any:
    """The least and largest eigenvalues, or for a large matrix two values between them."""
    if size <= _SMALL:
        return np.linalg.eigvalsh([product(unit) for unit in np.eye(size)])[[0, -1]]
    v = np.random.default_rng(2).standard_normal(size)
    previous, v = np.zeros(size), v / norm(v)
    diagonal, beside = list[float](), [0.0]
    for _ in range(_LANCZOS_STEPS):
        w = product(v) - beside[-1] * previous
        diagonal.append(float(v @ w))
        w -= diagonal[-1] * v
        beside.append(norm(w))
        if beside[-1] <= 1e-12 * max(np.abs(diagonal)):
            break
        previous, v = v, w / beside[-1]
    return scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])[[0, -1]]


def _check_diagonal(
    covariance: Covariance, product: Callable[[Array], Array], tolerance: float
) -> None:
    size = covariance.size
    diagonal = array_from("diagonal", (size,), covariance.diagonal)
    rows = np.linspace(0, size - 1, size if size <= _SMALL else 12).astype(int)
    require_close(
        diagonal[rows],
        np.array([product(np.eye(1, size, row)[0])[row] for row in rows]),
        tolerance,
        "diagonal does not give the variances that apply gives on unit vectors.",
    )


def _check_samples(covariance: Covariance, product: Callable[[Array], Array], floor: float) -> None:
    size = covariance.size
    first, second = (array_from("sample", (2, size), covariance.sample, 2, 0) for _ in range(2))
    require_close(first, second, 1e-6, "sample gave different fields for the same seed.")
    count = int(np.clip(200_000 // size, 16, 400))
    fields = array_from("sample", (count, size), covariance.sample, count, np.random.default_rng(0))
    low, high = scipy.special.chdtri(count, [1 - 1e-8, 1e-8]) / count
    rough = np.random.default_rng(3).standard_normal(size)
    for direction in rough, product(rough), np.ones(size):
        found, expected = np.mean((fields @ direction) ** 2), direction @ product(direction)
        slack = floor * (direction @ direction)
        require(
            low * expected - slack <= found <= high * expected + slack,
            f"sample does not draw from N(0, Q): along one direction {count} fields have a "
            f"variance of {found:.3g}, where apply gives {expected:.3g}.",
        )


def _check_with_kernel(
    covariance: Any, product: Callable[[Array], Array], tolerance: float
) -> None:
    try:
        doubled = covariance.with_kernel(2.0 * covariance.kernel)
    except (ValueError, TypeError, AttributeError):  # it takes only some kinds of kernel, or none
        return
    x = np.random.default_rng(4).standard_normal(covariance.size)
    require_close(
        call("with_kernel(...).apply", lambda x: doubled.apply(x).copy(), x),
        2 * product(x),
        tolerance,
        "with_kernel does not rebuild it: twice the kernel must give twice the product, and leave "
        "the original as it was.",
    )
