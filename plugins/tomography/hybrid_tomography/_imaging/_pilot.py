"""A first fit on coarse cells, which finds the variances roughly and where the rays want to go."""

from typing import Any

import attrs
import numpy as np

from .._geometry._cells import coarsened
from .._geometry._plan import Plan
from .._geometry._reach import beyond, pressed, reaching, under_surface
from .._request import Request
from ._correction_terms import STATICS
from ._inner_solve import Fit, InnerSolver
from ._picks import Picks
from ._setting import Estimate, Setting
from ._variance_components import VarianceComponents, Variances

_MANY_CELLS = 1500  # with fewer, coarser ones would save little and trace too roughly
_MOVES = 3  # Gauss-Newton steps between two estimates of the variance components
_PASSES, _GROWTHS = 3, 4  # the most such estimates, and the most further ones on a larger grid
_SUSPECT, _MOST_SUSPECTS = 6.0, 8  # standard errors; stations
_CLIP = 3.0  # standard deviations, beyond which one pick says no more of its station


def pilot_fit(request: Request, picks: Picks, inner: InnerSolver) -> Fit:
    """Estimate the variances and step in turn, until the steps stay nearly linear.

    The grid starts as deep as the rays of the gradient, and grows where rays press on its edge.
    """
    plan = request.plan
    if picks.bent and picks.gradient and not plan.is_map:
        plan = reaching(plan, under_surface(plan, picks.gradient.deepest))
    coarse = picks.bent and plan.grid.size > _MANY_CELLS

    def setting_for(plan: Plan) -> Setting:
        return Setting.of(
            request, picks, attrs.evolve(plan, grid=coarsened(plan.grid)) if coarse else plan
        )

    setting, fit, passes, growths = setting_for(plan), None, 0, 0
    while True:
        request.tell("estimating the variances")
        start = setting.start if fit is None else setting.carried(fit.estimate, fit.setting)
        variances = variances_at(setting, start, fit, pilot=True)
        fit = inner.run(inner.pilot(setting), setting, variances, start, moves=_MOVES)
        passes += 1
        if inner.interrupted:
            return fit
        # A linearization leaves out of a time about the square of the change in the cells.
        left_out = np.var(fit.estimate.cells - start.cells) * picks.terms.typical * picks.bent
        near = left_out < fit.result.noise_level
        if (sides := pressed_sides(fit) & ~plan.fixed).any() and growths < _GROWTHS:
            plan = reaching(plan, beyond(plan, sides, request.usual_length))
            setting, growths = setting_for(plan), growths + 1
        elif passes >= _PASSES or (near and not _suspects(fit, pilot=True)):
            return fit


def variances_at(
    setting: Setting, estimate: Estimate, before: Fit | None, pilot: bool
) -> Variances:
    """The variance components at `estimate`, searching from those of the fit `before`."""
    stations = [*before.variances.stations, *_suspects(before, pilot)] if before else []
    likelihood = VarianceComponents(setting, estimate, setting.picks.sample(stations, pilot))
    return likelihood.estimated(before.variances if before else None)


def sampled_paths(fit: Fit) -> Any:
    """The length in each cell of each ray of the likelihood's sample."""
    return fit.setting.paths(fit.setting.picks.sample(), fit.estimate.cells).matrix


def pressed_sides(fit: Fit) -> np.ndarray:
    """Which edges of the grid the rays of `fit` press on: the low and the high one of each axis."""
    picks, plan = fit.setting.picks, fit.setting.plan
    if not picks.bent:
        return np.zeros((plan.grid.ndim, 2), bool)
    return pressed(plan, plan.ends(picks.rays.part(picks.sample())), sampled_paths(fit))


def _suspects(fit: Fit, pilot: bool) -> list[tuple[str, int]]:
    """The stations whose picks lie off to one side, which the sample may have too few of."""
    picks, result = fit.setting.picks, fit.result
    if picks.sample(pilot=pilot).size == picks.order.size or STATICS[0] not in picks.terms.sizes:
        return []
    z = (picks.times - result.predicted) / result.linearized.noise_std / fit.variances.noise
    found = []
    for role, numbers in zip(STATICS, picks.terms.station_of, strict=True):
        counts = np.bincount(numbers)
        means = np.abs(np.bincount(numbers, np.clip(z, -_CLIP, _CLIP))) / np.maximum(counts, 1)
        far = (means * np.sqrt(counts) > _SUSPECT) & (means > 1)
        found += [(means[i], (role, int(i))) for i in np.flatnonzero(far)]
    worst = [each for _, each in sorted(found, reverse=True)]
    return [each for each in worst if each not in fit.variances.stations][:_MOST_SUSPECTS]
