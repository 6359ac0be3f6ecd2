"""Arrays that start on a cache line, as the kernels' vectors must."""

import math
import threading

import numpy as np
from numpy.typing import DTypeLike

_LINE = 64  # bytes
_MOST_KEPT = 2**27  # bytes in a buffer that outlives its use

_buffers = threading.local()


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """A new array of zeros."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _LINE, np.uint8)
    first = -raw.ctypes.data % _LINE
    return raw[first : first + size].view(dtype).reshape(shape)


def scratch(name: str, size: int) -> np.ndarray:
    """This thread's reusable buffer of at least `size` bytes. Fresh memory costs page faults."""
    buffer = getattr(_buffers, name, None)
    if buffer is None or buffer.size < size:
        buffer = aligned((size,), np.uint8)
        if size <= _MOST_KEPT:
            setattr(_buffers, name, buffer)
    return buffer
