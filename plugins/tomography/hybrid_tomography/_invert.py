"""From stations and travel times to a section."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern

from ._corrections import Corrections
from ._geometry._layout import Layout, Rays, as_rays
from ._geometry._plan import Plan, plan_survey
from ._geometry._tracer import Alone, Ranks
from ._imaging._image import image
from ._imaging._picks import Options
from ._linear import plain_kernel, plain_section
from ._request import Request
from ._section import Section

_ALL_BUT_FEW = 0.9  # of the stations


def invert(
    sources: ArrayLike,
    receivers: ArrayLike,
    times: ArrayLike,
    *,
    noise: ArrayLike | hc.NoiseCovariance | None = None,
    layout: Layout | None = None,
    rays: Literal["straight", "bent"] | None = None,
    corrections: Corrections | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    refine: Sequence[str | hc.Refinement] = (),
    edges: bool | None = None,
    robust: bool = True,
    differences: bool = False,
    mean: float | None = None,
    kernel: hc.Kernel | Callable[..., hc.Kernel] = Matern,
    covariance: Callable[[hc.Kernel, hc.Grid], Any] = FFTCovariance,
    learn: bool = False,
    spread: bool = False,
    solver: hc.HybridSolver | Callable[..., hc.HybridSolver] | None = None,
    ranks: Ranks | None = None,
    callback: Callable[[hc.Step], object] | None = None,
    progress: Callable[[str], object] | None = None,
) -> Section:
    """Image the ground from travel times, as ``hybrid tomography`` does.

    The plane, the surface, the grid, the corrections, the prior and the noise are drawn from the
    survey. The prior is scaled so that lambda = 1 has the greatest marginal likelihood.

    A `solver` that fixes lambda, `learn`, and the projection ``lsmr`` each give the plain model
    instead: one linear solve for the slowness along straight rays, with no corrections. That holds
    unless the call also asks for something that the plain model lacks, which is any argument from
    `rays` to `differences`, a refinement, or a layout that is geographic or has an extent or a
    topography.

    Parameters
    ----------
    sources, receivers : array_like
        The two ends of each ray, of shape (m, 2) or (m, 3). The last coordinate is vertical.
    times : array_like
        The m travel times.
    noise : float, array_like or NoiseCovariance, optional
        Their standard deviations, one or m, or a full covariance. Its overall size is estimated.
    layout : Layout, optional
        The cell size, the extent, the topography, and whatever else the stations do not tell.
    rays : {"straight", "bent"}, optional
        By default they bend, but for `differences` and between longitudes and latitudes.
    corrections : Corrections, optional
        The terms that are known, or that should be left out. By default all are estimated.
    bounds : (float or None, float or None), optional
        The least and the greatest velocity; for `differences`, change in slowness.
    refine : sequence of str or Refinement
        Refinements to add to those of `solver`. ``"edges"`` is the same as ``edges=True``.
    edges : bool, optional
        Whether to keep sharp boundaries. By default they have the share that the picks call for.
    robust : bool
        Weight down the picks that lie far from the fit.
    differences : bool
        The times are those of a later survey less those of an earlier one, and may have either
        sign. The section is then the change in slowness, along straight rays.
    mean : float, optional
        The slowness at the centre of the prior. By default it is fitted.
    kernel : Kernel or callable
        The prior's kernel, or a function that makes one from a smoothness and a length, which may
        be a tuple with one for each axis. It is offered isotropic and layered ones, and the prior
        is the likeliest sum of those that it makes.
    covariance, spread, callback, progress
        As for `hybrid_bayes.infer`.
    learn : bool
        Learn the length and the variance of one kernel, under the plain model.
    solver : HybridSolver or callable, optional
        As for `hybrid_bayes.infer`. The rule that a function is offered is 1, or ``"auto"`` under
        the plain model.
    ranks : hybrid_mpi.Ranks, optional
        Share the rays among these. Each makes this call with the whole survey, and any later
        call of `Section.predict`. A `solver` must then have the bidiagonalizer ``"mpi"``.

    Warns
    -----
    OutlierWarning
        If picks were weighted down.
    ModelWarning
        If the data cannot tell two corrections apart, if the rays cannot see the ground or press on
        the grid's edge, or if the picks fit better with the ground the other way up.

    Examples
    --------
    >>> sources = [(0, a) for a in range(9) for b in range(9)]
    >>> receivers = [(4, b) for a in range(9) for b in range(9)]
    >>> times = 2 * np.linalg.norm(np.subtract(receivers, sources), axis=1) + 0.5
    >>> section = invert(sources, receivers, times)
    >>> print(section.axes, f"{section.velocity.mean():.2f}, {section.corrections.delay:.2f}")
    ('x', 'depth') 0.50, 0.50
    """
    layout = layout or Layout()
    survey = as_rays(sources, receivers, layout.where)
    times = hc.as_vector(times, "times", survey.ends.shape[1]).copy()
    _check(survey, times, layout, rays, differences)
    if not isinstance(corrections, Corrections | None):
        raise hc.InputError(f"corrections is {corrections!r}. Give Corrections(delay=0), say.")
    bends = rays != "straight" and not differences
    own = plan_survey(survey, times, attrs.evolve(layout, cover=None), dives=True, plain=False)
    make_solver = _solver_maker(solver, refine, ranks)
    offered = plain_kernel(kernel, own.lengths(survey))
    method = make_solver(rule="auto", kernel=offered, grid=own.grid)
    new = [rays, corrections, bounds, edges is not None, not robust, differences, layout.geographic]
    new += [layout.extent is not None, layout.topography is not None]
    plain = (learn or _needs_plain(method)) and not any([*new, method.refine])
    plan = plan_survey(survey, times, layout, dives=bends and not plain, plain=plain)
    _warn_if_blind(survey, (plain or not bends) and own.share_along_surface(survey) > _ALL_BUT_FEW)
    request = Request(
        rays=survey,
        times=times,
        noise=noise,
        plan=plan,
        mean=mean,
        kernel=kernel,
        covariance=covariance,
        spread=spread,
        solver=make_solver,
        ranks=ranks or Alone(),
        callback=callback,
        tell=progress or (lambda _: None),
    )
    request.tell("tracing rays")
    if plain:
        return plain_section(request, learn)
    options = Options(
        rays=rays,
        corrections=corrections or Corrections(),
        bounds=_limits(bounds, differences),
        edges=edges,
        robust=robust,
        differences=differences,
        flipped=_flipped(survey, times, layout, plan),
    )
    with hc.one_blas_thread():  # its matrices are small, and BLAS's idle threads slow the tracing
        return image(request, options)


def _flipped(survey: Rays, times: hc.Array, layout: Layout, plan: Plan) -> Plan | None:
    """The plan the other way up, if nothing says which way is up and the surface has a shape."""
    if layout.upward is not None or layout.topography is not None or plan.surface is None:
        return None
    if np.ptp(plan.surface[:, -1]) < plan.grid.spacing[-1]:
        return None
    other = attrs.evolve(layout, upward=not plan.upward, cover=None, extent=None)
    return plan_survey(survey, times, other, dives=True, plain=False)


def _check(survey: Rays, times: hc.Array, layout: Layout, rays: object, differences: bool) -> None:
    if (early := times <= 0).any() and not differences:
        raise hc.InputError(
            f"The time is 0 or less in {survey.which(early)}. Remove such rays, or if the times "
            "are differences between two surveys, give differences=True."
        )
    if rays not in (None, "straight", "bent"):
        raise hc.InputError(f"rays is {rays!r}. Give 'straight' or 'bent'.")
    if rays == "bent" and differences:
        raise hc.InputError(
            "Differences of times do not tell the velocity, so their rays cannot bend. Invert each "
            "survey by itself, or let the rays be straight."
        )
    if rays == "bent" and layout.geographic:
        raise hc.InputError(
            "Rays between longitudes and latitudes are great circles. To bend them, project the "
            "stations and give them as x and y."
        )


def _solver_maker(
    given: Any, refine: Sequence[str | hc.Refinement], ranks: Ranks | None
) -> Callable[..., hc.HybridSolver]:
    if not (given is None or isinstance(given, hc.HybridSolver) or callable(given)):
        raise hc.InputError(f"solver is {given!r}. Give a HybridSolver.")
    more = hc.HybridSolver(refine=refine).refine

    def make(rule: str | float, **offered: Any) -> hc.HybridSolver:
        if given is None:
            made = hc.HybridSolver(rule=rule, bidiagonalizer="auto" if ranks is None else "mpi")
        else:
            made = given if isinstance(given, hc.HybridSolver) else given(rule=rule, **offered)
        return attrs.evolve(made, refine=made.refine + more) if more else made

    return make


def _needs_plain(solver: hc.HybridSolver) -> bool:
    """Whether lambda is a number, which means nothing under another model, or rounds are barred."""
    fixed = solver.rule.given_regularization is not None
    return fixed or not solver.projection.tends_to_map


def _limits(bounds: Any, differences: bool) -> tuple[float, float] | None:
    if bounds is None:
        return None
    least = -np.inf if differences else 0.0
    try:
        low, high = bounds
        low, high = float(least if low is None else low), float(np.inf if high is None else high)
    except (TypeError, ValueError):
        raise hc.InputError(
            f"bounds is {bounds!r}. Give two numbers, or None for either."
        ) from None
    if not (low < high and least < high):
        raise hc.InputError(
            f"The bounds are {low:g} and {high:g}. Give the least and then the greatest "
            f"{'change in slowness' if differences else 'velocity, which is above 0'}."
        )
    return max(low, least), high


def _warn_if_blind(survey: Rays, straight_along_surface: bool) -> None:
    text = ""
    if not np.ptp(survey.ends[..., :-1], axis=(0, 1)).any():
        text = (
            "All sensors lie in one borehole, so the rays say nothing about the ground beside it."
        )
    elif straight_along_surface:
        text = (
            "The sensors lie along the surface, so straight rays say nothing about depth, and this "
            "model is not a picture of the ground. A refraction survey needs bent rays."
        )
    if text:
        warnings.warn(text, hc.ModelWarning, stacklevel=3)
