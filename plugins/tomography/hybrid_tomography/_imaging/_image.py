"""Fit a survey, and make the section from its fit."""

from typing import Any

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_bayes import Posterior

from .._geometry._layout import Rays
from .._request import Request
from .._section import Section
from . import _edges, _warnings
from ._fitting import Answer, answer
from ._inner_solve import InnerSolver, prior_of
from ._picks import Options, Picks
from ._pilot import pilot_fit

_MATERIAL = 0.01  # of a time: what causes a smaller correction hardly matters to the velocity
_STALLED = (
    "the rays jump between routes by more than the picks' noise, so no step improves the fit; "
    "smaller cells trace them more exactly"
)


def image(request: Request, options: Options) -> Section:
    """Fit the ground, with the corrections and the prior that its picks call for."""
    inner = InnerSolver(request)
    pilot = pilot_fit(request, Picks.of(request, options), inner)
    if options.flipped is not None and not inner.interrupted:
        other = attrs.evolve(request, plan=options.flipped)
        _warnings.of_vertical(pilot, pilot_fit(other, Picks.of(other, options), inner))
    found = answer(request, inner, pilot, options.edges)
    section = _section(request, found, _ended(found, inner.interrupted))
    _warnings.of_section(section, request.rays)
    if not inner.interrupted:
        _warnings.of_edges(found.fit)
    return section


def _ended(found: Answer, interrupted: bool) -> hc.Result:
    """The last solve, with the noise and the ending that the whole fit had."""
    fit = found.fit
    # The solves count parameters within a short basis only, which makes their noise too small,
    # but the likelihood saw only one pick of each ray, and so no disagreement between repeats.
    result = attrs.evolve(fit.result, noise_scale=max(fit.variances.noise, fit.result.noise_scale))
    if interrupted:
        code, reason = "callback", "the callback asked to stop"
    elif result.stop_code == "stalled" and fit.setting.picks.bent:
        code, reason = "stalled", _STALLED
    else:
        return result
    others = (n for n in result.warnings if n.category is not hc.ConvergenceWarning)
    notice = hc.Notice(hc.ConvergenceWarning(f"The solve did not converge: {reason}."))
    return attrs.evolve(
        result, converged=False, stop_code=code, stop_reason=reason, warnings=(*others, notice)
    )


def _spread(found: Answer, result: hc.Result) -> tuple[Posterior, hc.Array, hc.Result]:
    """The posterior of the unknowns, the spread of the slowness, and `result` with any warnings.

    The kernels' prior is taken whole. What was held, or drawn toward the fit with edges, is no
    better known for that.
    """
    fit, prior = found.fit, result.linearized.prior
    wide = attrs.evolve(
        fit.variances, kernels=found.smooth.variances.kernels, terms=fit.variances.doubts
    )
    if not fit.edges:
        prior = prior_of(attrs.evolve(fit.setting, columns=None), wide)
    whole = attrs.evolve(result, linearized=attrs.evolve(result.linearized, prior=prior))
    with hc.Notice.kept() as doubts:  # they are issued with the result's
        posterior = Posterior(whole, noise_scale=result.noise_scale)
    cells = fit.estimate.cells
    std = posterior.std()[: cells.size] * fit.setting.picks.scale.rates(cells)
    std = np.hypot(std, _edges.doubt(fit, found.smooth, found.share))
    return posterior, std, attrs.evolve(result, warnings=(*result.warnings, *doubts))


def _section(request: Request, found: Answer, result: hc.Result) -> Section:
    ranks, fit = request.ranks, found.fit
    setting, variances, slowness = fit.setting, fit.variances, fit.slowness
    picks, plan, terms = setting.picks, setting.plan, setting.picks.terms
    paths = ranks.stack(setting.own.rays.through(slowness))
    coverage = paths.adjoint(np.ones(picks.times.size)).copy()
    # A cell whose centre is in the air stays if the surface, or a straight ray, runs through it.
    air = (setting.depths < -plan.grid.spacing[-1] * (0.5 - 1e-6)) & (plan.surface is not None)
    air &= picks.bent or coverage == 0
    posterior = std = None
    if request.spread and result.stop_code != "callback":
        request.tell("finding the spread")
        posterior, std, result = _spread(found, result)

    def linearize(further: Rays) -> tuple[hc.Array, Any]:
        own = further.part(ranks.share(further.ends.shape[1]))
        model = ranks.stack(setting.timing(setting.tracer.model(own), own, variances.used))
        return model.linearize(result.solution)

    values, weights = fit.estimate.terms, variances.kernels
    corrections: Any = terms.corrections(values)
    sizes = {
        "delay": abs(corrections.delay) / terms.typical,
        "anisotropy": abs(corrections.anisotropy),
        "angle": np.abs(corrections.angle[:, 1]).max(initial=0),
    }
    late: Any = [
        (role.removesuffix("s"), terms.stations[i], terms.typical * float(values[role][i]))
        for role, i in sorted(variances.stations)
    ]
    return Section(
        slowness=np.where(air, np.nan, slowness),
        std=None if std is None else np.where(air, np.nan, std),
        coverage=coverage,
        times=picks.times,
        predicted=result.predicted,
        mean=float(picks.scale.slowness(setting.mean[~air]).max()),
        kernels=tuple(
            (setting.kernels[i], float(weights[i])) for i in np.argsort(-weights) if weights[i]
        ),
        corrections=corrections,
        late_stations=tuple(late),
        rivals=tuple(pair for pair in variances.rivals if sizes[pair[0]] > _MATERIAL),
        edges=found.share > 0.5,
        differences=picks.gradient is None,
        result=result,
        posterior=posterior,
        rays=request.rays,
        tracer=setting.tracer,
        everywhere=slowness,
        linearize=linearize,
    )
