"""Sharp boundaries: the fit under total variation, and how probable it is."""

import attrs
import numpy as np
import scipy.sparse
from scipy.special import expit

import hybrid_core as hc
from hybrid_refine import Edges

from ._inner_solve import Fit, InnerSolver
from ._setting import Estimate, Setting
from ._starting_models import Layers
from ._variance_components import VarianceComponents, Variances

# Edges become possible as the slowness comes to vary by these factors, since a smooth prior then
# blurs a boundary into values that the ground does not have.
_CONTRASTS = 1.5, 1.9
_SLACK = 10.0  # a first guess: edges need about this many times the kernels' variance
_MOVES = 4
_LEVEL = 0.5  # of the gradient's misfit: layers that leave less are also tried at an even thickness
_TIE = 1e-9  # in the middle of an even ramp, rounding must not decide
# First arrivals hardly tell a sharp boundary from a steep gradient, and the penalty has more
# freedom to be penalised for. So the two are even when the smooth prior leads by the first of these
# for each effective parameter. The doubt is wide, since each likelihood is a linearization.
_EVEN, _DOUBT = 0.4, 0.04


def penalty(setting: Setting) -> Edges:
    """The refinement that keeps edges among these cells."""
    return Edges(setting.plan.true_grid, always=True, sensitivity=False)


def possibility(smooth: Fit) -> float:
    """From 0 to 1, how far the contrasts of a smooth fit call for trying edges."""
    if smooth.setting.picks.gradient is None:
        return 0.0
    low, high = np.percentile(smooth.slowness[smooth.setting.depths >= 0], [5, 95])
    return float(np.interp(high / low, _CONTRASTS, [0, 1]))


def tried(inner: InnerSolver, smooth: Fit) -> tuple[Fit, float]:
    """The best fit with edges, and its probability beside the `smooth` one."""
    (starts, handicap), count = _starts(smooth), max(smooth.variances.parameters, 1.0)
    level = np.full(smooth.setting.mean.size, np.median(smooth.estimate.cells))
    guess = attrs.evolve(
        smooth.variances,
        kernels=_SLACK * smooth.variances.kernels,
        centre=attrs.evolve(smooth.variances.centre, cells=level),
    )
    fits = [stepped(inner, smooth.setting, guess, starts[0])]
    fits += [stepped(inner, smooth.setting, guess, x) for x in starts[1:] if not inner.interrupted]
    best = max(fits, key=lambda fit: fit.variances.log_likelihood)
    lead = smooth.variances.log_likelihood - best.variances.log_likelihood
    return best, float(expit((_EVEN - handicap - lead / count) / _DOUBT))


def stepped(inner: InnerSolver, setting: Setting, guess: Variances, start: Estimate) -> Fit:
    """Some steps with edges, and then the variance components under them."""
    solver = inner.pilot(setting, penalty(setting))
    fit = inner.run(solver, setting, guess, start, moves=_MOVES)
    whole = fit.result.linearized.prior
    whole = whole.with_inverse(exact=False) if isinstance(whole, hc.Penalty) else whole
    prior = hc.TransformedCovariance(whole, scipy.sparse.eye_array(start.cells.size, whole.size))
    under = attrs.evolve(setting, priors=[prior], mean=guess.centre.cells, columns=None)
    # The penalty takes its strength from the kernels, which were divided by the noise.
    first = attrs.evolve(guess, kernels=np.array([guess.noise**2]))
    rows = setting.picks.sample(guess.stations)
    found = VarianceComponents(under, fit.estimate, rows).estimated(first)
    kernels = guess.kernels * found.kernels[0] / guess.noise**2
    return attrs.evolve(fit, variances=attrs.evolve(found, kernels=kernels))


def doubt(fit: Fit, smooth: Fit, share: float) -> hc.Array:
    """What the doubt about a boundary's place adds to the spread of the slowness.

    It may lie anywhere on the smooth fit's ramp. The two fits agree where they cross, which is at
    the boundary itself, and there a cell may as well have the value of any one beside it.
    """
    from scipy.ndimage import uniform_filter

    field = fit.slowness.reshape(fit.setting.plan.grid.shape)
    beside = uniform_filter(field**2, 3) - 2 * field * uniform_filter(field, 3) + field**2
    return np.sqrt((smooth.slowness - fit.slowness) ** 2 + share * beside.clip(0).ravel())


def _starts(smooth: Fit) -> tuple[list[Estimate], float]:
    """Where to start edges from, and by how much a gradient follows the picks better than layers.

    The times change so little as a ramp steepens that no descent turns one into a step. So edges
    start from the smooth fit with its ramps sharpened, or else from the layers that the picks show.
    """
    setting, cells = smooth.setting, smooth.estimate.cells
    picks, starts = setting.picks, [_sharpened(cells.reshape(setting.plan.grid.shape))]
    handicap = 0.0
    if setting.plan.surface is not None and picks.gradient:
        found = Layers.fitted(setting.plan.lengths(picks.rays), picks.times)
        levels = picks.scale.cells(found.slownesses)
        handicap = float(np.clip(np.log(found.cost / picks.gradient.cost), 0, 1))
        if found.cost < picks.gradient.cost:
            starts = [levels[np.abs(cells - levels[:, None]).argmin(axis=0)]]
        if found.cost < _LEVEL * picks.gradient.cost:
            starts.append(np.where(setting.depths < found.thickness, levels.max(), levels.min()))
    return [attrs.evolve(smooth.estimate, cells=each) for each in starts], handicap


def _sharpened(field: hc.Array) -> hc.Array:
    """Each cell set to the least or the greatest beside it, whichever is nearer, and flattened.

    This is the filter of Kramer and Bruckner (1975).
    """
    from scipy.ndimage import maximum_filter, minimum_filter

    low, high = minimum_filter(field, 3), maximum_filter(field, 3)
    return np.where(field - low < high - field - _TIE, low, high).ravel()
