"""Embed a stationary kernel's matrix in a circulant one, which the FFT diagonalises."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

import hybrid_core as hc

from ._convolution import twist

_NEGLIGIBLE = 1e-15  # of the variance, and about the rounding error of a product


def tabulate(kernel: hc.Kernel, grid: hc.Grid, offsets: Sequence[np.ndarray]) -> hc.Array:
    """The kernel at every combination of whole-cell `offsets` along the axes."""
    first, *others = (cells * step for cells, step in zip(offsets, grid.spacing, strict=True))
    table = np.empty([len(cells) for cells in offsets])
    height = max(1, 2**15 // table[0].size)

    def fill(start: int) -> None:
        rows = slice(start, start + height)
        lags = np.stack(np.meshgrid(first[rows], *others, indexing="ij", copy=False))
        table[rows] = kernel.at_lags(np.moveaxis(lags, 0, -1))

    hc.parallel_map(fill, range(0, len(first), height))
    return hc.as_array(table, "The kernel's table of values")


def product_spectrum(kernel: hc.Kernel, grid: hc.Grid) -> hc.Array:
    """The real spectrum that `Convolution` takes, on the least padding that keeps it exact."""
    mirrored = _is_mirrored(kernel, grid)
    offsets = [np.arange(0 if mirrored else 1 - n, n) for n in grid.shape]
    table = tabulate(kernel, grid, offsets)
    felt = np.abs(table) >= _NEGLIGIBLE * np.abs(table).max()
    near = [
        np.abs(cells) <= np.abs(cells[felt.any(axis=_other_axes(axis, grid))]).max()
        for axis, cells in enumerate(offsets)
    ]
    table = table[np.ix_(*near)]
    offsets = [cells[keep] for cells, keep in zip(offsets, near, strict=True)]
    # Padding by the kernel's reach is enough to keep the ends of an axis from feeling each other.
    *padded, last = (_fast_length(n + x[-1]) for n, x in zip(grid.shape, offsets, strict=True))
    half, workers = max(last // 2, 1), hc.get_threads()
    if not mirrored:
        column = np.zeros((*padded, 2 * half))
        column[np.ix_(*offsets)] = np.where(offsets[-1] < 0, -table, table)
        folded = (column[..., :half] + 1j * column[..., half:]) * twist(2 * half)
        return scipy.fft.fftn(folded, workers=workers).real
    # The transform of a sequence even along each axis is the cosine transform of its corner.
    spectrum = scipy.fft.dct(table, 3, half, workers=workers)
    for axis, length in enumerate(padded):
        if length > 1:
            spectrum = scipy.fft.dct(spectrum, 1, length // 2 + 1, axis, workers=workers)
    # Entry j of the last axis is at the frequency (2 j + 1) pi / last.
    along_last = np.abs(_wrapped(4 * half)[4 * np.arange(half) - 1]) // 2
    return spectrum[np.ix_(*(np.abs(_wrapped(length)) for length in padded), along_last)]


def sampling_spectrum(kernel: hc.Kernel, grid: hc.Grid) -> tuple[list[int], hc.Array] | None:
    """A padded shape whose circulant is a covariance, with its half spectrum, if there is one."""
    for factor in (2, 4, 8, 16):
        padded = [_fast_length(factor * n) if n > 1 else 1 for n in grid.shape]
        if factor > 2 and math.prod(padded) > max(2**20, min(16 * grid.size, 2**26)):
            break
        column = tabulate(kernel, grid, [_wrapped(length) for length in padded])
        spectrum = scipy.fft.rfftn(column, workers=hc.get_threads()).real
        # Dropping the negative eigenvalues changes each covariance by at most their mean.
        if -spectrum.clip(max=0.0).mean() <= 1e-10 * column.flat[0]:
            return padded, spectrum.clip(min=0.0)
    return None


def _is_mirrored(kernel: hc.Kernel, grid: hc.Grid) -> bool:
    """Whether reversing any one axis leaves the kernel as it is. Rotation breaks that."""
    reaches = [np.unique(np.geomspace(1, n, 12).round()) - 1 for n in grid.shape]
    table = tabulate(kernel, grid, [np.concatenate([-cells[::-1], cells]) for cells in reaches])
    tolerance = 1e-15 * np.abs(table).max()
    return all(np.abs(table - np.flip(table, axis)).max() <= tolerance for axis in range(grid.ndim))


def _other_axes(axis: int, grid: hc.Grid) -> tuple[int, ...]:
    return tuple(other for other in range(grid.ndim) if other != axis)


def _fast_length(least: int) -> int:
    """An even length that the FFT is quick on, or 1 for an axis of one cell."""
    return 1 if least == 1 else 2 * int(scipy.fft.next_fast_len((int(least) + 1) // 2, real=True))


def _wrapped(length: int) -> np.ndarray:
    """0, 1, 2, ..., -2, -1."""
    return (np.arange(length) + length // 2) % length - length // 2
