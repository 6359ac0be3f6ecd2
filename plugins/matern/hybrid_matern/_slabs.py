"""On the plain path, the convolution with its vectors, work and spectrum split across processes."""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft

import hybrid_core as hc

from ._convolution import LastAxis, in_place, unscaled_ifft
from ._embedding import Embedding
from ._layout import Box, Group, even_runs

_BLOCK = 2**15  # complex values that are transformed together, within a core's own cache


class SlabConvolution:
    """Multiplies in three passes, none of which transforms mere padding.

    A rank's slab is a run of lines along the last axis. The first pass transforms those lines.
    The ranks then trade, so that each has whole planes, one for each of its frequencies. The second
    pass transforms a plane, multiplies it and transforms it back. After the reverse trade, the
    third undoes the first. The other two axes are padded only after the trade, to keep it small.

    Attributes
    ----------
    cells : slice
        This rank's slab.
    """

    def __init__(self, kernel: hc.Kernel, grid: hc.Grid, dtype: type, group: Group) -> None:
        box = Box.for_slabs(grid)
        embedding = Embedding.of(kernel, box, group)
        spectrum, half = embedding.spectrum(), embedding.padded[-1]
        self._shape, self._exchange = box.shape, group.exchange
        self._spectrum: np.ndarray = np.ascontiguousarray(np.moveaxis(spectrum, -1, 0), dtype)
        self._last = LastAxis(half, half * math.prod(spectrum.shape[:2]), dtype)
        rows, columns, width = box.shape
        self._lines, own = group.runs(rows * columns), group.own(rows * columns)
        self.cells = slice(min(own.start * width, grid.size), min(own.stop * width, grid.size))
        # _by_line has every frequency of this rank's lines, and _outgoing[i] is rank i's part of
        # it. _by_plane[i] has this rank's frequencies of the lines of rank i.
        self._by_line = np.empty((half, own.stop - own.start), self._last.dtype)
        self._outgoing = [self._by_line[run] for run in group.runs(half)]
        self._by_plane = [
            self._outgoing[i]
            if i == group.rank
            else np.empty((len(self._spectrum), run.stop - run.start), self._last.dtype)
            for i, run in enumerate(self._lines)
        ]

    def __call__(self, part: hc.Array) -> hc.Array:
        """Return this rank's slab of Q x, from its slab of x."""
        (half, count), width = self._by_line.shape, self._shape[-1]
        beyond = count * width - part.size  # the last line of a folded grid may be short
        slab = (np.pad(part, (0, beyond)) if beyond else part).reshape(count, width)
        result = np.empty(slab.shape)

        def forward(run: slice) -> None:
            lines = np.zeros((run.stop - run.start, half), self._last.dtype)
            self._last.forward(slab[run], lines)
            self._by_line[:, run] = lines.T

        def backward(run: slice) -> None:
            self._last.backward(self._by_line[:, run].T.copy(), result[run])

        _in_blocks(forward, count, half)
        self._exchange(self._outgoing, self._by_plane)
        _in_blocks(self._multiply, len(self._spectrum), math.prod(self._spectrum.shape[1:]))
        self._exchange(self._by_plane, self._outgoing)
        _in_blocks(backward, count, half)
        return result.reshape(-1)[: part.size]

    def _multiply(self, planes: slice) -> None:
        (rows, columns, _), spectrum = self._shape, self._spectrum[planes]
        values = np.concatenate([piece[planes] for piece in self._by_plane], axis=1)
        block = np.zeros(spectrum.shape, self._last.dtype)
        block[:, :rows, :columns] = values.reshape(-1, rows, columns)
        in_place(scipy.fft.fft, block[:, :rows], 2)
        in_place(scipy.fft.fft, block, 1)
        block *= spectrum
        in_place(unscaled_ifft, block, 1)
        in_place(unscaled_ifft, block[:, :rows], 2)
        kept = block[:, :rows, :columns].reshape(len(block), -1)
        for piece, run in zip(self._by_plane, self._lines, strict=True):
            piece[planes] = kept[:, run]


def _in_blocks(function: Callable[[slice], None], count: int, size: int) -> None:
    """Call `function` on runs that cover `count` items of `size` values each."""
    if count:
        hc.parallel_map(function, even_runs(count, min(count, 1 + count * size // _BLOCK)))
