"""Motion between the scene and its frames, held as 3 x 3 maps.

A map takes a point of the scene (down, right, 1), measured from the centre, to a multiple of
where it appears in a frame.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.ndimage as ndi
from numpy.typing import ArrayLike, NDArray

import hybrid_core as hc

#: The kinds of motion, each of which includes those before it, and the numbers that they take.
FREEDOMS = {"shift": 2, "rotation": 3, "zoom": 4, "affine": 6, "perspective": 8}

_SINGULAR = 1e-12  # a determinant that is 0 but for rounding; that of real motion is near 1


def as_motion(value: ArrayLike) -> hc.Array:
    """Return shifts, shifts with angles, affine maps or homographies as (count, 3, 3)."""
    given = hc.as_array(value, "motion")
    if given.shape[1:] not in [(2,), (3,), (2, 3), (3, 3)] or not len(given):
        raise hc.InputError(
            f"motion has shape {given.shape}. For each frame give (down, right), "
            "(down, right, degrees), a 2 x 3 affine map or a 3 x 3 homography."
        )
    maps = np.tile(np.eye(3), (len(given), 1, 1))
    if given.ndim == 2:
        angle = np.radians(given[:, 2]) if given.shape[1] == 3 else np.zeros(len(given))
        cos, sin = np.cos(angle), np.sin(angle)
        given = np.array([[cos, -sin, given[:, 0]], [sin, cos, given[:, 1]]]).transpose(2, 0, 1)
    maps[:, : given.shape[1]] = given
    scale = maps[:, 2, 2]
    if (
        flat := (np.abs(np.linalg.det(maps)) < _SINGULAR * np.abs(scale) ** 3) | (scale == 0)
    ).any():
        raise hc.InputError(
            f"motion is singular at index {flat.argmax()}. Give a map that can be undone."
        )
    return _scaled(maps)


def as_partial_motion(value: ArrayLike) -> tuple[hc.Array, np.ndarray]:
    """Return the maps of the frames whose motion holds no NaN, and a mask of those frames."""
    try:
        missing = np.isnan(np.asarray(value))
    except (TypeError, ValueError):  # not plain numbers: as_motion converts them, or says why not
        missing = np.zeros(())
    if missing.ndim < 2 or not missing.any():
        maps = as_motion(value)
        return maps, np.ones(len(maps), bool)
    given = ~missing.reshape(len(missing), -1).any(axis=1)
    if not given.any():
        raise hc.InputError("The motion of every frame is missing. Give some of it, or none.")
    return as_motion(np.asarray(value)[given]), given


def source(motion: hc.Array, shape: Sequence[int], rows: hc.Array, columns: hc.Array) -> hc.Array:
    """Where in the scene the points `rows` x `columns` of one frame lie: (2, rows, columns).

    Both are in frame pixels from the top left corner, so the first pixel's centre is (0.5, 0.5).
    """
    return _carried(motion, shape, rows[:, None], columns)


def pixel_sources(
    motion: hc.Array, shape: Sequence[int], chosen: NDArray[np.bool_] | None = None
) -> hc.Array:
    """Where in the scene the centres of a frame's pixels, or the `chosen`, lie: (2, pixels)."""
    rows, columns = np.ogrid[: shape[0], : shape[1]] if chosen is None else np.nonzero(chosen)
    return _carried(motion, shape, rows + 0.5, columns + 0.5).reshape(2, -1)


def _carried(motion: hc.Array, shape: Sequence[int], rows: Any, columns: Any) -> hc.Array:
    y, x = rows - shape[0] / 2, columns - shape[1] / 2
    down, right, depth = (a * y + b * x + c for a, b, c in np.linalg.inv(motion))
    return np.array([down / depth + shape[0] / 2, right / depth + shape[1] / 2])


def within(points: hc.Array, shape: Sequence[int]) -> NDArray[np.bool_]:
    """Which of the `points`, (2, count), lie on a frame."""
    half = np.reshape(shape, (2, 1)) / 2
    return np.asarray((np.abs(points - half) <= half).all(axis=0))


def resampled(
    image: hc.Array, motion: hc.Array, order: int, outside: float | None = None
) -> hc.Array:
    """An unmoved frame as it would look after `motion`, by splines of this `order`.

    Beyond its border it has the value `outside`, or else that of the nearest pixel.
    """
    points = pixel_sources(motion, image.shape)
    values = ndi.map_coordinates(image, points - 0.5, order=order, mode="nearest")
    if outside is not None:
        values[~within(points, image.shape)] = outside
    return np.reshape(values, image.shape)


def coverage(weights: hc.Array, motion: hc.Array) -> hc.Array:
    """For each pixel of an unmoved frame, the sum of the frames' `weights` there."""
    pairs = zip(weights, np.linalg.inv(motion), strict=True)
    return np.sum(hc.parallel_map(lambda pair: resampled(*pair, 0, outside=0.0), pairs), axis=0)


def corners(motion: hc.Array, shape: Sequence[int]) -> hc.Array:
    """Where in the scene the corners of one frame lie: (2, 2, 2)."""
    return source(motion, shape, *(np.array([0.0, n]) for n in shape))


def farthest_apart(first: hc.Array, second: hc.Array, shape: Sequence[int]) -> float:
    """The most pixels by which two maps differ at a corner of the frame."""
    return float(np.hypot(*(corners(first, shape) - corners(second, shape))).max())


def angles(motion: hc.Array) -> hc.Array:
    """The anticlockwise turn of each map, in degrees."""
    sine, cosine = motion[..., 1, 0] - motion[..., 0, 1], motion[..., 0, 0] + motion[..., 1, 1]
    return np.degrees(np.arctan2(sine, cosine))


def only_shifts(motion: hc.Array) -> bool:
    return bool((motion[:, :, :2] == np.eye(3, 2)).all())


def relative_to(motion: hc.Array, index: int) -> hc.Array:
    """The same motion, with frame `index` as the one that has not moved."""
    maps = _scaled(motion @ np.linalg.inv(motion[index]))
    maps[index] = np.eye(3)
    return maps


def enlarged(motion: hc.Array, by: float) -> hc.Array:
    """The same motion, for frames with `by` times as many pixels along each side."""
    return motion * np.outer([by, by, 1], [1 / by, 1 / by, 1])


def simplified(motion: hc.Array, freedoms: int) -> hc.Array:
    """One frame's shift, with its turn and its zoom if `freedoms` allows them."""
    plain = as_motion([np.append(motion[:2, 2], angles(motion) if freedoms > 2 else 0.0)])[0]
    plain[:2, :2] *= np.sqrt(abs(np.linalg.det(motion[:2, :2]))) if freedoms > 3 else 1
    return plain


def sensitivities(
    slopes: hc.Array, offsets: hc.Array, shape: Sequence[int], freedoms: int
) -> list[hc.Array]:
    """How the scene's values change with each freedom, for a pixel's move at the frame's rim.

    `slopes` is the gradient at the points that are read, and `offsets` their place from the centre.
    """
    (down, right), (y, x) = slopes, offsets / (max(shape) / 2)
    found = [down, right]
    if freedoms > 2:
        outward = down * y + right * x
        found += [right * y - down * x, outward]
        if freedoms > 4:
            found += [down * y - right * x, down * x + right * y, outward * y, outward * x]
    return found[:freedoms]


def nudged(motion: hc.Array, step: hc.Array, shape: Sequence[int]) -> hc.Array:
    """One frame's map after its view of the scene has moved by `step`; see `sensitivities`."""
    if len(step) == 2:
        return _scaled(motion @ as_motion([-step])[0])
    radius = max(shape) / 2
    down, right, turn, zoom, stretch, shear, *tilt = np.pad(step, (0, 8 - len(step))) / radius
    rates = [
        [zoom + stretch, shear - turn, down],
        [shear + turn, zoom - stretch, right],
        [-tilt[0], -tilt[1], 0],
    ]
    change = scipy.linalg.expm(-np.array(rates))
    if not any(tilt):
        change[2] = 0, 0, 1  # exactly
    return _scaled(motion @ enlarged(change, radius))


def _scaled(maps: hc.Array) -> hc.Array:
    return maps / maps[..., 2:, 2:]
