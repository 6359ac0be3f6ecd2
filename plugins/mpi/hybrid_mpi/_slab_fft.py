"""The FFT covariance, with its vectors, work and spectrum split across ranks."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

import hybrid_core as hc
from hybrid_matern import FFTCovariance

from ._team import Team, length, split

_BLOCK = 2**15  # complex values that are transformed together, within a core's own cache
_NEGLIGIBLE = 2e-16  # of the variance


class SlabFFT:
    """Multiplies by `covariance` in three passes, none of which transforms mere padding.

    A rank's slab is a run of lines along the last axis. The first pass transforms those lines.
    The ranks then trade, so that each has whole planes, one for each of its frequencies. The second
    pass transforms a plane, multiplies it and transforms it back. After the reverse trade, the
    third undoes the first. The other two axes are padded only after the trade, to keep it small.

    Attributes
    ----------
    slabs : list of slice
        Each rank's cells.
    """

    def __init__(self, team: Team, covariance: FFTCovariance) -> None:
        self._team, grid = team, covariance.grid
        self._shape, steps = _as_box(grid)
        *across, width = self._shape
        self._lines = split(math.prod(across), team.size)
        self.slabs = [
            slice(min(lines.start * width, grid.size), min(lines.stop * width, grid.size))
            for lines in self._lines
        ]
        # A stationary kernel is even, so the lags that point forward along the last axis suffice.
        orthants = itertools.product(*([1, -1] if n > 1 else [1] for n in across))
        tables = {signs: self._tabulate(covariance.kernel, steps, signs) for signs in orthants}
        self._padded = self._padding(list(tables.values()))
        self._planes = split(self._padded[2] // 2 + 1, team.size)

        self._real = np.float32 if covariance.single_precision else np.float64
        self._complex = np.result_type(self._real, np.complex64)
        own = self._planes[team.rank]
        # _by_line has every frequency of this rank's lines. _by_plane[i] has this rank's
        # frequencies of the lines of rank i.
        lines = length(self._lines[team.rank])
        self._by_line = np.empty((self._planes[-1].stop, lines), self._complex)
        self._by_plane = [
            self._by_line[own] if i == team.rank else np.empty((length(own), n), self._complex)
            for i, n in enumerate(map(length, self._lines))
        ]
        self._spectrum = np.zeros((length(own), *self._padded[:2]), self._real)
        while tables:
            self._add_to_spectrum(*tables.popitem())

    def __call__(self, part: hc.Array) -> hc.Array:
        """Return this rank's slab of Q x, from its slab of x."""
        (rows, columns, width), lines = self._shape, self._by_line.shape[1]
        beyond = lines * width - part.size  # the last line of a folded grid may be short
        self._to_planes((np.pad(part, (0, beyond)) if beyond else part).reshape(lines, width))

        def multiply(planes: slice) -> None:
            block = self._transformed(planes)
            block *= self._spectrum[planes]
            _in_place(scipy.fft.ifft, block, 1)
            _in_place(scipy.fft.ifft, block[:, :rows], 2)
            kept = block[:, :rows, :columns].reshape(len(block), -1)
            for piece, run in zip(self._by_plane, self._lines, strict=True):
                piece[planes] = kept[:, run]

        _in_blocks(multiply, len(self._spectrum), math.prod(self._padded[:2]))
        with self._team.exchange("FFT, planes to lines") as rounds:
            for target, source in rounds:
                incoming = self._by_line[self._planes[source]]
                self._team.swap(self._by_plane[target], target, incoming, source)
        result = np.empty((lines, width))

        def invert(run: slice) -> None:
            result[run] = scipy.fft.irfft(self._by_line[:, run].T, self._padded[2])[:, :width]

        _in_blocks(invert, lines, len(self._by_line))
        return result.reshape(-1)[: part.size]

    def _to_planes(self, slab: hc.Array) -> None:
        def transform(run: slice) -> None:
            block = slab[run].astype(self._real, copy=False)
            self._by_line[:, run] = scipy.fft.rfft(block, self._padded[2]).T

        _in_blocks(transform, len(slab), len(self._by_line))
        with self._team.exchange("FFT, lines to planes") as rounds:
            for target, source in rounds:
                outgoing = self._by_line[self._planes[target]]
                self._team.swap(outgoing, target, self._by_plane[source], source)

    def _transformed(self, planes: slice) -> np.ndarray:
        """Some of this rank's planes, padded and transformed along both of their axes."""
        rows, columns, _ = self._shape
        values = np.concatenate([piece[planes] for piece in self._by_plane], axis=1)
        block = np.zeros((len(values), *self._padded[:2]), self._complex)
        block[:, :rows, :columns] = values.reshape(-1, rows, columns)
        _in_place(scipy.fft.fft, block[:, :rows], 2)
        _in_place(scipy.fft.fft, block, 1)
        return block

    def _offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """The first two indices of each of this rank's lines."""
        own = self._lines[self._team.rank]
        return np.divmod(np.arange(own.start, own.stop), self._shape[1])

    def _tabulate(self, kernel: hc.Kernel, steps: hc.Array, signs: tuple[int, ...]) -> hc.Array:
        """This rank's slab of the kernel's values in one orthant of lags."""
        i, j = self._offsets()
        starts = np.outer(signs[0] * i, steps[0]) + np.outer(signs[1] * j, steps[1])
        along = np.outer(np.arange(self._shape[2]), steps[2])
        table = np.empty((len(starts), len(along)))

        def fill(run: slice) -> None:
            table[run] = kernel.at_lags(starts[run, None] + along)

        _in_blocks(fill, *table.shape)
        return hc.as_array(table, "The kernel's table of values")

    def _padding(self, tables: list[hc.Array]) -> tuple[int, ...]:
        """Fast lengths that exceed the grid's by the kernel's reach, so that no ends meet."""
        variance = max(self._team.collect(tables[0].max(initial=0.0)))
        felt = np.any([np.abs(table) >= _NEGLIGIBLE * variance for table in tables], axis=0)
        i, j = (offsets[felt.any(axis=1)] for offsets in self._offsets())
        own = [offsets.max(initial=0) for offsets in (i, j, np.flatnonzero(felt.any(axis=0)))]
        least = np.max(self._team.collect(own), axis=0) + self._shape
        return tuple(scipy.fft.next_fast_len(int(n), real=True) for n in least)

    def _add_to_spectrum(self, signs: tuple[int, ...], table: hc.Array) -> None:
        # An orthant and its opposite give twice the real part. A lag with a zero along an axis
        # lies in two orthants, and counts half in each.
        table[:, 1:] *= 2
        for offsets, n in zip(self._offsets(), self._shape[:2], strict=True):
            table[offsets == 0] /= 2 if n > 1 else 1
        self._to_planes(table)
        # Reversing the lags along an axis reverses its frequencies.
        i, j = (sign * np.arange(n) for sign, n in zip(signs, self._padded[:2], strict=True))

        def add(planes: slice) -> None:
            self._spectrum[planes] += self._transformed(planes).real[:, i][:, :, j]

        _in_blocks(add, len(self._spectrum), math.prod(self._padded[:2]))


def _as_box(grid: hc.Grid) -> tuple[tuple[int, ...], hc.Array]:
    """Three axis lengths that hold the cells in order, and the move in space along each."""
    moves = np.diag(grid.spacing)
    axes = [(n, move) for n, move in zip(grid.shape, moves, strict=True) if n > 1]
    if len(axes) < 2:
        # One line cannot be shared, so fold it: a Toeplitz matrix is block Toeplitz too.
        move, width = moves[np.argmax(grid.shape)], math.isqrt(grid.size) + 1
        axes = [(math.ceil(grid.size / width), width * move), (width, move)]
    shape, steps = zip(*[(1, np.zeros(grid.ndim)), *axes][-3:], strict=True)
    return shape, np.array(steps)


def _in_blocks(function: Callable[[slice], None], count: int, size: int) -> None:
    """Call `function` on runs that cover `count` items of `size` values each."""
    hc.parallel_map(function, split(count, min(count, 1 + count * size // _BLOCK)) if count else [])


def _in_place(transform: Callable[..., Any], block: np.ndarray, axis: int) -> None:
    if block.shape[axis] > 1:
        result = transform(block, axis=axis, overwrite_x=True)
        if not np.may_share_memory(result, block):
            block[...] = result
