"""The sparse factors of the frame model: interpolation, restriction and blur."""

import math
from typing import Any

import numpy as np
import scipy.sparse

import hybrid_core as hc

_NARROW = 0.6  # cells; samples of a narrower Gaussian would have too little variance
_REACH = 3.5  # standard deviations, beyond which lies 0.05% of a Gaussian


def bilinear(points: hc.Array, shape: tuple[int, ...]) -> Any:
    """The matrix that reads an image at the indices `points`, (2, ...), and zero outside it."""
    points = np.clip(points.reshape(2, -1, 1), -1, np.reshape(shape, (2, 1, 1)))
    low = np.floor(points)
    index: Any = np.int32 if 4 * max(math.prod(shape), points.size) < 2**31 else np.int64
    cells = low.astype(index) + np.arange(2, dtype=index)
    weights = np.concatenate([1 - (points - low), points - low], axis=2)
    weights[(cells < 0) | (cells >= np.reshape(shape, (2, 1, 1)))] = 0
    rows, columns = cells[0].clip(0, shape[0] - 1), cells[1].clip(0, shape[1] - 1)
    matrix = scipy.sparse.csr_array(
        (
            (weights[0, :, :, None] * weights[1, :, None]).ravel(),
            (rows[:, :, None] * shape[1] + columns[:, None]).ravel(),
            np.arange(0, 4 * len(rows) + 1, 4, dtype=index),
        ),
        shape=(len(rows), math.prod(shape)),
    )
    matrix.eliminate_zeros()
    return matrix


def restriction(shape: tuple[int, int], factor: int) -> Any:
    """The Kronecker product that averages blocks of `factor` x `factor` into a frame."""
    mean = np.full((1, factor), 1 / factor)
    axes = [scipy.sparse.kron(scipy.sparse.eye_array(n), mean, format="csr") for n in shape]
    return scipy.sparse.kron(*axes, format="csr")


def gaussian(width: float) -> hc.Array:
    """The taps of a Gaussian whose standard deviation is `width` cells."""
    if width < _NARROW:  # three taps with exactly that variance
        return np.array([0.5, -1, 0.5]) * width**2 + [0, 1, 0] if width else np.ones(1)
    reach = math.ceil(_REACH * width)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return taps / taps.sum()


def box(side: float, factor: int) -> hc.Array:
    """The taps that average over the middle `side` of a pixel, which is `factor` cells wide."""
    half = max(side * factor, 1) / 2  # a cell is itself an average, so nothing is narrower
    shared = np.diff(np.clip(np.arange(3 * factor + 1) - 1.5 * factor, -half, half))
    return shared[shared > 0] / shared.sum()


def centre(count: int) -> hc.Array:
    """So many taps, which read their own middle."""
    return np.maximum(1 - np.abs(np.arange(count) - (count - 1) / 2), 0)


def convolution(taps: hc.Array, size: int) -> Any:
    """The matrix of the full convolution of `size` values, which gives len(taps) - 1 more."""
    return scipy.sparse.diags_array(
        list(taps), offsets=-np.arange(len(taps)), shape=(size + len(taps) - 1, size), format="csr"
    )
