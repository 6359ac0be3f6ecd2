"""Convolutions of a zero-padded grid, by spectra that can be combined entry by entry."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft

import hybrid_core as hc
from hybrid_native import Convolution, variant

_SHORTEST_LINE = 8  # cells along the last axis; with fewer, most lanes of a vector would be idle


class Torus:
    """A periodic grid that holds one of this `shape`, and the share `margin` more along each axis.

    A table of lags has an odd length along each axis, with the lag 0 in the middle. Spectra are
    laid out as the transform in use likes, so only sums, products and the like mean anything.
    """

    def __init__(self, shape: Sequence[int], margin: float, dtype: type = np.float64) -> None:
        self.shape, self._dtype = tuple(shape), dtype
        self.padded = tuple(
            1 if n == 1 else 2 * scipy.fft.next_fast_len(math.ceil(n * (1 + margin) / 2), True)
            for n in shape
        )
        self._kernel: Convolution | None = None
        if variant() != "plain" and len(shape) > 1 and shape[-1] >= _SHORTEST_LINE:
            *across, along = _three(self.padded)
            self._kernel = Convolution(_three(self.shape), (*across, along // 2), dtype)

    def spectrum(self, lags: hc.Array) -> hc.Array:
        """The spectrum of a table of `lags` that is the same at opposite lags."""
        workers = hc.get_threads()
        for axis, length in enumerate(self.padded):
            folded = self._kernel is not None and axis == lags.ndim - 1
            lags = _wrapped(lags, axis, length, -1.0 if folded else 1.0)
        if self._kernel is None:
            return np.array(scipy.fft.rfftn(lags, workers=workers).real)
        # The compiled kernel takes the last axis by the right-angle transform.
        low, high = np.split(lags.reshape(_three(self.padded)), 2, axis=-1)
        twist = np.exp(0.5j * np.pi * np.arange(low.shape[-1]) / low.shape[-1])
        values = scipy.fft.fftn((low + 1j * high) * twist, overwrite_x=True, workers=workers).real
        return self._kernel.arranged(values.take(self._kernel.frequencies, axis=-1)) * low.size

    def filter(self, spectrum: hc.Array) -> Callable[[hc.Array], hc.Array]:
        """The convolution by `spectrum`, of flat vectors."""
        if self._kernel is None:
            return functools.partial(self._plain, spectrum)
        room = self._kernel.empty(1, spectrum.size // (2 * self._kernel.lanes) + 1)
        laid = room.ravel()[: spectrum.size].reshape(spectrum.shape)
        np.multiply(spectrum, 2 / math.prod(self.padded), out=laid)
        return functools.partial(self._kernel, spectrum=laid)

    def _plain(self, spectrum: hc.Array, x: hc.Array) -> hc.Array:
        workers = hc.get_threads()
        values = scipy.fft.rfftn(x.reshape(self.shape), self.padded, workers=workers) * spectrum
        whole = scipy.fft.irfftn(values, self.padded, overwrite_x=True, workers=workers)
        return np.asarray(whole[tuple(map(slice, self.shape))].ravel())


def separable(lines: Sequence[hc.Array]) -> hc.Array:
    """The product of one of `lines` along each axis."""
    return functools.reduce(np.multiply.outer, lines)


def autocorrelation(x: hc.Array) -> hc.Array:
    """The table of lags of sum x_i x_(i + lag)."""
    return convolved(x, np.flip(x))


def convolved(x: hc.Array, y: hc.Array) -> hc.Array:
    """The whole convolution of two arrays."""
    shape = np.add(x.shape, y.shape) - 1
    padded, workers = [scipy.fft.next_fast_len(n, True) for n in shape], hc.get_threads()
    first, second = (scipy.fft.rfftn(each, padded, workers=workers) for each in (x, y))
    return np.asarray(scipy.fft.irfftn(first * second, padded, workers=workers))[
        tuple(map(slice, shape))
    ]


def middle(lags: hc.Array, shape: Sequence[int]) -> hc.Array:
    """The lags that a grid of this `shape` has."""
    pairs = zip(lags.shape, shape, strict=True)
    return lags[tuple(slice(count // 2 - n + 1, count // 2 + n) for count, n in pairs)]


def _three(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (shape[0], 1, shape[1]) if len(shape) == 2 else shape


def _wrapped(lags: hc.Array, axis: int, length: int, sign: float) -> hc.Array:
    """Wind one axis round a circle of `length`, on which each turn multiplies by `sign`."""
    reach = lags.shape[axis] // 2
    wound = np.zeros((*lags.shape[:axis], length, *lags.shape[axis + 1 :]))
    source, target = np.moveaxis(lags, axis, 0), np.moveaxis(wound, axis, 0)
    target[: reach + 1] = source[reach:]
    target[length - reach :] += sign * source[:reach]
    return wound
