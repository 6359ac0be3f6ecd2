"""From a stack of frames to one finer image."""

import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

import hybrid_core as hc

from ._alignment import Alignment, as_stack
from ._detail import Modulated, colour_axes, edge_spread
from ._frames import Frames
from ._motion import only_shifts
from ._pilot import pilot
from ._register import register

# The prior's mean and the noise come from the frames themselves, so these doubts do not apply.
_NEEDLESS = ("The data hold no signal", "The stated noise is far")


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
        The solve on that grid; for colour, that of the mixture of channels with the most detail.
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

    A quick fit gives the prior its mean and shows where the edges are. A hybrid solve then
    finds the detail, and lambda with it. Colour is solved as uncorrelated mixtures of the
    channels, each with its own lambda.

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
        ``alignment.edge_width``, held between 0.1 and 0.3.
    edges : bool
        Let the prior's mean keep edges and its variance rise at them, so that they stay sharp and
        flat parts clean. Without this the prior is the same everywhere.
    prior : callable, optional
        Given the grid, in frame pixels, returns the covariance of one channel's detail, or None
        for the identity. The default is a Matern kernel with nu = 1.5 and a length of 0.3.
    solve : callable, optional
        Solves each problem. The default is ``HybridSolver().solve``.
    """
    stack, factor = as_stack(frames), hc.as_count(factor, "factor")
    if alignment is None:
        alignment = register(stack)
        for index, reason in alignment.left_out.items():
            warnings.warn(f"Left out frame {index}: {reason}.", hc.HybridWarning, stacklevel=2)
    if alignment.gain.shape != (len(stack), stack.shape[3]):
        raise hc.InputError("alignment belongs to other frames. Register these ones.")
    kept = alignment.kept
    blur = min(max(0.4 * alignment.edge_width, 0.1), 0.3) if blur is None else blur
    forward = Frames(stack.shape[1:3], alignment.motion[kept], factor, blur=blur, extend=True)
    _warn_if_still(forward)
    data = (stack[kept] - alignment.offset[kept, None, None]) / alignment.gain[kept, None, None]
    axes = colour_axes(data[0])
    parts = list(np.tensordot(axes, data, (1, 3)))
    del data
    noise = _noise(alignment, least=1e-6 * parts[0].std())
    pilots = [pilot(forward, part, noise.min(), edges) for part in parts]

    covariance = (prior or _matern)(forward.grid)
    if edges:
        base = scipy.sparse.eye_array(forward.grid.size) if covariance is None else covariance
        covariance = Modulated(
            hc.as_covariance(base), edge_spread([each.image for each in pilots], factor)
        )
    noise = np.repeat(noise, parts[0][0].size)

    def solved(index: int) -> hc.Result:
        mean = pilots[index].mean(factor)
        problem = hc.Problem(forward, parts[index], prior=covariance, mean=mean, noise=noise)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "|".join(_NEEDLESS), hc.HybridWarning)
            found = (solve or hc.HybridSolver().solve)(problem)
        notes = tuple(text for text in found.warnings if not text.startswith(_NEEDLESS))
        return attrs.evolve(found, warnings=notes)

    # The main mixture comes last, so that only one basis is alive at a time.
    lesser = [
        solved(i).solution if parts[i].std() > 1e-9 * parts[0].std() else pilots[i].image
        for i in range(1, len(parts))
    ]
    result = solved(0)
    image = np.dstack([forward.crop(x) for x in (result.solution, *lesser)]) @ axes * len(axes)
    return Enlargement(image if np.ndim(frames) == 4 else image[..., 0], alignment, forward, result)


def _noise(alignment: Alignment, least: float) -> hc.Array:
    """The noise of each frame kept. One that fits worse than most has more; none has less."""
    misfit = np.maximum(alignment.misfit[alignment.kept], least)
    return max(alignment.noise, least) * np.clip(misfit / (1.2 * np.median(misfit)), 1, 3)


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
