"""The square root of a covariance times a vector, from products alone."""

import warnings
from collections.abc import Callable

import numpy as np
import scipy.linalg

from ._arrays import Array
from ._errors import AccuracyWarning, InputError
from ._machine import usable_memory

_TOLERANCE = 1e-4  # far below what any practical number of samples could detect
_MOST_STEPS = 1500


def square_root_times(apply: Callable[[Array], Array], x: Array, accuracy: float) -> Array:
    """Approximate Q^(1/2) x by |x| V T^(1/2) e_1, with Q V = V T the Lanczos relation."""
    limit = min(x.size, _MOST_STEPS, max(2, usable_memory() // (4 * x.nbytes)))
    basis = np.empty((limit, x.size))  # rows take memory only once they are written
    diagonal, beside = np.zeros(limit), np.zeros(limit)
    norm = np.linalg.norm(x)
    basis[0] = x / norm
    previous, next_check = np.zeros(0), 8
    for k in range(1, limit + 1):
        w = np.array(apply(basis[k - 1]), dtype=float)
        diagonal[k - 1] = w @ basis[k - 1]
        for _ in range(2):
            w -= (basis[:k] @ w) @ basis[:k]
        beside[k - 1] = np.linalg.norm(w)
        exhausted = k == x.size or beside[k - 1] <= 1e-13 * np.abs(diagonal).max()
        if exhausted or k in (next_check, limit):
            root = _root_column(diagonal[:k], beside[: k - 1], accuracy)
            change = np.linalg.norm(root - np.pad(previous, (0, k - previous.size)))
            if exhausted or change <= _TOLERANCE * np.linalg.norm(root):
                break
            previous, next_check = root, k + max(4, k // 5)
        if k < limit:
            basis[k] = w / beside[k - 1]
    else:
        warnings.warn(
            f"A sample of the prior still changed by {change / np.linalg.norm(root):.1e} of its "
            f"size after {limit} Lanczos steps, so its finest detail is approximate.",
            AccuracyWarning,
            stacklevel=3,
        )
    return np.asarray(norm * (root @ basis[:k]))


def _root_column(diagonal: Array, beside: Array, accuracy: float) -> Array:
    values, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside)
    if values[0] < -max(1e-6, 10 * accuracy) * values[-1]:
        raise InputError(
            f"The covariance has eigenvalues from {values[0]:.3g} to {values[-1]:.3g}, so it is "
            "not positive semi-definite and cannot be sampled. Check the kernel."
        )
    return np.asarray(vectors @ (np.sqrt(np.maximum(values, 0.0)) * vectors[0]))
