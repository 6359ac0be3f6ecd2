"""Climb the ladder of kernels, with a run only for the neighbours that promise a gain."""

from collections.abc import Callable

import attrs

import hybrid_core as hc

from ._ladder import Ladder, Rung
from ._trial import Fit, Trial

# Priors that get a run of their own, and the most steps in each. Products are dear on a large
# grid, so it gets fewer, and on few enough of its data for such runs to converge.
_TRIALS, _STEPS = 8, 400
LARGE, LARGE_DATA = 400**2, 2000
_LARGE_TRIALS, _LARGE_STEPS = 4, 140
_MORE_STEPS = 2  # times those of the best trial; a prior that needs more is seldom better

# Gains in log likelihood, each as a number plus so much for each effective parameter. The values
# are empirical. Estimates are hopeful, so a neighbour must promise this much to get a run:
_PROMISE, _AXES_PROMISE = (0.5, 0.01), (4.0, 0.25)
# They overrate a smoother kernel, and underrate a rougher one, by about this:
_SMOOTHNESS_BIAS = (0.0, 0.1)
# Unequal lengths must then earn this, since one draw of an isotropic field can mimic them.
_AXES_TOLL = (6.0, 0.03)


def search(
    problem: hc.Problem,
    ladder: Ladder,
    prior_at: Callable[[Rung], hc.Covariance],
    callback: Callable[[int, float], object] | None,
) -> tuple[Rung, Fit, int]:
    """The best rung, its fit and the number of trials. `problem` has the first rung's prior."""
    large = problem.shape[1] >= LARGE
    most, steps = (_LARGE_TRIALS, _LARGE_STEPS) if large else (_TRIALS, _STEPS)
    rung, best = Rung(), Trial.run(problem, steps)
    tried, queue = {rung}, None
    while not (callback and callback(len(tried), best.fit.log_likelihood)) and len(tried) < most:
        if queue is None:
            queue = _promising(rung, ladder, tried, best, prior_at)
        if not queue:
            break
        tried.add(other := queue.pop(0))
        limit = min(steps, _MORE_STEPS * best.steps)
        trial = Trial.run(attrs.evolve(problem, prior=prior_at(other)), limit)
        toll = (any(other.stretch) - any(rung.stretch)) * _price(_AXES_TOLL, best)
        if trial.fit.log_likelihood > best.fit.log_likelihood + toll:
            rung, best, queue = other, trial, None
    return rung, best.fit, len(tried)


def _promising(
    rung: Rung,
    ladder: Ladder,
    tried: set[Rung],
    trial: Trial,
    prior_at: Callable[[Rung], hc.Covariance],
) -> list[Rung]:
    """The few neighbours that are worth a run after the `trial` of `rung`, best first."""
    others = [other for other in ladder.neighbours(rung) if other not in tried]
    if not others:
        return []
    own = trial.estimate(prior_at(rung))
    gains = {
        other: trial.estimate(prior_at(other))
        - own
        - _price(_SMOOTHNESS_BIAS, trial) * (other.smoothness - rung.smoothness)
        - _price(_PROMISE if other.stretch == rung.stretch else _AXES_PROMISE, trial)
        for other in others
    }
    # Estimates err alike for kernels that are alike, so only the best of each kind is kept.
    kinds: dict[tuple[int, bool], Rung] = {}
    for other in sorted(gains, key=lambda other: -gains[other]):
        if gains[other] > 0:
            kinds.setdefault((other.smoothness, other.stretch == rung.stretch), other)
    return list(kinds.values())


def _price(terms: tuple[float, float], trial: Trial) -> float:
    return terms[0] + terms[1] * trial.fit.parameters
