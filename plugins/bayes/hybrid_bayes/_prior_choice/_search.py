"""Hill climbing on the grid of kernels, with a run only where the surrogate predicts a gain."""

from collections.abc import Callable

import attrs

import hybrid_core as hc

from .._marginal_likelihood._preconditioned import preconditioned_fit
from .._marginal_likelihood._profile import Fit, Profile, Scales
from .._marginal_likelihood._surrogate import Surrogate
from .._preconditioned import Preconditioned
from ._kernel_grid import KernelGrid, Node

# Priors that get a run of their own, and the most steps in each. Products are dear on a large
# grid, so it gets fewer, and on few enough of its data for such runs to converge.
_RUNS, _STEPS = 8, 400
LARGE, LARGE_DATA = 400**2, 2000
_LARGE_RUNS, _LARGE_STEPS = 4, 140
_MORE_STEPS = 2  # times those of the best run; a prior that needs more is seldom better

# Gains in log likelihood, each as a number plus so much for each effective parameter. The values
# are empirical. The surrogate is optimistic, so a neighbour needs this predicted gain for a run:
_LEAST_GAIN, _LEAST_ANISOTROPIC_GAIN = (0.5, 0.01), (4.0, 0.25)
# It overrates a smoother kernel, and underrates a rougher one, by about this:
_SMOOTHNESS_BIAS = (0.0, 0.1)
_TOLERANCE = 0.1  # of a preconditioned solve: its square is the error for each effective parameter
_ESTIMATE_ERROR = 3.0  # of a preconditioned fit; a smaller gain would lead the climb along a ridge


def search(
    problem: hc.Problem,
    kernels: KernelGrid,
    prior_at: Callable[[Node], hc.Covariance],
    callback: Callable[[int, float], object] | None,
) -> tuple[Node, Fit, int]:
    """The best node, its fit and the number of trials. `problem` has the first node's prior."""
    large = problem.shape[1] >= LARGE
    most, steps = (_LARGE_RUNS, _LARGE_STEPS) if large else (_RUNS, _STEPS)
    node, best = Node(), Surrogate.run(problem, steps)
    tried, queue = {node}, None
    while not (callback and callback(len(tried), best.fit.log_likelihood)) and len(tried) < most:
        if queue is None:
            queue = _promising(node, kernels, tried, best, prior_at)
        if not queue:
            break
        tried.add(other := queue.pop(0))
        limit = min(steps, _MORE_STEPS * best.steps)
        surrogate = Surrogate.run(attrs.evolve(problem, prior=prior_at(other)), limit)
        if surrogate.fit.log_likelihood > best.fit.log_likelihood:
            node, best, queue = other, surrogate, None
    return node, best.fit, len(tried)


def search_by_coordinates(
    way: Preconditioned,
    kernels: KernelGrid,
    prior_at: Callable[[Node], hc.Covariance],
    callback: Callable[[int, float], object] | None,
) -> tuple[Node, Fit, int]:
    """As `search`, for preconditioned solves. Those are quick, but say nothing of other priors.

    So it climbs in the smoothness, then in the length, and then in the anisotropy.
    """
    node, best = Node(), _fit(way)
    tried, ended = {node}, callback and callback(1, best.log_likelihood)
    for field in "smoothness", "doublings", "anisotropy":
        while not ended:
            others = (x for x in kernels.neighbours(node) if x not in tried)
            if (other := next((x for x in others if _change(node, x) == field), None)) is None:
                break
            tried.add(other)
            if own := Preconditioned.of(attrs.evolve(way.problem, prior=prior_at(other)), way):
                way, fit = own, _fit(own)
                if fit.log_likelihood > best.log_likelihood + _ESTIMATE_ERROR:
                    node, best = other, fit
            ended = callback and callback(len(tried), best.log_likelihood)
    return node, best, len(tried)


def _fit(way: Preconditioned) -> Fit:
    return preconditioned_fit(way, Scales(), 1, _TOLERANCE, Profile.coarse_maximum)[0]


def _change(node: Node, other: Node) -> str | None:
    """The one field in which a neighbour differs. Anisotropy may change the length too."""
    if other.anisotropy != node.anisotropy:
        return "anisotropy"
    if other.doublings == node.doublings:
        return "smoothness"
    return "doublings" if other.smoothness == node.smoothness else None


def _promising(
    node: Node,
    kernels: KernelGrid,
    tried: set[Node],
    surrogate: Surrogate,
    prior_at: Callable[[Node], hc.Covariance],
) -> list[Node]:
    """The few neighbours that are worth a run by the `surrogate` of `node`, best first."""
    others = [other for other in kernels.neighbours(node) if other not in tried]
    if not others:
        return []
    own = surrogate.estimate(prior_at(node))
    gains = {
        other: surrogate.estimate(prior_at(other))
        - own
        - _threshold(_SMOOTHNESS_BIAS, surrogate.fit) * (other.smoothness - node.smoothness)
        - _threshold(
            _LEAST_GAIN if other.anisotropy == node.anisotropy else _LEAST_ANISOTROPIC_GAIN,
            surrogate.fit,
        )
        for other in others
    }
    # Estimates err alike for kernels that are alike, so only the best of each kind is kept.
    kinds: dict[tuple[int, bool], Node] = {}
    for other in sorted(gains, key=lambda other: -gains[other]):
        if gains[other] > 0:
            kinds.setdefault((other.smoothness, other.anisotropy == node.anisotropy), other)
    return list(kinds.values())


def _threshold(terms: tuple[float, float], fit: Fit) -> float:
    return terms[0] + terms[1] * fit.parameters
