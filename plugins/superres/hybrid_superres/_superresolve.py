"""From a stack of frames to one finer image."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern

from ._alignment import Alignment, as_stack
from ._detail import Modulated, colour_axes, edge_spread
from ._frames import Frames, check_memory
from ._motion import only_shifts
from ._pilot import pilot
from ._register import register

# The prior's mean and the noise come from the frames themselves, so these doubts do not apply.
_NEEDLESS = (hc.NoSignalWarning, hc.NoiseWarning)
# A factor of N needs N^2 frames. Beyond 4, noise and blur leave little more to be found.
_LEAST_FACTOR, _MOST_FACTOR = 2, 4
# The default blur is this share of the edges' width, within these bounds in pixels. They are
# empirical, and on the low side: undoing too much blur makes haloes.
_BLUR_SHARE, _LEAST_BLUR, _MOST_BLUR = 0.4, 0.1, 0.3
_NU, _LENGTH = 1.5, 0.3  # empirical: the prior's mean has the coarse part, so the rest is short
_LEAST_NOISE = 1e-6  # of the contrast, so that exact frames still have weights
_NO_COLOUR = 1e-9  # of the main mixture's contrast: a mixture below it is rounding
# A frame's noise rises once its misfit is this many times the median, and by at most this factor.
_USUAL_MISFIT, _MOST_NOISE = 1.2, 3
_STILL = 0.95  # coherence of the frames' positions within a pixel: a scatter of 0.05 pixels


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

    @property
    def grid(self) -> hc.Grid:
        """The cells of `image`, in frame pixels."""
        return hc.Grid(self.image.shape[:2], spacing=1 / self.forward.factor)

    @property
    def suggested_blur(self) -> float | None:
        """The blur to try if the scene's edges are truly sharp; None unless twice that in use."""
        width = self.alignment.edge_width
        return width if width > 2 * self.forward.blur else None

    def __repr__(self) -> str:
        return f"Enlargement({self.image.shape[0]} x {self.image.shape[1]} from {self.forward!r})"


def default_kernel() -> Matern:
    """Return the kernel that `superresolve` gives the detail, with its length in frame pixels."""
    return Matern(_NU, _LENGTH)


def superresolve(
    frames: ArrayLike,
    factor: int | None = None,
    *,
    rotation: bool = False,
    motion: ArrayLike | None = None,
    alignment: Alignment | None = None,
    blur: float | None = None,
    edges: bool = True,
    prior: Callable[[hc.Grid], Any] | None = None,
    solve: Callable[[hc.Problem], hc.Result] | None = None,
    names: Sequence[str] | None = None,
) -> Enlargement:
    """Make one image, `factor` times finer, from frames of one scene.

    A quick fit gives the prior its mean and shows where the edges are. A hybrid solve then
    finds the detail, and lambda with it. Colour is solved as uncorrelated mixtures of the
    channels, each with its own lambda.

    Parameters
    ----------
    frames : array_like
        Of shape (count, rows, columns), or (count, rows, columns, channels) for colour.
    factor : int, optional
        Cells of the image to one pixel of a frame, along each axis. The default is the square
        root of the number of frames, rounded down and held between 2 and 4.
    rotation, motion
        As for `register`. Each frame that it leaves out gets a `~hybrid_core.DataWarning`.
    alignment : Alignment, optional
        What `register` has already found, in place of `rotation` and `motion`.
    blur : float, optional
        The camera's blur, as `Frames` takes it. Frames cannot tell it from softness in the
        scene, and undoing too much does more harm than too little, so the default is 0.4 times
        ``alignment.edge_width``, held between 0.1 and 0.3.
    edges : bool
        Let the prior's mean keep edges and its variance rise at them, so that they stay sharp and
        flat parts clean. Without this the prior is the same everywhere.
    prior : callable, optional
        Given the grid, in frame pixels, returns the covariance of one channel's detail, or None
        for the identity. The default is the FFT covariance of `default_kernel`.
    solve : callable, optional
        Solves each problem. The default is ``HybridSolver().solve``. Give another solver's, or a
        function that passes it a callback.
    names : sequence of str, optional
        What warnings call the frames. The default is "frame 0", "frame 1" and so on.
    """
    stack = as_stack(frames)
    if factor is None:
        factor = min(max(math.isqrt(len(stack)), _LEAST_FACTOR), _MOST_FACTOR)
    factor = hc.as_count(factor, "factor")
    if sum([bool(rotation), motion is not None, alignment is not None]) > 1:
        raise hc.InputError("rotation, motion and alignment each settle the motion. Give just one.")
    if names is not None and len(names) != len(stack):
        raise hc.InputError(f"names has {len(names)} entries for {len(stack)} frames.")
    if alignment is None:
        # An image that cannot fit should not wait for the registration.
        check_memory(stack[..., 0].size, 2, hc.Grid([n * factor for n in stack.shape[1:3]]))
        alignment = register(stack, rotation=rotation, motion=motion)
        for text in _omissions(alignment, names, shifts_only=motion is None and not rotation):
            warnings.warn(text, hc.DataWarning, stacklevel=2)
    if alignment.gain.shape != (len(stack), stack.shape[3]):
        raise hc.InputError("alignment belongs to other frames. Register these ones.")
    kept = alignment.kept
    if blur is None:
        blur = min(max(_BLUR_SHARE * alignment.edge_width, _LEAST_BLUR), _MOST_BLUR)
    forward = Frames(stack.shape[1:3], alignment.motion[kept], factor, blur=blur, extend=True)
    _warn_if_still(forward)
    data = (stack[kept] - alignment.offset[kept, None, None]) / alignment.gain[kept, None, None]
    axes = colour_axes(data[0])
    parts = list(np.tensordot(axes, data, (1, 3)))
    del data
    noise = _noise(alignment, least=_LEAST_NOISE * parts[0].std())
    pilots = [pilot(forward, part, noise.min(), edges) for part in parts]

    covariance = prior(forward.grid) if prior else FFTCovariance(default_kernel(), forward.grid)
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
            for category in _NEEDLESS:
                warnings.simplefilter("ignore", category)
            found = (solve or hc.HybridSolver().solve)(problem)
        notes = tuple(note for note in found.warnings if not issubclass(note.category, _NEEDLESS))
        return attrs.evolve(found, warnings=notes)

    # The main mixture comes last, so that only one basis is alive at a time.
    lesser = [
        solved(i).solution if parts[i].std() > _NO_COLOUR * parts[0].std() else pilots[i].image
        for i in range(1, len(parts))
    ]
    result = solved(0)
    image = np.dstack([forward.crop(x) for x in (result.solution, *lesser)]) @ axes * len(axes)
    return Enlargement(image if np.ndim(frames) == 4 else image[..., 0], alignment, forward, result)


def _noise(alignment: Alignment, least: float) -> hc.Array:
    """The noise of each frame kept. One that fits worse than most has more; none has less."""
    misfit = np.maximum(alignment.misfit[alignment.kept], least)
    excess = np.clip(misfit / (_USUAL_MISFIT * np.median(misfit)), 1, _MOST_NOISE)
    return max(alignment.noise, least) * excess


def _omissions(found: Alignment, names: Sequence[str] | None, shifts_only: bool) -> list[str]:
    """What there is to say of the frames that were left out."""
    if names is None:
        names = [f"frame {index}" for index in range(len(found.motion))]
    texts = [f"Left out {names[index]}: {reason}." for index, reason in found.left_out.items()]
    if found.origin:
        origin = names[found.origin]
        texts.append(f"The image covers {origin}, because the first frame could not be placed.")
    if shifts_only and len(found.left_out) > len(found.kept):
        texts.append("Most frames were left out. If they are turned, ask for rotation.")
    return texts


def _warn_if_still(forward: Frames) -> None:
    phases = np.exp(2j * np.pi * forward.motion[:, :, 2])
    if forward.factor > 1 and only_shifts(forward.motion) and (abs(phases.mean(0)) > _STILL).all():
        cause = "There is only one frame" if len(phases) == 1 else "The frames lie pixel on pixel"
        warnings.warn(
            f"{cause}, so the image is larger but holds no finer detail. That needs frames that "
            "have moved by fractions of a pixel.",
            hc.DataWarning,
            stacklevel=3,
        )
