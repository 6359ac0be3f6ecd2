"""Motion between the scene and its frames, held as affine maps."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc


def as_motion(value: ArrayLike) -> hc.Array:
    """Return shifts, shifts with angles, or affine maps as affine maps of shape (count, 2, 3)."""
    given = hc.as_array(value, "motion")
    if given.shape[1:] not in [(2,), (3,), (2, 3)] or not len(given):
        raise hc.InputError(
            f"motion has shape {given.shape}. For each frame give (down, right), "
            "(down, right, degrees) or a 2 x 3 affine map."
        )
    if given.ndim == 3:
        if (flat := np.abs(np.linalg.det(given[:, :, :2])) < 1e-12).any():
            raise hc.InputError(
                f"motion is singular at index {flat.argmax()}. Give a map that can be undone."
            )
        return given.copy()
    angle = np.radians(given[:, 2]) if given.shape[1] == 3 else np.zeros(len(given))
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, -sin, given[:, 0]], [sin, cos, given[:, 1]]]).transpose(2, 0, 1)


def source(motion: hc.Array, shape: Sequence[int], rows: hc.Array, columns: hc.Array) -> hc.Array:
    """Where in the scene the points `rows` x `columns` of one frame lie: (2, rows, columns).

    Both are in frame pixels from the top left corner, so the first pixel's centre is (0.5, 0.5).
    """
    centre = np.divide(shape, 2)
    back = np.linalg.inv(motion[:, :2])[:, :, None, None]
    y, x = rows - centre[0] - motion[0, 2], columns - centre[1] - motion[1, 2]
    return back[:, 0] * y[:, None] + back[:, 1] * x + centre[:, None, None]


def only_shifts(motion: hc.Array) -> bool:
    return bool((motion[:, :, :2] == np.eye(2)).all())
