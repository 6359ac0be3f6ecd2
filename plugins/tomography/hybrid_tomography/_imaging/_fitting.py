"""From the pilot's fit to the answer: the final grid, the share of edges, and the last solve."""

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_refine import Edges

from .._geometry._cells import widened
from .._geometry._plan import Plan
from .._geometry._reach import beyond, reaching, room_for, under_surface
from .._request import Request
from . import _edges
from ._inner_solve import Fit, InnerSolver
from ._pilot import pressed_sides, sampled_paths, variances_at
from ._setting import Estimate, Setting
from ._variance_components import Variances

_SHALLOWEST = 0.2  # of the longest ray: the grid shows so much under a surface, rays or none
# Of a cell's width. If a ray covers more than this in the time of the noise, the picks cannot tell
# a cell from the one beside it, and the two are joined. Their height stays, for the sake of layers.
_BLURRED = 0.75
_SLIGHT = 0.1  # a share of either kind of prior that is not worth a solve
_NO_CHOICE = "The rule found no lambda, so that of greatest marginal likelihood is used: 1."


@attrs.frozen(eq=False)
class Answer:
    """The last fit, and what the spread needs besides.

    Attributes
    ----------
    smooth : Fit
        That under the kernels alone. It is the pilot's estimate, if edges had a share.
    share : float
        That of the fit with edges, from 0 to 1.
    """

    fit: Fit
    smooth: Fit
    share: float = 0.0


def answer(request: Request, inner: InnerSolver, pilot: Fit, edges: bool | None) -> Answer:
    """Finish the fit, and once more on a larger grid if the rays then press on its edge.

    With `edges` None, the data decide their share.
    """
    if inner.interrupted:
        return Answer(pilot, pilot)
    found = _on(request, inner, _final_plan(request, pilot), pilot, edges)
    plan = found.fit.setting.plan
    if inner.interrupted or not (sides := pressed_sides(found.fit) & ~plan.fixed).any():
        return found
    plan = reaching(plan, beyond(plan, sides, request.usual_length))
    return _on(request, inner, plan, found.smooth, edges)


def _final_plan(request: Request, pilot: Fit) -> Plan:
    """Cells of the size that was planned, as far as the pilot's rays go."""
    plan, picks = request.plan, pilot.setting.picks
    if not picks.bent:
        return plan
    plan = reaching(plan, room_for(pilot.setting.plan, sampled_paths(pilot)))
    if plan.surface is not None:
        plan = reaching(plan, under_surface(plan, _SHALLOWEST * plan.lengths(picks.rays).max()))
    blur = pilot.result.noise_level * request.usual_length / picks.terms.typical
    if blur > _BLURRED * plan.grid.spacing[0] and not (plan.is_map or plan.cell_is_given):
        return attrs.evolve(plan, grid=widened(plan.grid))
    return plan


def _on(
    request: Request, inner: InnerSolver, plan: Plan, before: Fit, edges: bool | None
) -> Answer:
    """The answer on the grid of `plan`.

    Where edges have only a share, the kernels' prior is drawn toward the fit with edges by that
    share, and shrinks with it. So the answer goes over smoothly from the one fit to the other.
    """
    request.tell("estimating the variances")
    setting = Setting.of(request, before.setting.picks, plan)
    start = setting.carried(before.estimate, before.setting)
    variances = variances_at(setting, start, before, pilot=False)
    smooth = Fit(setting, variances, start, before.result)
    if any(isinstance(each, Edges) for each in inner.solver(setting).refine):
        edges = True
    if share := _edges.possibility(smooth) if edges is None else float(edges):
        request.tell("trying sharp edges")
        sharp, probability = _edges.tried(inner, smooth)
        if inner.interrupted:
            return Answer(sharp, smooth, 1.0)
        share = 1.0 if edges else np.interp(share * probability, [_SLIGHT, 1 - _SLIGHT], [0, 1])
    if not share:
        fit = _finished(inner, setting, variances, start, edges=False)
        return Answer(fit, fit)
    sharp = _finished(inner, setting, sharp.variances, sharp.estimate, edges=True)
    if share == 1 or inner.interrupted:
        return Answer(sharp, smooth, 1.0)
    cells = (1 - share) * variances.centre.cells + share * sharp.estimate.cells
    drawn = attrs.evolve(
        variances,
        kernels=(1 - share) ** 2 * variances.kernels,
        centre=attrs.evolve(variances.centre, cells=cells),
    )
    return Answer(_finished(inner, setting, drawn, start, edges=False), smooth, float(share))


def _finished(
    inner: InnerSolver, setting: Setting, variances: Variances, start: Estimate, edges: bool
) -> Fit:
    """The solve with the user's rule and refinements, to its end."""
    solver = inner.solver(setting)
    others = [each for each in solver.refine if not isinstance(each, Edges)]
    solver = attrs.evolve(solver, refine=[_edges.penalty(setting)] * edges + others)
    last = inner.run(solver, setting, variances, start)
    if any(issubclass(n.category, hc.RegularizationWarning) for n in last.result.warnings):
        last = inner.run(attrs.evolve(solver, rule=1.0, stop="auto"), setting, variances, start)
        notices = (*last.result.warnings, hc.Notice(hc.RegularizationWarning(_NO_CHOICE)))
        return attrs.evolve(last, result=attrs.evolve(last.result, warnings=notices))
    return last
