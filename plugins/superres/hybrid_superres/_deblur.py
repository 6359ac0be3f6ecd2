"""From a blurred picture and its point spread function to a sharp picture."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc
from hybrid_bayes import choose_prior
from hybrid_matern import FFTCovariance, Matern
from hybrid_refine import Counts

from ._deblurring._photon_transfer import dark_level
from ._deblurring._picture import Picture, shows_gamma, usual_lambda
from ._deblurring._point_spread_checks import Function, fitted
from ._deblurring._whittle import Periodogram
from ._models._blur import Blur
from ._models._light import Gamma, Light, Recording, encoded, with_gaps
from ._registration._alignment import MOST_CHANNELS
from ._restoration._colour import colour_axes, unmixed, varied
from ._restoration._solve import Callback, Method, Solver, announced, keeps_edges

# Lambda is chosen on a part with the first side, or that many times the side of the point spread
# function, if the picture is over twice as large. The prior costs far more to choose and matters
# far less, so it has a smaller part.
_FOR_LAMBDA, _FOR_PRIOR, _FOR_NOISE = (128, 4), (40, 1), (256, 8)
# The fits that a rule compares are slow to find how bright a clipped lamp is, so it counts too few
# parameters. Lambda is then kept above this share of the usual.
_BESIDE_LAMPS = 0.35
_LEAST_CHECKED = 48  # rows and columns; a smaller picture has too rough a spectrum
# Mixtures of the channels cannot say that one channel alone is clipped. So if over this share of
# the pixels is like that, each channel is solved for by itself.
_PARTLY_CLIPPED = 0.005


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Deblurred:
    """What `deblur` returns.

    Attributes
    ----------
    image : ndarray
        The sharp picture, with the shape and in the units of the blurred one.
    forward : Blur
        The model of one channel. Its grid reaches beyond the picture.
    kernel : Kernel
        The kernel of the prior, with what was chosen of it.
    result : Result
        The solve for the light on that grid; for colour, that of the mixture of channels with the
        most detail.
    light : Light
        How the picture's values were taken to stand for light.
    psf_name : str or None
        The shape of the point spread function, as it was named or refined.
    """

    image: hc.Array
    forward: Blur
    kernel: hc.Kernel
    result: hc.Result
    light: Light = attrs.field(factory=Light)
    psf_name: str | None = None

    @property
    def keeps_edges(self) -> bool:
        """Whether the answer is that of the refinement ``edges``, and not of the prior."""
        return keeps_edges(self.result)

    def __repr__(self) -> str:
        return f"Deblurred({self.forward!r})"


def deblur(
    picture: ArrayLike,
    psf: ArrayLike | str,
    *,
    centre: Sequence[int] | None = None,
    refine_psf: bool = False,
    gamma: Gamma | None = None,
    counts: bool = True,
    edges: bool = True,
    negative: bool = False,
    kernel: Callable[[float, Any], hc.Kernel] = Matern,
    covariance: Callable[[hc.Kernel, hc.Grid], Any] = FFTCovariance,
    solver: Solver = None,
    callback: Callback = None,
) -> Deblurred:
    """Undo a known blur, without assuming anything of the scene beyond the border.

    Colour is solved as uncorrelated mixtures of the channels, each with its own lambda. For a
    large picture, the prior and lambda are chosen on a typical part of it.

    Parameters
    ----------
    picture : array_like
        Of shape (rows, columns), or (planes, rows, columns) if `psf` has three axes. Colour adds a
        last axis of channels. Pixels that are NaN or masked are left out.
    psf, centre
        As for `Blur`. `psf` may also name a shape of `point_spread`, such as ``"streak:12,30"``.
    refine_psf : bool
        Subtract any ground from `psf`, and give it the size and the angle that fit the picture
        best. Otherwise a clearly better one gets a `~hybrid_core.ModelWarning`.
    gamma : float or "srgb", optional
        As in `Light`. The default is 1, unless the picture clearly shows the curve of sRGB.
    counts : bool
        Use the refinement ``counts``, and a bound at the camera's offset, if the noise clearly
        grows with the light.
    edges : bool
        Keep edges sharp and flat parts clean, unless the prior predicts the picture better.
    negative : bool
        Let the answer fall below 0.
    kernel, covariance : callable
        As for `hybrid_bayes.choose_prior`, which chooses the smoothness and the length, in pixels.
        To fix either, give a function that passes over what it is offered.
    solver, callback
        As for `superresolve`.
    """
    given, function = with_gaps(picture, "picture"), Function.of(psf, centre, refine_psf)
    recording = Recording.of(_with_channels(given, function.values.ndim))
    shown = Picture(recording, recording.light(gamma), _blur(recording, function), negative)
    _check(shown)
    method = Method(solver=solver, edges=edges, callback=callback)
    stated = [each for each in method.given(shown.blur.grid).refine if isinstance(each, Counts)]
    offset, noise = stated[0].offset if stated else None, 0.0
    if min(shown.blur.picture_shape[-2:]) >= _LEAST_CHECKED:
        spectrum = Periodogram.of(shown.brightness, shown.known, shown.blur.psf.shape)
        if function.values.ndim == 2:
            function = fitted(function, spectrum, refine_psf)
            shown = attrs.evolve(shown, blur=_blur(recording, function))
        taps = spectrum.noise_filter(shown.blur.psf)
        part = shown.part(*_FOR_NOISE)
        noise = part.noise(taps)
        if counts and offset is None and shown.light.gamma == 1:
            offset = dark_level(part.brightness, part.known, taps)
        if gamma is None and offset is None and function.values.ndim == 2:
            gamma = "srgb" if shows_gamma(shown.part(*_FOR_LAMBDA), noise) else None
    shown = attrs.evolve(shown, light=attrs.evolve(recording.light(gamma), offset=offset))

    part, small = shown.part(*_FOR_LAMBDA), shown.part(*_FOR_PRIOR)
    chosen = choose_prior(
        small.blur,
        small.brightness.ravel(),
        small.blur.grid,
        weights=None if small.known.all() or not small.known.any() else small.known.ravel(),
        kernel=kernel,
        covariance=covariance,
    ).kernel
    priors = {each: covariance(chosen, each.blur.grid) for each in {shown, part}}
    partly = np.mean(recording.clipped.any(axis=-1) & ~recording.clipped.all(axis=-1))
    axes = colour_axes(shown.amounts)
    axes = np.eye(len(axes)) if partly > _PARTLY_CLIPPED else axes

    def solved(axis: hc.Array) -> hc.Result:
        tasks = {each: each.task(axis, prior) for each, prior in priors.items()}
        counted = offset is not None and tasks[shown].lit
        own = attrs.evolve(method, counts=Counts(offset * axis.sum())) if counted else method
        least = _BESIDE_LAMPS * usual_lambda(tasks[shown], chosen, noise)
        least *= offset is None and tasks[shown].clipped.any()
        return own.solve(tasks[shown], None if part is shown else tasks[part], least)

    sharp = list(np.tensordot(axes, shown.amounts, (1, -1)))
    indices = varied(np.array(sharp))
    results = hc.parallel_map(solved, axes[indices])
    for index, result in zip(indices, results, strict=True):
        sharp[index] = shown.blur.crop(result.solution)
    image = encoded(unmixed(sharp, axes), shown.light).reshape(given.shape)
    return Deblurred(
        image=image if negative else np.maximum(image, 0),
        forward=shown.blur,
        kernel=chosen,
        result=announced(results[0]),
        light=shown.light,
        psf_name=function.name,
    )


def _with_channels(given: hc.Array, axes: int) -> hc.Array:
    pixels = given[..., None] if given.ndim == axes else given
    shaped = pixels.ndim == axes + 1 and 0 < pixels.shape[-1] <= MOST_CHANNELS
    if not shaped or min(pixels.shape[:-1]) < 2:
        names = "planes, " * (axes == 3) + "rows, columns"
        raise hc.InputError(
            f"picture has shape {given.shape}, and the point spread function has {axes} axes. Give "
            f"({names}) or ({names}, channels), with at least 2 of each, and at most "
            f"{MOST_CHANNELS} channels."
        )
    return pixels


def _blur(recording: Recording, function: Function) -> Blur:
    return Blur(recording.missing.shape, function.values)


def _check(shown: Picture) -> None:
    """Refuse what is likely to be a slip."""
    psf, pixels = shown.blur.psf, shown.recording.values
    pixels = pixels.reshape(-1, pixels.shape[-1])
    if np.greater(psf.shape, shown.blur.picture_shape)[-2:].any():
        raise hc.InputError(
            f"The point spread function has {psf.shape[-2]} rows and {psf.shape[-1]} columns, and "
            "the picture has fewer. Check that the two are not exchanged."
        )
    if not np.ptp(pixels, axis=0).any():
        raise hc.InputError("The picture is blank. Give one that shows something.")
    if not shown.negative and (pixels.mean(axis=0) < 0).any():
        raise hc.InputError("The picture is negative on average. Allow a negative answer.")
