"""Products with blocks of vectors, in pieces that fit in memory."""

from collections.abc import Callable, Iterator

import numpy as np

import hybrid_core as hc

Product = Callable[[hc.Array], hc.Array]

_BLOCK_VALUES = 2**21  # 16 MiB
_MOST_COLUMNS = 256  # already enough for a matrix product to run at full speed


def pieces(count: int, length: int) -> Iterator[slice]:
    """Cover `count` vectors of `length` values with slices that each take a few megabytes."""
    width = min(max(_BLOCK_VALUES // length, 1), _MOST_COLUMNS)
    return (slice(first, min(first + width, count)) for first in range(0, count, width))


def unit_vectors(size: int, columns: slice) -> hc.Array:
    """Some columns of the identity."""
    return np.eye(size, columns.stop - columns.start, k=-columns.start)


def column_dots(x: hc.Array, y: hc.Array) -> hc.Array:
    return np.einsum("ij,ij->j", x, y)


def conjugate_gradients(
    product: Product,
    precondition: Product,
    right: hc.Array,
    tolerance: hc.Array | float,
    most_steps: int,
    start: hc.Array | None = None,
) -> tuple[hc.Array, bool]:
    """Solve for each column of `right` until the residual's norm is within `tolerance`.

    Returns the solutions, and whether all of them got there.
    """
    x = np.zeros_like(right) if start is None else start.copy()
    r = right.copy() if start is None else right - product(x)
    limit = np.broadcast_to(tolerance, right.shape[1]) ** 2
    active, direction, rho = np.arange(right.shape[1]), np.zeros_like(r), np.ones(right.shape[1])
    for _ in range(most_steps):
        going = column_dots(r, r) > limit[active]
        if not going.any():
            return x, True
        if not going.all():
            active, r, direction, rho = active[going], r[:, going], direction[:, going], rho[going]
        z = precondition(r)
        previous, rho = rho, column_dots(r, z)
        direction = z + rho / previous * direction
        image = product(direction)
        curvature = column_dots(direction, image)
        if not (curvature > 0).all():
            break
        x[:, active] += rho / curvature * direction
        r -= rho / curvature * image
    return x, False
