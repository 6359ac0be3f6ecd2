"""From a stack of frames to one finer image."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern

from ._camera._calibration import estimate_camera
from ._models._camera import Camera, averaged
from ._models._frames import Frames, check_memory, covered
from ._models._light import Gamma, Light, Recording, encoded
from ._models._motion import only_shifts
from ._registration._alignment import Alignment, as_stack
from ._registration._hot_pixels import painted
from ._registration._register import register
from ._restoration._burst import Burst, Filmed
from ._restoration._colour import colour_axes, detailed, mixed, unmixed, varied
from ._restoration._solve import Callback, Method, Solver, announced, keeps_edges
from ._restoration._windows import slopes, typical_window

# A factor of N needs N^2 frames. Beyond 4, noise and blur leave little more to be found. The
# default is also kept from making more cells than can be solved for in minutes.
_LEAST_FACTOR, _MOST_FACTOR, _MANY_CELLS = 2, 4, 2**21
_CHOOSING_CELLS = 128**2  # lambda is chosen on a part this large, if the image is over twice it
_NU, _LENGTH = 1.5, 2.0  # empirical, for the soft scenes on which the prior beats edges
_LEAST_NOISE = 1e-3  # of the contrast; even frames without noise are not modelled better
_LEAST_BLUR = 0.1  # pixels; narrower edges are as sharp as can be measured
_NAMED = 5  # frames that are left out get a warning each, up to this many
# An answer may have so many times the slopes of a plain fusion if no frames agree, and if all do,
# as on fine lines. More comes of stripes or noise.
_ROUGH, _ROUGHEST = 1.25, 4.0
_LEAST_AGREEING = 1 / 3  # the mean weight
_STILL = 0.95  # coherence of the frames' positions within a pixel: a scatter of 0.05 pixels
_NO_DETAIL = (
    "so the image is larger but holds no finer detail. That needs frames that have moved by "
    "fractions of a pixel."
)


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
        The model of one channel of the frames kept. Its grid reaches a little beyond the image.
    result : Result
        The solve on that grid; for colour, that of the mixture of channels with the most detail.
    camera : Camera
        The camera, as it was given or estimated. The data of `result` are the frames without its
        sharpening.
    doubt : str or None
        Why the answer of `result` is not credible, if so. Unless lambda was given as a number,
        `image` is then a plain fusion of the frames.
    plain_share : float
        1 if `image` is that plain fusion, and otherwise 0.
    light : Light
        How the frames' values were taken to stand for light. `result` is the solve for the light.
    """

    image: hc.Array
    alignment: Alignment
    forward: Frames
    result: hc.Result
    camera: Camera = attrs.field(factory=Camera, kw_only=True)
    doubt: str | None = attrs.field(default=None, kw_only=True)
    plain_share: float = attrs.field(default=0.0, kw_only=True)
    light: Light = attrs.field(factory=Light, kw_only=True)

    @property
    def weighted_down(self) -> float:
        """The share of the pixels, in the frames that were kept, that count for less than half.

        Those that lie beyond the grid are not counted at all.
        """
        if self.result.weights is None:
            return 0.0
        return float(np.mean(self.result.weights[covered(self.forward).ravel()] < 0.5))

    @property
    def keeps_edges(self) -> bool:
        """Whether the answer is that of the refinement ``edges``, and not of the prior."""
        return keeps_edges(self.result)

    @property
    def grid(self) -> hc.Grid:
        """The cells of `image`, in frame pixels."""
        return hc.Grid(self.image.shape[:2], spacing=1 / self.forward.factor)

    @property
    def suggested_blur(self) -> float | None:
        """The blur to try if the scene's edges are truly sharp; None unless twice that in use."""
        width = self.alignment.edge_width
        return width if width > 2 * max(self.forward.blur, _LEAST_BLUR) else None

    def __repr__(self) -> str:
        return f"Enlargement({self.image.shape[0]} x {self.image.shape[1]} from {self.forward!r})"


def default_kernel() -> Matern:
    """Return the kernel that `superresolve` gives the image, with its length in frame pixels."""
    return Matern(_NU, _LENGTH)


@hc.one_blas_thread()
def superresolve(
    frames: ArrayLike,
    factor: int | None = None,
    *,
    rotation: bool = False,
    motion: ArrayLike | None = None,
    kind: str | None = None,
    reference: int = 0,
    alignment: Alignment | None = None,
    camera: Camera | None = None,
    blur: float | None = None,
    gamma: Gamma | None = None,
    edges: bool = True,
    prior: Callable[[hc.Grid], Any] | None = None,
    solver: Solver = None,
    callback: Callback = None,
    solve: Callable[[hc.Problem], hc.Result] | None = None,
    names: Sequence[str] | None = None,
) -> Enlargement:
    """Make one image, `factor` times finer, from frames of one scene.

    The frames are registered and weighted patch by patch, the camera is estimated, and the image is
    solved for with the refinement ``edges``. If that answer is not credible, a plain fusion takes
    its place, with a `~hybrid_core.ModelWarning`. Colour is solved as uncorrelated mixtures of the
    channels, each with its own lambda.

    Parameters
    ----------
    frames : array_like
        Of shape (count, rows, columns), or (count, rows, columns, channels) for colour. Pixels
        that are NaN or masked are left out.
    factor : int, optional
        Cells of the image to one pixel of a frame, along each axis. The default is the square
        root of the number of frames, rounded down and held between 2 and 4. It exceeds 2 only
        while the image stays within two megapixels.
    rotation, motion, kind, reference
        As for `register`. The frames that it leaves out get a `~hybrid_core.DataWarning`.
    alignment : Alignment, optional
        What `register` has already found, in place of those four.
    camera : Camera, optional
        The camera, if it is known. By default it is estimated.
    blur : float, optional
        The camera's blur, if that alone is known.
    gamma : float or "srgb", optional
        As in `Light`. The default is 1, unless the camera is estimated and the curve of sRGB
        predicts the frames clearly better.
    edges : bool
        Keep edges sharp and flat parts clean, unless the prior predicts the frames better.
    prior : callable, optional
        Given a grid, in frame pixels, returns the covariance of one channel on it, or None for
        the identity. The default is the FFT covariance of `default_kernel`.
    solver : HybridSolver or callable, optional
        The solver, or a function that makes one for a grid. The refinements are added to it.
    callback : callable, optional
        Receives each `~hybrid_core.Step`, and returns True to end that solve.
    solve : callable, optional
        Receives the Gaussian problem of the last round, and gives the answer in its place.
    names : sequence of str, optional
        What warnings call the frames. The default is "frame 0", "frame 1" and so on.
    """
    recording = as_stack(frames)
    stack, light = recording.values, recording.light(gamma)
    factor = _factor(stack) if factor is None else hc.as_count(factor, "factor")
    if sum([bool(rotation or kind), motion is not None, alignment is not None]) > 1:
        raise hc.InputError(
            "rotation or kind, motion and alignment each settle the motion. Give just one."
        )
    if alignment is not None and reference:
        raise hc.InputError("alignment has its own reference frame. Give reference to register.")
    if camera is not None and blur is not None:
        raise hc.InputError("camera and blur both give the blur. Give just one.")
    if names is not None and len(names) != len(stack):
        raise hc.InputError(f"names has {len(names)} entries for {len(stack)} frames.")
    if alignment is None:
        # An image that cannot fit should not wait for the registration.
        check_memory(stack[..., 0].size, 2, hc.Grid([n * factor for n in stack.shape[1:3]]))
        alignment = register(
            frames, rotation=rotation, motion=motion, kind=kind, reference=reference
        )
        for text in _omissions(alignment, names, reference):
            warnings.warn(text, hc.DataWarning, stacklevel=2)
    if alignment.gain.shape != (len(stack), stack.shape[3]):
        raise hc.InputError("alignment belongs to other frames. Register these ones.")

    burst, method = (
        _levelled(recording, alignment),
        Method(solver=solver, edges=edges, callback=callback),
    )
    rivals = [recording.light("srgb")] * bool(gamma is None and stack.min() >= 0)
    del recording, stack  # they are large
    still = _stillness(burst.maps) if factor > 1 else None
    if camera is None and not still:
        camera, light = estimate_camera(burst, alignment.edge_width, blur, [light, *rivals])
    camera = camera or Camera(blur=blur or 0.0)
    filmed, axes = burst.through(camera, light, factor), colour_axes(burst.frames[burst.anchor])
    obeyed = solve is not None or method.fixes_lambda(filmed.forward.grid)
    fused = [filmed.fused(axis) for axis in axes]
    shown = mixed(burst.frames[burst.anchor], axes)
    wanted = varied(shown) if obeyed else detailed(shown, burst.noise)
    solved = _solver(filmed, prior or _default_prior, method, solve)
    # One at a time, and the main one last, since a result is large.
    solutions = {i: solved(axes[i], fused[i]).solution for i in wanted[1:]}
    result = announced(solved(axes[0], fused[0]), but=(hc.NoSignalWarning,))
    solutions[0] = result.solution

    images = [filmed.forward.crop(each) for each in fused]
    doubt = _doubt(filmed.forward.crop(result.solution), images[0], filmed)
    if still:
        warnings.warn(f"{still}, {_NO_DETAIL}", hc.DataWarning, stacklevel=2)
        doubt = doubt if camera.blur else still.lower()
    elif doubt:
        outcome = "It is kept, as was asked" if obeyed else "The image is a plain fusion instead"
        text = f"The answer is not credible: {doubt}. {outcome}."
        warnings.warn(text, hc.ModelWarning, stacklevel=2)
    plain = bool(doubt) and not obeyed
    for i, each in ({} if plain else solutions).items():
        images[i] = averaged(filmed.forward.crop(each), camera, factor)
    image = unmixed(images, axes)
    image = image if light.gamma == 1 else encoded(np.maximum(image, 0), light)
    return Enlargement(
        image if np.ndim(frames) == 4 else image[..., 0],
        alignment,
        filmed.forward,
        result,
        camera=camera,
        doubt=doubt,
        plain_share=float(plain),
        light=light,
    )


def _doubt(answer: hc.Array, fused: hc.Array, filmed: Filmed) -> str | None:
    """Why the `answer` is not credible beside the plain fusion, if so."""
    ratio = slopes(answer).mean() / (slopes(fused).mean() or 1.0)
    if (agreeing := filmed.burst.weights.mean()) < _LEAST_AGREEING:
        return f"{1 - agreeing:.0%} of what the frames show differs from the reference frame"
    if ratio > _ROUGH + (_ROUGHEST - _ROUGH) * agreeing**4:
        return f"it is {ratio:.1f} times rougher than the frames, as stripes or noise are"
    if answer.std() < fused.std() / 2:
        return "it has lost most of the frames' contrast"
    return None


def _factor(stack: hc.Array) -> int:
    room = math.isqrt(_MANY_CELLS // math.prod(stack.shape[1:3]))
    return max(min(math.isqrt(len(stack)), _MOST_FACTOR, room), _LEAST_FACTOR)


def _default_prior(grid: hc.Grid) -> hc.Covariance:
    return FFTCovariance(default_kernel(), grid)


def _levelled(recording: Recording, found: Alignment) -> Burst:
    """The frames that were kept, at the anchor's brightness."""
    kept, maps = found.kept, found.maps[found.kept]
    even = (recording.values[kept] - found.offset[kept, None, None]) / found.gain[kept, None, None]
    weights = np.ones(recording.missing.shape) if found.weights is None else found.weights
    if found.used is not None:  # which the caller may have changed
        weights = np.where(found.used, np.maximum(weights, 0.5), weights * (weights <= 0.5))
    weights, clipped = (weights * ~recording.missing)[kept], recording.burnt_out[kept]
    anchor = kept.tolist().index(found.anchor)
    # The anchor is enlarged as it is, so what it has no weight for is painted over.
    even[anchor] = painted(even[anchor], weights[anchor] == 0)
    noise = max(found.noise, _LEAST_NOISE * even[anchor].std())
    return Burst(even, maps, weights, clipped, noise, anchor)


def _solver(
    filmed: Filmed,
    prior: Callable[[hc.Grid], Any],
    method: Method,
    solve: Callable[[hc.Problem], hc.Result] | None,
) -> Callable[[hc.Array, hc.Array], hc.Result]:
    """The function that solves for a mixture of the channels, given its axis and its fusion."""
    burst, factor, part = filmed.burst, filmed.forward.factor, None
    if burst.picture.size > 2 * (area := _CHOOSING_CELLS // factor**2):
        window = typical_window(burst.picture, burst.coverage, area)
        part = burst.cut(window).through(filmed.camera, filmed.light, factor)
    covariance, small = prior(filmed.forward.grid), part and prior(part.forward.grid)

    def solved(axis: hc.Array, fused: hc.Array) -> hc.Result:
        whole = filmed.task(axis, covariance, fused)
        typical = part.task(axis, small, part.fused(axis)) if part else None
        found = method.solve(whole, typical, filmed.least_lambda(whole))
        with hc.Notice.kept():  # only the main mixture's warnings are the user's concern
            return found if solve is None else solve(found.linearized)

    return solved


def _omissions(found: Alignment, names: Sequence[str] | None, reference: int) -> list[str]:
    """What there is to say of the frames that were left out."""
    if names is None:
        names = [f"frame {index}" for index in range(len(found.motion))]
    texts = [f"Left out {names[index]}: {reason}." for index, reason in found.left_out.items()]
    if len(texts) > _NAMED + 1:
        texts[_NAMED:] = [f"Left out {len(texts) - _NAMED} more frames."]
    if found.origin != reference:
        origin = names[found.origin]
        texts.append(f"The image covers {origin}, because the reference frame could not be placed.")
    return texts


def _stillness(maps: hc.Array) -> str | None:
    """Why frames with this motion hold no detail finer than a pixel, if so."""
    if len(maps) == 1:
        return "There is only one frame"
    coherent = np.abs(np.exp(2j * np.pi * maps[:, :2, 2]).mean(axis=0)) > _STILL
    return "The frames lie pixel on pixel" if only_shifts(maps) and coherent.all() else None
