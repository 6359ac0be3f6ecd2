"""Low-resolution frames of one scene."""

import copy
import numbers
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

import hybrid_core as hc

from ._motion import as_motion, corners, only_shifts, source
from ._sampling import bilinear, box, centre, convolution, gaussian, restriction

_ENTRY_BYTES = 24  # a value and an index of the sparse matrix, held twice while it is stacked
_CELL_BYTES = 100  # a dozen vectors, which even the shortest solve needs
_SPILT = 1e-6  # of a pixel's light; only rounding loses so little
_UPRIGHT = 0.1  # a turn in radians, or a zoom, that changes a footprint too little to matter


@attrs.frozen(init=False, eq=False, repr=False)
class Frames(hc.ForwardModel):
    """The frames that a camera takes of one scene, from a finer image of it.

    For each frame the image is blurred, moved by bilinear interpolation, and averaged over
    blocks of `factor` x `factor` cells. The data are the frames one after another, each in C
    order. Axis 0 points down, axis 1 to the right, and lengths are in frame pixels.

    Parameters
    ----------
    frame_shape : (int, int)
        The rows and columns of one frame.
    motion : array_like
        How the picture has moved in each frame, in one of four forms. (count, 2): a shift
        down and to the right. (count, 3): that shift, after an anticlockwise turn in degrees
        about the centre. (count, 2, 3): maps ``[L | t]``, under which the point ``p`` from the
        centre appears at ``L @ p + t``. (count, 3, 3): homographies, which are such maps with a
        last row ``[v | 1]``; the point then appears at ``(L @ p + t) / (v @ p + 1)``.
    factor : int
        Cells of the image to one pixel of a frame, along each axis.
    blur : float
        The standard deviation of the camera's Gaussian blur, which is in addition to the
        average over a pixel.
    footprint : float, optional
        The side of the square over which a pixel gathers light: 0 for a point, and 1 for its whole
        area, which is the default. If it is given, and no frame is turned or zoomed by more than a
        tenth, one square serves all frames, which makes products several times cheaper.
    extend : bool
        Enlarge the image to hold everything that any frame sees, as real frames need. Otherwise
        it covers one unmoved frame, and the scene is taken as zero outside it.
    margin : float, optional
        With `extend`, hold only what lies within this many pixels of an unmoved frame.

    Attributes
    ----------
    grid : Grid
        The cells of the image. An unmoved frame has its top left corner at (0, 0).
    motion : ndarray
        The affine maps, of shape (count, 2, 3), or (count, 3, 3) if any has perspective.

    Examples
    --------
    >>> frames = Frames((1, 2), [[0, 0], [0, 0.5]], factor=2)
    >>> frames.apply(np.array([[0.0, 2, 4, 6], [0, 2, 4, 6]]).ravel())
    array([1., 5., 0., 3.])
    """

    frame_shape: tuple[int, int]
    motion: hc.Array
    factor: int
    blur: float
    footprint: float
    grid: hc.Grid
    # A = sampling (filters[0] kron filters[1]): what all frames share is done once.
    _filters: tuple[Any, Any]
    _sampling: hc.MatrixModel

    def __init__(
        self,
        frame_shape: Sequence[int],
        motion: ArrayLike,
        factor: int,
        *,
        blur: float = 0.0,
        footprint: float | None = None,
        extend: bool = False,
        margin: float | None = None,
    ) -> None:
        if np.shape(frame_shape) != (2,):
            raise hc.InputError(f"frame_shape is {frame_shape!r}. Give (rows, columns).")
        rows, columns = (hc.as_count(n, "Each entry of frame_shape") for n in frame_shape)
        shape, motion, factor = (rows, columns), as_motion(motion), hc.as_count(factor, "factor")
        if not isinstance(blur, numbers.Real) or not 0 <= blur <= max(shape):
            raise hc.InputError(f"blur must lie between 0 and the size of a frame, not {blur!r}.")
        side = 1.0 if footprint is None else footprint
        if not isinstance(side, numbers.Real) or not 0 <= side <= 1:
            raise hc.InputError(f"footprint must lie between 0 and 1, not {footprint!r}.")
        if margin is not None:
            margin = hc.as_positive(margin, "margin")
        depth = np.linalg.inv(motion)[:, 2]
        if (np.abs(depth[:, :2]) @ shape / 2 >= np.abs(depth[:, 2])).any():
            raise hc.InputError("A frame reaches the horizon of its map. Check the motion.")
        taps = gaussian(blur * factor)
        grid = _grid(shape, motion, factor, len(taps) // 2 if extend else None, margin)
        # The average over a pixel commutes with a shift, and then joins the shared filter.
        upright = footprint is not None and np.abs(motion[:, :2, :2] - np.eye(2)).max() < _UPRIGHT
        fine = 1 if only_shifts(motion) or upright or not side else factor
        check_memory(len(motion) * rows * columns, 2 if fine == 1 else factor + 2, grid)
        if fine == 1:
            zoom = np.sqrt(np.abs(np.linalg.det(motion[:, :2, :2]))).mean() if upright else 1.0
            taps = np.convolve(taps, box(side / round(zoom, 3), factor))
        filters = convolution(taps, grid.shape[0]), convolution(taps, grid.shape[1])
        filtered = filters[0].shape[0], filters[1].shape[0]
        first = np.reshape(grid.origin, (2, 1, 1)) + (1 - len(taps) / 2) / factor
        inner = 0.5 + side * ((np.arange(fine) + 0.5) / fine - 0.5)
        centres = [np.add.outer(np.arange(n), inner).ravel() for n in shape]
        average = restriction(shape, fine)
        blocks = [
            average @ bilinear((source(one, shape, *centres) - first) * factor, filtered)
            for one in motion
        ]
        sampling = hc.MatrixModel(scipy.sparse.vstack(blocks, format="csr"))
        motion = motion if motion[:, 2, :2].any() else motion[:, :2]
        self.__attrs_init__(
            shape, motion, factor, float(blur), float(side), grid, filters, sampling
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of data and unknowns."""
        return self._sampling.shape[0], self.grid.size

    @property
    def matrix(self) -> Any:
        """A as a new sparse matrix. Products do not use it, and with blur it is large."""
        return self._sampling.matrix @ scipy.sparse.kron(*self._filters, format="csr")

    def apply(self, s: hc.Array) -> hc.Array:
        """Return the frames of the image `s`."""
        return self._sampling.apply(_separable(*self._filters, s))

    def adjoint(self, r: hc.Array) -> hc.Array:
        """Return A' r."""
        down, across = self._filters
        return _separable(down.T, across.T, self._sampling.adjoint(r))

    def crop(self, solution: ArrayLike) -> hc.Array:
        """Return the part of a solution that an unmoved frame covers, as a 2-D image."""
        image = hc.as_vector(solution, "solution", self.grid.size).reshape(self.grid.shape)
        top, left = (round(-low * self.factor) for low in self.grid.origin)
        rows, columns = (n * self.factor for n in self.frame_shape)
        return image[top : top + rows, left : left + columns]

    def __repr__(self) -> str:
        rows, columns = self.frame_shape
        return (
            f"Frames({len(self.motion)} of {rows} x {columns}, factor={self.factor}, "
            f"blur={self.blur:g}{f', footprint={self.footprint:g}' * (self.footprint != 1)})"
        )


def covered(frames: Frames) -> NDArray[np.bool_]:
    """The pixels, of shape (count, rows, columns), that take all their light from the grid."""
    light = frames.apply(np.ones(frames.grid.size))
    return light.reshape(-1, *frames.frame_shape) > 1 - _SPILT


def points_of(frames: Frames) -> hc.ForwardModel:
    """The model that reads the same grid at the centre of each pixel, with no blur."""
    points = copy.copy(frames)
    filters = tuple(
        convolution(centre(n - size + 1), size) for n, size in (f.shape for f in frames._filters)
    )
    object.__setattr__(points, "_filters", filters)
    return points


def _separable(down: Any, across: Any, flat: hc.Array) -> hc.Array:
    """(down kron across) times `flat`."""
    return (down @ (across @ flat.reshape(down.shape[1], -1).T).T).ravel()


def _grid(
    shape: tuple[int, int], motion: hc.Array, factor: int, reach: int | None, margin: float | None
) -> hc.Grid:
    """The cells of an unmoved frame, and with a `reach` all that lie that near to any frame."""
    low, high = np.zeros(2), np.multiply(shape, factor)
    if reach is not None:
        seen = np.array([corners(one, shape) for one in motion]) * factor
        if margin is not None:
            seen = seen.clip(-margin * factor, high[:, None, None] + margin * factor)
        spare = reach + (not only_shifts(motion))
        low = np.minimum(low, np.floor(seen.min(axis=(0, 2, 3))) - spare)
        high = np.maximum(high, np.ceil(seen.max(axis=(0, 2, 3))) + spare)
    return hc.Grid((high - low).tolist(), spacing=1 / factor, origin=low / factor)


def check_memory(data: int, reach: int, grid: hc.Grid) -> None:
    needed = _ENTRY_BYTES * data * reach**2 + _CELL_BYTES * grid.size
    if needed > hc.usable_memory():
        raise hc.InputError(
            f"An image of {grid.shape[0]} x {grid.shape[1]} cells from {data} pixels needs "
            f"{needed / 2**30:.3g} GiB, more than there is. Crop the frames, use fewer, lower "
            "the factor, or check that the motion is in pixels."
        )
