"""Set a survey up for fitting, and make the section from its fit."""

import warnings
from typing import Any, Literal

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc
from hybrid_bayes import Posterior
from hybrid_rays import cell_depths

from .._corrections import Corrections
from .._geometry._layout import Rays
from .._geometry._tracer import Tracer, lengths_in_cells
from .._request import Request
from .._section import Section
from ._correction_terms import Terms
from ._inner_solve import Fit, InnerSolver
from ._model_selection import ModelSelection
from ._null_space import ColumnProjection
from ._parametrization import Logarithmic, Parametrization, Signed, Softened
from ._prior import JointPrior, candidates
from ._setting import Setting
from ._starting_models import gradient

_LEVEL = 0.3  # the standard deviation of the mean slowness, as a fraction of its first guess
_TILT = 0.1  # and of its steady change from the top of the grid to the bottom
_CHANGE = 0.05  # what a large difference of times is taken to be, as a fraction of a time
_MATERIAL = 0.01  # of a time: what causes a smaller correction hardly matters to the velocity
_MOST_NAMED = 20  # picks in one warning
_STALLED = (
    "the rays jump between routes by more than the picks' noise, so no step improves the fit; "
    "smaller cells trace them more exactly"
)
_NAMES = {"delay": "a delay", "anisotropy": "anisotropy", "angle": "a dependence on angle"}


@attrs.frozen(eq=False, kw_only=True)
class Options:
    """The arguments of `invert` that the plain model does not have."""

    rays: Literal["straight", "bent"] | None
    corrections: Corrections
    bounds: tuple[float, float] | None
    edges: bool | None
    robust: bool
    differences: bool


def image(request: Request, options: Options) -> Section:
    """Fit the ground with whatever corrections, rays and prior its picks call for."""
    plan, rays = request.plan, request.rays
    kernels = candidates(
        request.kernel, float(np.median(plan.lengths(rays))), plan.grid.ndim, plan.is_map
    )
    priors = [request.covariance(kernel, plan.true_grid) for kernel in kernels]
    if priors[0] is None:
        kernels, priors = kernels[:1], [scipy.sparse.eye_array(plan.grid.size)]
    depths = np.ones(plan.grid.size)
    if plan.surface is not None:
        depths = cell_depths(plan.grid, plan.surface, plan.upward)
    setting = _setting(request, options, [hc.as_covariance(each) for each in priors], depths)
    solver = request.solver(rule=1.0, kernel=kernels[0], grid=plan.grid)
    inner = InnerSolver(setting, request.ranks, request.callback)
    fit = ModelSelection(setting, inner, solver, request.tell).fit(
        *_tracers(request, options), options.edges
    )
    # A cell whose centre is in the air stays if the surface runs through it.
    air = depths < -plan.grid.spacing[-1] * (0.5 - 1e-6)
    section = _section(request, setting, fit, kernels, air)
    _warn(section, rays)
    return section


def _setting(
    request: Request, options: Options, priors: list[hc.Covariance], depths: hc.Array
) -> Setting:
    plan, rays, times = request.plan, request.rays, request.times
    lengths, level = plan.lengths(rays), np.full((plan.grid.size, 1), _LEVEL)
    typical = float(np.quantile(np.abs(times), 0.9 if options.differences else 0.5)) or 1.0
    scale: Parametrization
    if options.differences:
        # The unit stands in for the times themselves, of which the changes are a small part.
        typical /= _CHANGE
        scale, mean = Signed(typical / np.median(lengths)), request.mean or 0.0
    else:
        mean = np.median(times / lengths) if request.mean is None else request.mean
        scale = Softened(hc.as_positive(mean, "mean")) if plan.surface is None else Logarithmic()
    cells, trends = scale.cells(np.full(plan.grid.size, mean)), level
    if request.mean is not None:
        trends = level[:, :0]
    elif plan.surface is not None:
        cells = scale.cells(gradient(depths, lengths, times))
        trends = np.column_stack([level, _LEVEL * (cells - np.median(cells))])
    elif not (plan.is_map or options.differences):  # ground usually changes with depth
        height = plan.grid.points[:, -1]
        trends = np.column_stack(
            [level, _TILT * (height - height.mean()) / (np.ptp(height) or 1.0)]
        )
    by_angle = not options.differences and plan.surface is None
    bounds = None
    if options.bounds is not None:
        with np.errstate(divide="ignore"):
            limits = np.array(options.bounds)
            bounds = tuple(scale.cells(limits if options.differences else 1 / limits[::-1]))
    picks = np.column_stack([*rays.ends, times])
    _, pick, counts = np.unique(picks, axis=0, return_inverse=True, return_counts=True)
    return Setting(
        rays=rays,
        times=times,
        noise=hc.Problem(scipy.sparse.eye_array(times.size, 1), times, noise=request.noise).noise,
        terms=Terms(options.corrections, rays, plan, typical, by_angle=by_angle),
        scale=scale,
        depths=depths,
        mean=cells,
        trends=trends,
        priors=priors,
        columns=ColumnProjection.of(plan, rays),
        copies=counts[pick].astype(float),
        bounds=bounds,
        robust=options.robust,
    )


def _tracers(request: Request, options: Options) -> tuple[Tracer | None, Tracer | None]:
    """The straight and the bent rays, or None for a kind that is ruled out."""
    plan = request.plan
    sources, receivers = (len(np.unique(ends, axis=0)) for ends in request.rays.ends)
    bent = Tracer(plan, bent=True, backward=receivers < sources)
    if options.rays == "straight" or options.differences or plan.meridian is not None:
        return Tracer(plan), None
    return (None if options.rays == "bent" or plan.surface is not None else Tracer(plan)), bent


def _section(
    request: Request, setting: Setting, fit: Fit, kernels: list[hc.Kernel], air: Any
) -> Section:
    ranks, choice, cells = request.ranks, fit.choice, fit.estimate.cells
    # The solves count parameters within a short basis only, which makes their noise too small,
    # but the likelihood saw only one pick of each ray, and so no disagreement between repeats.
    result = attrs.evolve(fit.result, noise_scale=max(choice.noise, fit.result.noise_scale))
    if result.stop_code == "stalled" and fit.tracer.bent:
        others = (n for n in result.warnings if n.category is not hc.ConvergenceWarning)
        notice = hc.Notice(hc.ConvergenceWarning(f"The solve did not converge: {_STALLED}."))
        result = attrs.evolve(result, stop_reason=_STALLED, warnings=(*others, notice))
    slowness = setting.scale.slowness(cells)
    paths = ranks.stack(lengths_in_cells(fit.tracer.model(request.own), slowness))
    posterior = std = None
    if request.spread and result.stop_code != "callback":
        request.tell("finding the spread")
        with hc.Notice.kept() as doubts:  # they are issued with the result's
            posterior = Posterior(_with_whole_prior(result), noise_scale=result.noise_scale)
        result = attrs.evolve(result, warnings=(*result.warnings, *doubts))
        std = posterior.std()[: cells.size] * setting.scale.rates(cells)

    def linearize(further: Rays) -> tuple[hc.Array, Any]:
        own = further.part(ranks.share(further.ends.shape[1]))
        model = ranks.stack(setting.timing(fit.tracer, own, choice.used))
        return model.linearize(result.solution)

    terms, found = setting.terms, fit.estimate.terms
    corrections: Any = terms.corrections(found)
    sizes = {
        "delay": abs(corrections.delay) / terms.typical,
        "anisotropy": abs(corrections.anisotropy),
        "angle": np.abs(corrections.angle[:, 1]).max(initial=0),
    }
    late: Any = [
        (role.removesuffix("s"), terms.stations[i], terms.typical * float(found[role][i]))
        for role, i in sorted(choice.stations)
    ]
    return Section(
        slowness=np.where(air, np.nan, slowness),
        std=None if std is None else np.where(air, np.nan, std),
        coverage=paths.adjoint(np.ones(setting.times.size)).copy(),
        times=setting.times,
        predicted=result.predicted,
        mean=float(setting.scale.slowness(setting.mean[~air]).max()),
        kernels=tuple(
            (kernels[i], float(choice.kernels[i]))
            for i in np.argsort(-choice.kernels)
            if choice.kernels[i]
        ),
        corrections=corrections,
        late_stations=tuple(late),
        rivals=tuple(pair for pair in choice.rivals if sizes[pair[0]] > _MATERIAL),
        edges=fit.edges,
        differences=setting.differences,
        result=result,
        posterior=posterior,
        rays=request.rays,
        tracer=fit.tracer,
        everywhere=slowness,
        linearize=linearize,
    )


def _with_whole_prior(result: hc.Result) -> hc.Result:
    """The columns were held even because little is known of them, which the spread must show."""
    prior = result.linearized.prior
    if not (isinstance(prior, JointPrior) and prior.projection):
        return result
    whole = attrs.evolve(prior, projection=None)
    return attrs.evolve(result, linearized=attrs.evolve(result.linearized, prior=whole))


def _warn(section: Section, rays: Rays) -> None:
    for notice in section.result.warnings:
        notice.issue()
    if (bad := section.bad_picks).size:
        worst = np.sort(bad[np.argsort(section.weights[bad])[:_MOST_NAMED]])
        warnings.warn(
            f"Weighted down {bad.size:,} of {section.times.size:,} picks, which fit far worse than "
            f"the rest{'; the worst are' * (bad.size > worst.size)} at {rays.listed(worst)}. Check "
            "the picks.",
            hc.OutlierWarning,
            stacklevel=4,
        )
    if section.rivals:
        kept, others = (
            " or ".join(dict.fromkeys(_NAMES[name] for name in names))
            for names in zip(*section.rivals, strict=True)
        )
        warnings.warn(
            f"The data cannot tell {kept}, which was fitted, from {others}. The pattern of "
            "velocity is much the same either way, but its level is not. If one is known, give it.",
            hc.ModelWarning,
            stacklevel=4,
        )
