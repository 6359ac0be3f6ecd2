"""The entries of the exact matrix, by index."""

import numpy as np

import hybrid_core as hc

from ._tree import Indices


class Entries:
    """Evaluates a kernel between distinct points, and refuses values that no covariance has.

    Attributes
    ----------
    counts : ndarray
        How often each point is repeated.
    variances : ndarray
        The diagonal.
    unit : float
        The largest variance, or 1 if there is none.
    constant : float
        An estimate of the part that all entries share. It is most of each if the length is long.
    """

    def __init__(self, kernel: hc.Kernel, points: hc.Array, counts: hc.Array) -> None:
        self._kernel, self._points, self.counts = kernel, points, counts
        some = np.linspace(0, len(points) - 1, min(len(points), 64)).astype(np.intp)
        block = self(some, some)
        if np.abs(block - block.T).max() > 1e-6 * np.abs(block).max():
            raise hc.InputError(
                f"{kernel!r} is not symmetric: k(x, y) differs from k(y, x), so it gives no "
                "covariance. Check its formula."
            )
        self.variances = hc.as_vector(kernel.diagonal(points), "The kernel's variance")
        self.unit = float(np.abs(self.variances).max()) or 1.0
        self.constant = max(float(block.min()), 0.0)

    def __call__(self, rows: Indices, columns: Indices) -> hc.Array:
        x, y = self._points.take(rows, axis=0), self._points.take(columns, axis=0)
        block = np.asarray(self._kernel(x, y), dtype=float)
        if block.shape != (len(x), len(y)):
            raise hc.InputError(
                f"{self._kernel!r} returned shape {block.shape} for {len(x)} and {len(y)} points. "
                "It must return a row for each of the first and a column for each of the second."
            )
        if not np.isfinite(block).all():
            i, j = np.argwhere(~np.isfinite(block))[0]
            raise hc.InputError(
                f"{self._kernel!r} is {block[i, j]} between the points {x[i]} and {y[j]}. "
                "Every covariance must be a finite number."
            )
        return block
