"""A circular convolution of a zero-padded array that never transforms the padding."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

import hybrid_core as hc

_BLOCK_BYTES = 2**20  # a block and its transform stay in a core's own cache
_THREADED_CELLS = 400_000  # of the padded grid; below this, threads cost more than they save
_MOST_KEPT = 2**27  # bytes in a buffer that outlives the product

_buffers = threading.local()


class Convolution:
    """Multiplies by a real spectrum, in three passes over blocks that threads share.

    The first pass transforms every axis but axis 0, for the rows that hold data. The second
    transforms axis 0, multiplies, and transforms back, while the block is in cache. The third
    undoes the first, for the rows that are kept.
    """

    def __init__(
        self, shape: tuple[int, ...], padded: tuple[int, ...], spectrum: hc.Array, dtype: type
    ) -> None:
        # A line is treated as one row, so that there is always an axis 0 and a last axis.
        self._shape = (1, *shape) if len(shape) == 1 else shape
        self._padded = (1, *padded) if len(shape) == 1 else padded
        self._real, self._complex = dtype, np.result_type(dtype, np.complex64)
        # NumPy's rfft stays in single precision only if it is asked to scale, which this undoes.
        spectrum = spectrum.reshape(self._padded[0], -1) * padded[-1]
        self._lines = spectrum.shape[1]
        values = _BLOCK_BYTES // self._complex.itemsize
        self._row_blocks = _slices(self._shape[0], max(1, values // self._lines))
        self._line_blocks: list[tuple[slice, np.ndarray]] = [
            (lines, np.ascontiguousarray(spectrum[:, lines].T, dtype))
            for lines in _slices(self._lines, max(8, values // self._padded[0]))
        ]
        self._threaded = math.prod(padded) >= _THREADED_CELLS

    def __call__(self, x: hc.Array) -> hc.Array:
        shape, padded = self._shape, self._padded
        x, result = x.reshape(shape), np.empty(shape)
        half = padded[-1] // 2 + 1
        work = _scratch("work", (shape[0], *padded[1:-1], half), self._complex)
        by_line = work.reshape(shape[0], -1).T
        filled = (slice(None), *map(slice, shape[1:-1]))  # the part of a block that holds data

        def forward(rows: slice) -> None:
            block = work[rows]
            wide = _scratch("block", (len(block), *shape[1:-1], padded[-1]), self._real)
            wide[..., : shape[-1]], wide[..., shape[-1] :] = x[rows], 0
            np.fft.rfft(wide, out=block[filled], norm="forward")
            if len(shape) == 3:
                block[:, shape[1] :] = 0
                _in_place(scipy.fft.fft, block, 1)

        def multiply(task: tuple[slice, hc.Array]) -> None:
            lines, spectrum = task
            block = _scratch("block", spectrum.shape, self._complex)
            block[:, : shape[0]], block[:, shape[0] :] = by_line[lines], 0
            _in_place(scipy.fft.fft, block, 1)
            block *= spectrum
            _in_place(scipy.fft.ifft, block, 1)
            by_line[lines] = block[:, : shape[0]]

        def backward(rows: slice) -> None:
            block = work[rows]
            if len(shape) == 3:
                _in_place(scipy.fft.ifft, block, 1)
            wide = _scratch("block", (len(block), *shape[1:-1], padded[-1]), self._real)
            np.fft.irfft(block[filled], padded[-1], out=wide)
            result[rows] = wide[..., : shape[-1]]

        self._each(forward, self._row_blocks)
        self._each(multiply, self._line_blocks)
        self._each(backward, self._row_blocks)
        return result.reshape(-1)

    def _each(self, function: Callable[[Any], None], tasks: list[Any]) -> None:
        if self._threaded:
            hc.parallel_map(function, tasks)
        else:
            for task in tasks:
                function(task)


def _slices(total: int, most: int) -> list[slice]:
    """Blocks of nearly equal size, at most `most`, that cover range(total)."""
    size = math.ceil(total / math.ceil(total / most))
    return [slice(first, first + size) for first in range(0, total, size)]


def _in_place(transform: Callable[..., Any], block: np.ndarray, axis: int) -> None:
    transformed = transform(block, axis=axis, overwrite_x=True)
    if not np.may_share_memory(transformed, block):  # SciPy's own backend always works in place
        block[...] = transformed


def _scratch(name: str, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """This thread's reusable buffer. Fresh memory costs page faults, which stall every thread."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = getattr(_buffers, name, None)
    if buffer is None or buffer.size < size:
        buffer = np.empty(size, np.uint8)
        if size <= _MOST_KEPT:
            setattr(_buffers, name, buffer)
    return buffer[:size].view(dtype).reshape(shape)
