"""Maximise a likelihood by damped Fisher scoring within bounds."""

import contextlib
from collections.abc import Callable

import attrs
import numpy as np

import hybrid_core as hc

from ._model import Model
from ._readings import Trend
from ._vecchia_reml import Likelihood, Score

# Empirical settings, which decide how soon the maximum is reached.
_MOST_STEPS = 40
_LONGEST_STEP = 1.5  # in a logarithm: a factor of 4.5, beyond which the quadratic is not trusted
_SECANTS = 2  # recent steps that correct the curvature; older ones were taken too far away
_LEAST_DAMPING = 0.01  # keeps the step finite for a parameter that the data say nothing of
_DAMPING_FACTOR = 4  # by which it falls after a gain, and rises after a loss
_BRAKE = 1.5  # by which one parameter's damping rises until its step is short enough
# The gain in log likelihood that is not worth another step. It grows with the terms, as their cost
# does, to about 0.25 at most: an eighth of the penalty on a parameter.
_ENOUGH, _ENOUGH_PER_TERM = 0.01, 4e-5
# Times the gain that the next step promises: the most that all further ones will bring.
_REACH = 5.0
_LEAST_CURVATURE = 0.2  # of that expected, for a secant to count, as in Powell's (1978) BFGS


@attrs.frozen(eq=False)
class Fit:
    """A model and a trend, with their score. If `white`, no correlation was found."""

    model: Model
    trend: Trend
    score: Score
    white: bool = False


def maximise(
    likelihood: Likelihood,
    model: Model,
    trend: Trend,
    overdispersion: float,
    tick: Callable[[], object],
    needed: float,
) -> Fit:
    """Climb from `model`, calling `tick` at each evaluation. `overdispersion` is for the prior.

    The climb is given up once the `needed` score is out of reach.
    """
    low, high = model.ranges(likelihood.readings).T
    centres, precision = model.hyperprior(likelihood.readings.extents, overdispersion)

    def evaluate(x: hc.Array) -> Fit:
        tick()
        candidate = model.with_vector(x)
        score = likelihood(candidate, trend)
        prior_gradient = precision @ (x - centres)
        penalty = float(prior_gradient @ (x - centres)) / 2
        score = attrs.evolve(
            score,
            value=score.value - penalty,
            unrestricted=score.unrestricted - penalty,
            gradient=score.gradient - prior_gradient,
            information=score.information + precision,
        )
        return Fit(candidate, trend, score)

    x = np.clip(model.vector, low, high)
    best, damping = evaluate(x), _LEAST_DAMPING
    enough = _ENOUGH + _ENOUGH_PER_TERM * likelihood.count
    secants: list[tuple[hc.Array, hc.Array]] = []
    for _ in range(_MOST_STEPS if x.size else 0):
        gradient = best.score.gradient
        information = _corrected(best.score.information, secants[-_SECANTS:])
        free = np.where(gradient > 0, x < high, x > low)
        step = np.zeros_like(x)
        step[free] = _step(information[np.ix_(free, free)], gradient[free], damping)
        gain = gradient @ step - step @ information @ step / 2
        if gain < enough or best.score.value + _REACH * gain < needed:
            break
        candidate, ahead = best, np.clip(x + step, low, high)
        with contextlib.suppress(np.linalg.LinAlgError):
            candidate = evaluate(ahead)
            secants.append((ahead - x, gradient - candidate.score.gradient))
        if candidate.score.value > best.score.value:
            x, best, damping = ahead, candidate, max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        else:
            curvature = float(step @ information @ step / (step @ step))
            damping = max(_DAMPING_FACTOR * damping, curvature / _DAMPING_FACTOR)
    return best


def _corrected(information: hc.Array, secants: list[tuple[hc.Array, hc.Array]]) -> hc.Array:
    """BFGS updates by recent steps. The information is the curvature only if the model is true."""
    for step, change in secants:
        image = information @ step
        if 0 < _LEAST_CURVATURE * (step @ image) < step @ change:
            information = information + np.outer(change, change) / (step @ change)
            information -= np.outer(image, image) / (step @ image)
    return information


def _step(information: hc.Array, gradient: hc.Array, damping: float) -> hc.Array:
    """The damped scoring step, with more damping on each parameter that would go too far."""
    dampings = np.full(len(gradient), damping)
    while True:
        step = np.linalg.solve(information + np.diag(dampings), gradient)
        far = np.abs(step) > _LONGEST_STEP
        if not far.any():
            return np.asarray(step)
        dampings[far] *= _BRAKE
