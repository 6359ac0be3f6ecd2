"""Motion between the scene and its frames, held as affine maps."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc

_SINGULAR = 1e-12  # a determinant that is 0 but for rounding; that of real motion is near 1


def as_motion(value: ArrayLike) -> hc.Array:
    """Return shifts, shifts with angles, or affine maps as affine maps of shape (count, 2, 3)."""
    given = hc.as_array(value, "motion")
    if given.shape[1:] not in [(2,), (3,), (2, 3)] or not len(given):
        raise hc.InputError(
            f"motion has shape {given.shape}. For each frame give (down, right), "
            "(down, right, degrees) or a 2 x 3 affine map."
        )
    if given.ndim == 3:
        if (flat := np.abs(np.linalg.det(given[:, :, :2])) < _SINGULAR).any():
            raise hc.InputError(
                f"motion is singular at index {flat.argmax()}. Give a map that can be undone."
            )
        return given.copy()
    angle = np.radians(given[:, 2]) if given.shape[1] == 3 else np.zeros(len(given))
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, -sin, given[:, 0]], [sin, cos, given[:, 1]]]).transpose(2, 0, 1)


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
    centre = np.divide(shape, 2)
    back = np.linalg.inv(motion[:, :2])[:, :, None, None]
    y, x = rows - centre[0] - motion[0, 2], columns - centre[1] - motion[1, 2]
    return back[:, 0] * y[:, None] + back[:, 1] * x + centre[:, None, None]


def pixel_sources(motion: hc.Array, shape: Sequence[int]) -> hc.Array:
    """Where in the scene the centres of one frame's pixels lie: (2, pixels)."""
    return source(motion, shape, *(np.arange(0.5, n, dtype=np.float64) for n in shape)).reshape(
        2, -1
    )


def angles(motion: hc.Array) -> hc.Array:
    """The anticlockwise turn of each map, in degrees."""
    sine, cosine = motion[..., 1, 0] - motion[..., 0, 1], motion[..., 0, 0] + motion[..., 1, 1]
    return np.degrees(np.arctan2(sine, cosine))


def only_shifts(motion: hc.Array) -> bool:
    return bool((motion[:, :, :2] == np.eye(2)).all())


def relative_to(motion: hc.Array, index: int) -> hc.Array:
    """The same motion, with frame `index` as the one that has not moved."""
    linear = motion[:, :, :2] @ np.linalg.inv(motion[index, :, :2])
    linear[index] = np.eye(2)
    shift = motion[:, :, 2] - linear @ motion[index, :, 2]
    return np.concatenate([linear, shift[:, :, None]], axis=2)


def nudged(motion: hc.Array, step: hc.Array) -> hc.Array:
    """One frame's map after its view of the scene has moved by `step`; see `sensitivities`."""
    turn = as_motion([[0, 0, np.degrees(step[2]) if len(step) > 2 else 0]])[0, :, :2]
    linear = motion[:, :2] @ turn.T
    return np.column_stack([linear, motion[:, 2] - linear @ step[:2]])


def sensitivities(slopes: hc.Array, offsets: hc.Array, rotation: bool) -> list[hc.Array]:
    """How the scene's values change as the points read move down, right and round (radians).

    `slopes` is the gradient at those points, and `offsets` their place from the centre.
    """
    turn = [slopes[1] * offsets[0] - slopes[0] * offsets[1]] if rotation else []
    return [slopes[0], slopes[1], *turn]
