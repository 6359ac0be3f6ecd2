"""The plain path: a convolution by SciPy's transforms that never transforms mere padding."""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

import hybrid_core as hc

# Values in a block. One thread is quickest on blocks that stay in its own cache. Several are
# quickest on larger ones, since they take turns at the interpreter's lock between operations.
_LEAST_BLOCK, _MOST_ALONE, _MOST_SHARED = 2**14, 2**16, 2**17
_THREADED_VALUES = 120_000  # in the spectrum; below this, threads cost more than they save
_MOST_KEPT = 2**27  # bytes in a buffer that outlives the product

_buffers = threading.local()
unscaled_ifft = functools.partial(scipy.fft.ifft, norm="forward")


def twist(padded: int) -> np.ndarray:
    """The factors that turn a real line of even length `padded` into a complex one of half that.

    The FFT of ``(low half + i * high half) * twist`` is the line's transform at the frequencies
    (4 k - 1) pi / padded. Products of such transforms give a convolution that wraps round with a
    change of sign, which padding hides as it does any wrapping. This "right-angle" convolution
    (Crandall and Fagin 1994) is quicker than a real FFT, and works in place.
    """
    return np.exp(1j * np.pi * np.arange(padded // 2) / padded)


class LastAxis:
    """The transform that `twist` describes, of real lines to `half` frequencies and back.

    The way back divides by `scale`, so that the inverse transforms of other axes need not.
    """

    def __init__(self, half: int, scale: int, dtype: type) -> None:
        self.dtype = np.result_type(dtype, np.complex64)
        self._twist = twist(2 * half).astype(self.dtype)
        self._untwist = self._twist.conj() / scale

    def forward(self, x: hc.Array, lines: np.ndarray) -> None:
        """Transform `x` into `lines`, which must be zero."""
        low, high = self._halves(x)
        lines.real[..., :low], lines.imag[..., :high] = x[..., :low], x[..., low:]
        lines *= self._twist
        in_place(scipy.fft.fft, lines, -1)

    def backward(self, lines: np.ndarray, out: hc.Array) -> None:
        """Transform `lines`, which are overwritten, back into `out`."""
        low, high = self._halves(out)
        in_place(unscaled_ifft, lines, -1)
        lines *= self._untwist
        out[..., :low], out[..., low:] = lines.real[..., :low], lines.imag[..., :high]

    def _halves(self, x: hc.Array) -> tuple[int, int]:
        """The data in each half of a padded line."""
        low = min(x.shape[-1], len(self._twist))
        return low, x.shape[-1] - low


class Convolution:
    """Multiplies by a real spectrum, in three passes over blocks that threads share.

    The first pass transforms every axis but axis 0, for the rows that hold data. The second
    transforms axis 0, multiplies, and transforms back, while the block is in cache. The third
    undoes the first, for the rows that are kept. The last axis is folded as `twist` describes.
    """

    def __init__(self, shape: tuple[int, ...], spectrum: hc.Array, dtype: type) -> None:
        if len(shape) == 1:  # a line is one row, so that there is always an axis 0 and a last axis
            shape, spectrum = (1, *shape), spectrum[None]
        self._shape, self._padded = shape, spectrum.shape
        self._last = LastAxis(spectrum.shape[-1], spectrum.size, dtype)
        threads = hc.get_threads()
        self._threaded = threads > 1 and spectrum.size >= _THREADED_VALUES
        blocks, most = (2 * threads, _MOST_SHARED) if self._threaded else (8, _MOST_ALONE)
        values = min(max(spectrum.size // blocks, _LEAST_BLOCK), most)
        spectrum = spectrum.reshape(len(spectrum), -1)
        lines = spectrum.shape[1]
        self._row_blocks = _slices(shape[0], max(1, values // lines))
        self._line_blocks: list[tuple[slice, np.ndarray]] = [
            (part, np.ascontiguousarray(spectrum[:, part].T, dtype))
            for part in _slices(lines, max(16, values // len(spectrum)))
        ]

    def __call__(self, x: hc.Array) -> hc.Array:
        shape = self._shape
        x, result = x.reshape(shape), np.empty(shape)
        work = _scratch("work", (shape[0], *self._padded[1:]), self._last.dtype)
        by_line = work.reshape(shape[0], -1).T
        filled = (slice(None), *map(slice, shape[1:-1]))  # the part of a block that holds data

        def forward(rows: slice) -> None:
            block = work[rows]
            block[...] = 0
            self._last.forward(x[rows], block[filled])
            if len(shape) == 3:
                in_place(scipy.fft.fft, block, 1)

        def multiply(task: tuple[slice, hc.Array]) -> None:
            lines, spectrum = task
            block = _scratch("block", spectrum.shape, self._last.dtype)
            block[:, : shape[0]], block[:, shape[0] :] = by_line[lines], 0
            in_place(scipy.fft.fft, block, 1)
            block *= spectrum
            in_place(unscaled_ifft, block, 1)
            by_line[lines] = block[:, : shape[0]]

        def backward(rows: slice) -> None:
            block = work[rows]
            if len(shape) == 3:
                in_place(unscaled_ifft, block, 1)
            self._last.backward(block[filled], result[rows])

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
    count = math.ceil(total / most)
    size = math.ceil(total / (count + count % 2 * (count > 1)))  # an even count shares out better
    return [slice(first, first + size) for first in range(0, total, size)]


def in_place(transform: Callable[..., Any], block: np.ndarray, axis: int) -> None:
    if block.shape[axis] == 1:
        return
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
