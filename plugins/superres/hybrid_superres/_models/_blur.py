"""A picture that is blurred alike everywhere."""

import math
from collections.abc import Sequence

import attrs
import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

import hybrid_core as hc


@attrs.frozen(init=False, eq=False, repr=False)
class Blur(hc.ForwardModel):
    """The picture that a camera takes of a scene: its convolution with a point spread function.

    The scene goes on beyond the border, so the unknowns include all that is blurred into the
    picture from outside. Nothing is assumed to be zero, mirrored or periodic there.

    Parameters
    ----------
    picture_shape : tuple of int
        The rows and columns of the picture, or the planes, rows and columns of a stack.
    psf : array_like
        The picture of one point of light, with as many axes. It is scaled to sum to 1.
    centre : tuple of int, optional
        The index in `psf` at which that point truly lies, counted from 0. The default is the
        middle, such as ``(rows // 2, columns // 2)``.

    Attributes
    ----------
    grid : Grid
        The cells of the scene, in pixels. The picture has its top left corner at (0, 0).
    psf : ndarray
        The scaled point spread function, without any border of zeros.
    centre : tuple of int
        The centre within that.

    Examples
    --------
    >>> blur = Blur((1, 3), [[1, 1, 2]])
    >>> blur.apply(np.array([0.0, 0, 4, 0, 8])).round(12)
    array([1., 1., 4.])
    """

    picture_shape: tuple[int, ...]
    psf: hc.Array
    centre: tuple[int, ...]
    grid: hc.Grid
    _padded: tuple[int, ...]
    _spectra: tuple[np.ndarray, np.ndarray]  # of A and of its transpose

    def __init__(
        self, picture_shape: Sequence[int], psf: ArrayLike, centre: Sequence[int] | None = None
    ) -> None:
        if np.shape(picture_shape) not in ((2,), (3,)):
            raise hc.InputError(
                f"picture_shape is {picture_shape!r}. Give (rows, columns) or (planes, rows, "
                "columns)."
            )
        shape = tuple(hc.as_count(n, "Each entry of picture_shape") for n in picture_shape)
        weights, middle = _trimmed(scaled(psf, len(shape)), centre)
        reach = np.subtract(weights.shape, 1)
        grid = hc.Grid((shape + reach).tolist(), origin=middle - reach)
        padded = tuple(scipy.fft.next_fast_len(n, real=True) for n in grid.shape)
        # With the last entry at the origin, the picture is the top left of a cyclic convolution.
        cyclic = np.pad(weights, [(0, n - k) for n, k in zip(padded, weights.shape, strict=True)])
        spectrum = scipy.fft.rfftn(np.roll(cyclic, -reach, range(len(shape))))
        spectra = spectrum, spectrum.conj()
        self.__attrs_init__(shape, weights, tuple(middle.tolist()), grid, padded, spectra)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of data and unknowns."""
        return math.prod(self.picture_shape), self.grid.size

    @property
    def data_shape(self) -> tuple[int, ...]:
        """The shape of the picture."""
        return self.picture_shape

    def apply(self, s: hc.Array) -> hc.Array:
        """Return the picture of the scene `s`."""
        return self._filtered(s.reshape(self.grid.shape), self.picture_shape, adjoint=False)

    def adjoint(self, r: hc.Array) -> hc.Array:
        """Return A' r."""
        return self._filtered(r.reshape(self.picture_shape), self.grid.shape, adjoint=True)

    def crop(self, solution: ArrayLike) -> hc.Array:
        """Return the part of a solution that the picture covers, in the picture's shape."""
        scene = hc.as_vector(solution, "solution", self.grid.size).reshape(self.grid.shape)
        spans = zip(self.grid.origin, self.picture_shape, strict=True)
        return scene[tuple(slice(round(-low), round(-low) + n) for low, n in spans)]

    def _filtered(self, image: hc.Array, shape: tuple[int, ...], adjoint: bool) -> hc.Array:
        spectrum = scipy.fft.rfftn(image, self._padded, workers=hc.get_threads())
        spectrum *= self._spectra[adjoint]
        # Axis by axis, the transform works in place.
        *others, last = range(len(shape))
        spectrum = scipy.fft.ifftn(
            spectrum, axes=others, overwrite_x=True, workers=hc.get_threads()
        )
        kept = spectrum[tuple(map(slice, shape[:last]))]
        whole = scipy.fft.irfft(kept, self._padded[last], workers=hc.get_threads())
        return np.asarray(whole[..., : shape[last]].ravel())

    def __repr__(self) -> str:
        picture, psf = (" x ".join(map(str, x)) for x in (self.picture_shape, self.psf.shape))
        return f"Blur({picture}, psf of {psf})"


def extended(picture: hc.Array, blur: Blur) -> hc.Array:
    """The flat scene that shows `picture`, and goes on as its border does."""
    spans = zip(blur.grid.bounds, picture.shape, strict=True)
    return np.pad(picture, [(round(-a), round(b) - n) for (a, b), n in spans], "edge").ravel()


def scaled(psf: ArrayLike, axes: int) -> hc.Array:
    """A point spread function with so many `axes`, checked and with a sum of 1."""
    weights = hc.as_array(psf, "psf")
    if weights.ndim != axes:
        wanted = "(planes, rows, columns)" if axes == 3 else "(rows, columns)"
        raise hc.InputError(f"The point spread function has shape {weights.shape}. Give {wanted}.")
    if not weights.sum() > np.abs(weights).sum() / 2**20:
        raise hc.InputError(
            f"The point spread function sums to {weights.sum():.3g}. Give the light of one point, "
            "on a ground of 0."
        )
    return np.asarray(weights / weights.sum())


def centre_of(psf: hc.Array, centre: Sequence[int] | None) -> np.ndarray:
    """The index of the `centre` of a point spread function, checked."""
    given = np.floor_divide(psf.shape, 2) if centre is None else hc.as_array(centre, "centre")
    whole = given.shape == (psf.ndim,) and not (given % 1).any()
    if not whole or (given < 0).any() or (given >= psf.shape).any():
        raise hc.InputError(
            f"The centre is {centre!r}. Give a whole index along each axis of the point spread "
            f"function, whose shape is {psf.shape}, counted from 0."
        )
    return given.astype(int)


def _trimmed(psf: hc.Array, centre: Sequence[int] | None) -> tuple[hc.Array, np.ndarray]:
    """The least block that holds the centre and all that is not zero, and the centre within it."""
    cells = np.vstack([np.argwhere(psf), centre_of(psf, centre)])
    low, high = cells.min(axis=0), cells.max(axis=0) + 1
    return psf[tuple(map(slice, low, high))], cells[-1] - low
