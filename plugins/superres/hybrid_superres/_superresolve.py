"""From a stack of frames to one finer image."""

import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import scipy.ndimage as ndi
import scipy.sparse
from numpy.typing import ArrayLike

import hybrid_core as hc

from ._alignment import Alignment, as_stack
from ._colour import EachChannel, ImagePrior
from ._frames import Frames
from ._fusion import smooth_fit, stiffness
from ._motion import only_shifts
from ._register import register

_LEAST_TRUSTED = 3.0  # the most by which one frame's noise may exceed another's


@attrs.frozen(eq=False, repr=False)
class Enlargement:
    """What `superresolve` returns.

    Attributes
    ----------
    image : ndarray
        The finer image, in the frames' units and not clipped. It covers exactly the frame
        ``alignment.origin``, and has a last axis of channels if the frames have.
    alignment : Alignment
        The motion, and the frames that were left out.
    forward : Frames
        The model of one channel of the frames kept. Its grid reaches beyond the image.
    result : Result
        The solve on that grid.
    """

    image: hc.Array
    alignment: Alignment
    forward: Frames
    result: hc.Result

    def __repr__(self) -> str:
        return f"Enlargement({self.image.shape[0]} x {self.image.shape[1]} from {self.forward!r})"


def superresolve(
    frames: ArrayLike,
    factor: int,
    *,
    alignment: Alignment | None = None,
    blur: float | None = None,
    edges: bool = True,
    prior: Callable[[hc.Grid], Any] | None = None,
    solve: Callable[[hc.Problem], hc.Result] | None = None,
) -> Enlargement:
    """Make one image, `factor` times finer, from frames of one scene.

    A quick smooth fit gives the prior its mean, shows where the edges are and how the colours
    vary together. One hybrid solve then finds the detail, and lambda with it.

    Parameters
    ----------
    frames : array_like
        Of shape (count, rows, columns), or (count, rows, columns, channels) for colour.
    factor : int
        Cells of the image to one pixel of a frame, along each axis.
    alignment : Alignment, optional
        From `register`, to allow for rotation or known motion. The default finds shifts, and
        warns of each frame that it leaves out.
    blur : float, optional
        The camera's blur, as `Frames` takes it. Frames cannot tell it from softness in the
        scene, and undoing too much does more harm than too little, so the default is 0.4 times
        ``alignment.edge_width``, and at least 0.1.
    edges : bool
        Let the prior's variance rise at edges, which keeps them sharp and flat parts clean.
    prior : callable, optional
        Given the grid, in frame pixels, returns the covariance of one channel's detail, or None
        for the identity. The default is a Matern kernel with nu = 1.5 and a length of 0.3.
    solve : callable, optional
        Solves the problem. The default is ``HybridSolver().solve``.
    """
    stack, factor = as_stack(frames), hc.as_count(factor, "factor")
    if alignment is None:
        alignment = register(stack)
        for index, reason in alignment.left_out.items():
            warnings.warn(f"Left out frame {index}: {reason}.", hc.HybridWarning, stacklevel=2)
    if alignment.gain.shape != (len(stack), stack.shape[3]):
        raise hc.InputError("alignment belongs to other frames. Register these ones.")
    kept = alignment.kept
    blur = max(0.4 * alignment.edge_width, 0.1) if blur is None else blur
    forward = Frames(stack.shape[1:3], alignment.motion[kept], factor, blur=blur, extend=True)
    _warn_if_still(forward)
    data = (stack[kept] - alignment.offset[kept, None, None]) / alignment.gain[kept, None, None]
    channels = data.shape[3]

    pilot = _pilot(forward, data, alignment.noise)
    mean = ndi.gaussian_filter(pilot, factor / 3, mode="nearest", axes=(0, 1))
    spatial = (prior or _matern)(forward.grid)
    spatial = scipy.sparse.eye_array(forward.grid.size) if spatial is None else spatial
    spread = _spread(pilot, factor) if edges else np.ones(forward.grid.size)
    # A frame that fits worse than most counts for less. None counts for more.
    misfit = np.maximum(alignment.misfit[kept], np.finfo(float).tiny)
    weights = np.maximum(misfit / (1.2 * np.median(misfit)), 1).clip(max=_LEAST_TRUSTED)
    problem = hc.Problem(
        forward if channels == 1 else EachChannel(forward, channels),
        data,
        prior=ImagePrior(hc.as_covariance(spatial), spread, _colour_covariance(pilot - mean)),
        mean=mean,
        noise=np.repeat(weights, data[0].size) * max(alignment.noise, 1e-6 * data.std()),
    )
    result = (solve or hc.HybridSolver().solve)(problem)
    image = np.dstack([forward.crop(c) for c in result.solution.reshape(-1, channels).T])
    return Enlargement(image if np.ndim(frames) == 4 else image[..., 0], alignment, forward, result)


def _matern(grid: hc.Grid) -> hc.Covariance:
    from hybrid_matern import FFTCovariance, Matern

    return FFTCovariance(Matern(nu=1.5, length=0.3), grid)


def _warn_if_still(forward: Frames) -> None:
    phases = np.exp(2j * np.pi * forward.motion[:, :, 2])
    if forward.factor > 1 and only_shifts(forward.motion) and (abs(phases.mean(0)) > 0.95).all():
        cause = "There is only one frame" if len(phases) == 1 else "The frames lie pixel on pixel"
        warnings.warn(
            f"{cause}, so the image is larger but holds no finer detail. That needs frames that "
            "have moved by fractions of a pixel.",
            hc.HybridWarning,
            stacklevel=3,
        )


def _pilot(forward: Frames, data: hc.Array, noise: float) -> hc.Array:
    """A quick fit, (rows, columns, channels), smoothed most in the colours that vary least."""

    def spread_back(values: hc.Array) -> hc.Array:
        image = forward.adjoint(values.ravel()).reshape(forward.grid.shape)
        return ndi.gaussian_filter(image, 0.3 * forward.factor, mode="nearest")

    centre = data.mean(axis=(0, 1, 2))
    axes = np.linalg.eigh(_colour_covariance(np.diff(data[0], axis=0)))[1]
    cover, noise = spread_back(np.ones(forward.shape[0])) + 1e-9, noise * np.sqrt(len(axes))
    fits = [
        smooth_fit(
            lambda u: forward.adjoint(forward.apply(u)),
            forward.adjoint(part.ravel()),
            spread_back(part) / cover,
            0.6 * stiffness(part[0], noise, forward.factor),
        )
        for part in np.moveaxis((data - centre) @ axes, 3, 0)
    ]
    return np.dstack(fits) @ axes.T + centre


def _spread(pilot: hc.Array, factor: int) -> hc.Array:
    """The prior's standard deviation in each cell: high at slopes and bends, with an RMS of 1."""
    width = factor / 6
    smooth = ndi.gaussian_filter(pilot, width, mode="nearest", axes=(0, 1))
    energy = sum(slope**2 for slope in np.gradient(smooth, 1 / factor, axis=(0, 1)))
    energy += (factor**2 / 4 * ndi.laplace(smooth, axes=(0, 1))) ** 2
    energy = ndi.gaussian_filter(np.sum(energy, axis=2), width).ravel()
    variance = (energy / max(energy.mean(), np.finfo(float).tiny) + 0.05) ** 0.85
    return np.sqrt(variance / variance.mean())


def _colour_covariance(detail: hc.Array) -> hc.Array:
    """How the channels of `detail` vary together, with a mean variance of 1 and none near 0."""
    values = detail.reshape(-1, detail.shape[-1])
    moments = values.T @ values
    moments = moments / max(np.trace(moments), np.finfo(float).tiny) + 0.002 * np.eye(len(moments))
    return moments * len(moments) / np.trace(moments)
