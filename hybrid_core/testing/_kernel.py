"""The check of a kernel."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, as_points
from .._kernel import Kernel
from ._findings import Finding, array_from, examining, norm, require, require_close

_COUNT = 120


def check_kernel(
    kernel: Kernel, points: ArrayLike | None = None, *, tolerance: float = 1e-9
) -> None:
    """Check shapes, symmetry, positivity, the diagonal, stationarity and untouched inputs.

    Parameters
    ----------
    kernel : Kernel
        What to check.
    points : array_like, optional
        Where, of shape (count, dimensions); up to 120 are used. The default is points in the unit
        cube, in each of one to three dimensions that the kernel accepts, and for a stationary
        kernel in larger cubes too.
    tolerance : float
        The relative error that counts as rounding.

    Raises
    ------
    AssertionError
        With the first fault found.
    """
    given = None if points is None else as_points(points)
    with examining(kernel, Kernel):
        require(
            isinstance(kernel.stationary, bool | np.bool_),
            "stationary must be a property or attribute that is True or False.",
        )
        if given is not None:
            _check_on(kernel, given[:: 1 + (len(given) - 1) // _COUNT], tolerance)
            return
        for cube in _accepted_cubes(kernel):
            for side in (1, 2**-5, 2**5, 2**10) if kernel.stationary else (1, 2**-5):
                try:
                    _check_on(kernel, side * cube, tolerance)
                except Finding as finding:
                    raise Finding(
                        f"{finding} This was in {cube.shape[1]}-D, on points from 0 to {side:g}; "
                        "give points if the kernel is not meant for those."
                    ) from finding.__cause__


def _values(kernel: Kernel, x: Array, y: Array) -> Array:
    return array_from("kernel(x, y)", (len(x), len(y)), kernel, x, y)


def _accepted_cubes(kernel: Kernel) -> list[Array]:
    """Points in each dimension for which the kernel gives a matrix; in one, if there is none."""
    # Multiples of a power of two can be shifted without rounding.
    points = np.random.default_rng(0).integers(1, 2**16, (_COUNT, 3)) / 2**16
    points[-1] = points[0]
    accepted = []
    for cube in points[:, :1], points[:, :2], points:
        try:
            if np.shape(kernel(cube[:5].copy(), cube[:7].copy())) == (5, 7):
                accepted.append(cube)
        except (ValueError, IndexError, AssertionError):
            continue
    return accepted or [points[:, :1]]


def _check_on(kernel: Kernel, points: Array, tolerance: float) -> None:
    some = points[: 1 + len(points) // 3]
    part, matrix = _values(kernel, some, points[::-1]), _values(kernel, points, points)
    require_close(matrix, matrix.T, tolerance, "it is not symmetric: k(x, y) differs from k(y, x).")
    require_close(
        part,
        matrix[: len(some), ::-1],
        tolerance,
        "its value for a pair of points depends on which other points are given, or their order.",
    )
    low, high = np.linalg.eigvalsh(matrix)[[0, -1]]
    require(
        low >= -tolerance * high,
        f"it is not positive semi-definite: on {len(points)} points it has a negative eigenvalue, "
        f"{low:.3g}, and the largest is {high:.3g}.",
    )
    if kernel.stationary:
        shifted = points + (points[len(points) // 2] - points[0])
        require_close(
            _values(kernel, shifted, shifted),
            matrix,
            max(tolerance, 1e-6),  # a shift rounds the caller's own points
            "it claims to be stationary, but its values change when all the points are shifted.",
        )
        lags = some[:, None] - points[::-1]
        require_close(
            array_from("at_lags", part.shape, kernel.at_lags, lags),
            part,
            tolerance,
            "at_lags(x - y) differs from kernel(x, y).",
            norm(matrix),
        )
    require_close(
        array_from("diagonal", (len(points),), kernel.diagonal, points),
        np.diagonal(matrix),
        tolerance,
        "diagonal(points) differs from the diagonal of kernel(points, points).",
    )
