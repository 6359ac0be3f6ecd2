"""What registration finds out about a stack of frames."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

import hybrid_core as hc

from .._models._light import Recording, with_gaps
from .._models._motion import angles, as_motion

MOST_CHANNELS = 4  # a longer last axis is more likely the columns of a misshapen stack
_LEAST_SIDE = 4  # pixels; slopes and bends need neighbours


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Alignment:
    """How each frame lies and how well it fits. `register` returns it.

    Every array has an entry for each frame given. Those of a frame that was left out mean little.

    Attributes
    ----------
    motion : ndarray
        Affine maps of shape (count, 2, 3). They are all of the motion unless it has perspective.
    origin : int
        The frame that has not moved: the reference frame, unless that could not be placed.
    gain, offset : ndarray
        Of shape (count, channels). A frame is ``gain * scene + offset``, and the frame `anchor`
        has the scene's brightness.
    misfit : ndarray
        The RMS difference of each frame from what all of them show together.
    noise : float
        A rough standard deviation of the noise in a typical frame.
    edge_width : float
        The Gaussian blur of the strongest edges, in frame pixels: the camera's and the scene's
        own together.
    left_out : dict
        The index of each frame that is not to be used, and the reason.
    kind : str
        The kind of motion: "shift", "rotation", "zoom", "affine" or "perspective", or "given".
    perspective : ndarray or None
        The last row of each of the `maps`, of shape (count, 3).
    used : ndarray or None
        Of shape (count, rows, columns). It is false at hot or stuck pixels, and where a
        frame shows something other than the frame `anchor` does.
    weights : ndarray or None
        Of that shape too: how much each pixel counts, from 0 to 1. Those `used` have over a half.
    """

    motion: hc.Array
    origin: int
    gain: hc.Array
    offset: hc.Array
    misfit: hc.Array
    noise: float
    edge_width: float
    left_out: dict[int, str]
    kind: str = "given"
    perspective: hc.Array | None = None
    used: NDArray[np.bool_] | None = None
    weights: hc.Array | None = None

    @property
    def maps(self) -> hc.Array:
        """The whole motion, as `Frames` takes it: homographies of shape (count, 3, 3)."""
        if self.perspective is None:
            return as_motion(self.motion)
        return np.concatenate([self.motion, self.perspective[:, None]], axis=1)

    @property
    def anchor(self) -> int:
        """The frame whose version of the scene stands: `origin`, or the nearest that is kept."""
        return int(self.kept[np.abs(self.kept - self.origin).argmin()])

    @property
    def kept(self) -> NDArray[np.intp]:
        """The indices of the frames to use."""
        return np.delete(np.arange(len(self.motion)), list(self.left_out))

    @property
    def shifts(self) -> hc.Array:
        """How far the picture has moved down and to the right, in pixels: (count, 2)."""
        return self.motion[:, :, 2]

    @property
    def angles(self) -> hc.Array:
        """How far the picture has turned anticlockwise, in degrees."""
        return angles(self.motion)

    @property
    def zooms(self) -> hc.Array:
        """How many times larger the picture has become."""
        return np.sqrt(np.abs(np.linalg.det(self.motion[:, :, :2])))

    def __repr__(self) -> str:
        return f"Alignment({len(self.kept)} of {len(self.motion)} frames kept)"


def among(found: Alignment, given: np.ndarray, reason: str) -> Alignment:
    """Extend an alignment of the frames that `given` marks to all, leaving the others out."""
    index = np.flatnonzero(given).tolist()

    def spread(values: Any, filler: ArrayLike) -> Any:
        whole = np.full((len(given), *values.shape[1:]), filler)
        whole[given] = values
        return whole

    left_out = dict.fromkeys(np.flatnonzero(~given).tolist(), reason)
    left_out |= {index[k]: why for k, why in found.left_out.items()}
    return attrs.evolve(
        found,
        motion=spread(found.motion, np.eye(2, 3)),
        perspective=spread(found.perspective, [0.0, 0.0, 1.0]),
        used=spread(found.used, False),
        weights=spread(found.weights, 0.0),
        origin=index[found.origin],
        gain=spread(found.gain, 1.0),
        offset=spread(found.offset, 0.0),
        misfit=spread(found.misfit, np.nan),
        left_out=dict(sorted(left_out.items())),
    )


def as_stack(frames: ArrayLike) -> Recording:
    """Return grey or colour frames with the shape (count, rows, columns, channels)."""
    if isinstance(frames, list | tuple) and len(shapes := {np.shape(f) for f in frames}) > 1:
        raise hc.InputError(f"frames differ in shape: {sorted(shapes)}. Crop them to one.")
    given = with_gaps(frames, "frames")
    stack = given[..., None] if given.ndim == 3 else given
    shaped = stack.ndim == 4 and stack.size
    if not shaped or stack.shape[3] > MOST_CHANNELS or min(stack.shape[1:3]) < _LEAST_SIDE:
        raise hc.InputError(
            f"frames has shape {given.shape}. Give (count, rows, columns) or (count, rows, "
            f"columns, channels), with at least {_LEAST_SIDE} rows and {_LEAST_SIDE} columns, and "
            f"at most {MOST_CHANNELS} channels."
        )
    return Recording.of(stack)
