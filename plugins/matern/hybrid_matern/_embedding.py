"""Embed a stationary kernel's matrix in a circulant one, which the FFT diagonalises."""

import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np
import scipy.fft

import hybrid_core as hc

from ._convolution import twist
from ._layout import Box, Group

_NEGLIGIBLE = 1e-15  # of the variance, and about the rounding error of a product
_BLOCK = 2**15  # lags at which a kernel is evaluated at once, within a core's own cache


def tabulate(kernel: hc.Kernel, box: Box, offsets: Sequence[np.ndarray]) -> hc.Array:
    """The kernel at every combination of whole-cell `offsets` along the axes."""
    table = _along_lines(kernel, box, _lines(offsets[:-1]), offsets[-1])
    return table.reshape([len(cells) for cells in offsets])


@attrs.frozen(eq=False)
class Embedding:
    """A kernel on the least padding that keeps its convolution exact.

    Each rank evaluates the kernel on some lines along the last axis, and its spectrum has some of
    that axis's frequencies.

    Attributes
    ----------
    padded : tuple of int
        The length of the transform along each axis. The last is folded, as `twist` describes.
    """

    padded: tuple[int, ...]
    _table: hc.Array  # the kernel within its reach, on this rank's lines
    _offsets: list[np.ndarray]  # of the whole table, along each axis
    _counts: list[int]  # of each rank's lines
    _mirrored: bool
    _group: Group

    @classmethod
    def of(cls, kernel: hc.Kernel, box: Box, group: Group) -> "Embedding":
        mirrored = _is_mirrored(kernel, box)
        offsets = [np.arange(0 if mirrored else 1 - n, n) for n in box.shape]
        lines, along = _lines(offsets[:-1]), offsets[-1]
        own = group.own(len(lines))
        table = _along_lines(kernel, box, lines[own], along)
        reach = _reach(table, lines[own], along, group)
        # Padding by the kernel's reach keeps the ends of an axis from feeling each other.
        *padded, last = (_fast_length(n + cells) for n, cells in zip(box.shape, reach, strict=True))
        near = (np.abs(lines) <= reach[:-1]).all(axis=1)
        return cls(
            (*padded, max(last // 2, 1)),
            table[near[own]].compress(np.abs(along) <= reach[-1], axis=1),
            [cells[np.abs(cells) <= most] for cells, most in zip(offsets, reach, strict=True)],
            [near[run].sum() for run in group.runs(len(lines))],
            mirrored,
            group,
        )

    def spectrum(self, order: np.ndarray | None = None) -> hc.Array:
        """The real spectrum, at this rank's share of the last axis's frequencies in `order`."""
        (*padded, half), (*across, along), workers = self.padded, self._offsets, hc.get_threads()
        order = np.arange(half) if order is None else order
        if self._mirrored:
            table = _even_lines(self._table, half, order)
        else:
            table = _any_lines(self._table, along, half).take(order, axis=1)
        table = self._group.by_columns(table, self._counts)
        table = table.reshape(*map(len, across), table.shape[-1])
        if not self._mirrored:
            column = np.zeros((*padded, table.shape[-1]), complex)
            column[np.ix_(*across)] = table
            axes = range(len(padded))
            return scipy.fft.fftn(column, axes=axes, overwrite_x=True, workers=workers).real
        # The transform of a sequence even along each axis is the cosine transform of its corner.
        for axis, length in enumerate(padded):
            if length > 1:
                table = scipy.fft.dct(table, 1, length // 2 + 1, axis, workers=workers)
        return table[np.ix_(*(np.abs(_wrapped(length)) for length in padded))]


def sampling_spectrum(kernel: hc.Kernel, grid: hc.Grid) -> tuple[list[int], hc.Array] | None:
    """A padded shape whose circulant is a covariance, with its half spectrum, if there is one."""
    for factor in (2, 4, 8, 16):
        padded = [_fast_length(factor * n) if n > 1 else 1 for n in grid.shape]
        if factor > 2 and math.prod(padded) > max(2**20, min(16 * grid.size, 2**26)):
            break
        column = tabulate(kernel, Box.of(grid), [_wrapped(length) for length in padded])
        spectrum = scipy.fft.rfftn(column, workers=hc.get_threads()).real
        # Dropping the negative eigenvalues changes each covariance by at most their mean.
        if -spectrum.clip(max=0.0).mean() <= 1e-10 * column.flat[0]:
            return padded, spectrum.clip(min=0.0)
    return None


def _lines(offsets: Sequence[np.ndarray]) -> np.ndarray:
    """Every combination of `offsets`, one in each row. No axes at all make one line."""
    shape = [len(cells) for cells in offsets]
    return np.reshape(np.meshgrid(*offsets, indexing="ij"), (len(shape), math.prod(shape))).T


def _along_lines(kernel: hc.Kernel, box: Box, lines: np.ndarray, along: np.ndarray) -> hc.Array:
    """The kernel at the offsets `along` the last axis, on each of `lines`."""
    starts, moves = box.steps[:-1].T @ lines.T, np.outer(box.steps[-1], along)
    table, height = np.empty((len(lines), len(along))), max(1, _BLOCK // len(along))

    def fill(corner: tuple[int, int]) -> None:
        rows, columns = slice(corner[0], corner[0] + height), slice(corner[1], corner[1] + _BLOCK)
        lags = starts[:, rows, None] + moves[:, None, columns]
        table[rows, columns] = kernel.at_lags(np.moveaxis(lags, 0, -1))

    corners = itertools.product(range(0, len(lines), height), range(0, len(along), _BLOCK))
    hc.parallel_map(fill, corners)
    return hc.as_array(table, "The kernel's table of values")


def _reach(table: hc.Array, lines: np.ndarray, along: np.ndarray, group: Group) -> np.ndarray:
    """The farthest offset along each axis at which any rank's `table` is not negligible."""
    (variance,) = group.largest(np.array([np.abs(table).max(initial=0.0)]))
    felt = np.abs(table) >= _NEGLIGIBLE * variance
    offsets = *lines[felt.any(axis=1)].T, along[felt.any(axis=0)]
    return group.largest(np.array([np.abs(cells).max(initial=0) for cells in offsets], int))


def _any_lines(table: hc.Array, along: np.ndarray, half: int) -> np.ndarray:
    """The transform that `twist` describes, of rows whose entries lie at the offsets `along`."""
    lines = np.zeros((len(table), 2 * half))
    lines[:, along] = np.where(along < 0, -table, table)
    folded = (lines[:, :half] + 1j * lines[:, half:]) * twist(2 * half)
    return scipy.fft.fft(folded, overwrite_x=True, workers=hc.get_threads())


def _even_lines(table: hc.Array, half: int, order: np.ndarray) -> hc.Array:
    """The same transform of even rows, given from their middle on, at the frequencies `order`."""
    spectrum = scipy.fft.dct(table, 3, half, workers=hc.get_threads())
    # Entry j of that is at the frequency (2 j + 1) pi / (2 half).
    return spectrum.take(np.abs(_wrapped(4 * half)[4 * order - 1]) // 2, axis=1)


def _is_mirrored(kernel: hc.Kernel, box: Box) -> bool:
    """Whether reversing any one axis leaves the kernel as it is. Rotation breaks that."""
    reaches = [np.unique(np.geomspace(1, n, 12).round()) - 1 for n in box.shape]
    table = tabulate(kernel, box, [np.concatenate([-cells[::-1], cells]) for cells in reaches])
    tolerance = _NEGLIGIBLE * np.abs(table).max()
    return all(np.abs(table - np.flip(table, i)).max() <= tolerance for i in range(table.ndim))


def _fast_length(least: int) -> int:
    """An even length that the FFT is quick on, or 1 for an axis of one cell."""
    return 1 if least == 1 else 2 * int(scipy.fft.next_fast_len((int(least) + 1) // 2, real=True))


def _wrapped(length: int) -> np.ndarray:
    """0, 1, 2, ..., -2, -1."""
    return (np.arange(length) + length // 2) % length - length // 2
