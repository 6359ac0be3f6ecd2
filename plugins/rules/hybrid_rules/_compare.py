"""The default rule's search among whole answers, under bounds or a penalty."""

import math
from collections.abc import Sequence

import numpy as np

import hybrid_core as hc

from ._noise import noise_warnings

# Robust GCV's weight (Lukas 2006). 1 is plain GCV, which has far outliers; 0 oversmooths.
ROBUSTNESS = 0.5
# The factor between one lambda and the next. It is squared after every third, to end a long way.
_STRIDE, _PER_DOUBLING = 1.6, 3
_MOST_FITS = 10  # enough for a factor of 20,000
_LEVEL = 0.02  # a change in the count of parameters that is as good as none
_LEAST_FREEDOM = 0.05  # the share of m below which one perturbation cannot pin down trace(I - H)


def next_to_try(problem: hc.Problem, first: float, fits: Sequence[hc.Fit]) -> hc.Choice:
    """Walk downhill until the least score has a neighbour on each side, and then interpolate."""
    if not fits:
        return hc.Choice(first, settled=False)
    fits = sorted(fits, key=lambda fit: fit.regularization)
    logs, scores = np.log([fit.regularization for fit in fits]), np.array([*map(_score, fits)])
    counts = np.array([fit.parameters for fit in fits])
    best = len(fits) - 1 - int(np.argmin(scores[::-1]))
    enclosed, notes = 0 < best < len(fits) - 1, []
    chosen = logs[best]
    # Below some lambda a bound alone may hold the fit, and a smaller one then changes nothing.
    level = best == 0 and len(fits) > 2 and abs(counts[0] - counts[1]) < _LEVEL * counts[1]
    if not (enclosed or level) and len(fits) < _MOST_FITS:
        stride = math.log(_STRIDE) * 2 ** ((len(fits) - 1) // _PER_DOUBLING)
        return hc.Choice(
            math.exp(chosen + (stride if best == len(fits) - 1 else -stride)), settled=False
        )
    near = slice(best - 1, best + 2)
    if level:
        chosen = logs[1]
    elif not enclosed:
        text = f"Lambda = {math.exp(chosen):.3g} is at an end of the range that was searched."
        notes.append(hc.RegularizationWarning(text))
    elif np.isfinite(scores[near]).all() and scores[best]:
        curve, slope, _ = np.polyfit(logs[near] - chosen, scores[near] / scores[best], 2)
        chosen -= slope / (2 * curve) if curve > 0 else 0.0
    parameters = max(float(np.interp(chosen, logs, counts)), 0.0)
    freedom = max(fits[best].data_count - counts[best], 1.0)
    scale = fits[best].misfit / math.sqrt(freedom)
    return hc.Choice(
        math.exp(chosen),
        settled=True,
        criterion=hc.Criterion(
            "robust GCV", np.exp(logs), scores, np.maximum(counts, 0.0), adaptive=True
        ),
        effective_parameters=parameters,
        noise_scale=scale,
        warnings=(*notes, *noise_warnings(problem, scale, freedom)),
    )


def _score(fit: hc.Fit) -> float:
    m, freedom = fit.data_count, fit.data_count - fit.parameters
    if freedom < _LEAST_FREEDOM * m:
        return math.inf
    robustness = ROBUSTNESS + (1 - ROBUSTNESS) * fit.squared_parameters / m
    return robustness * m * (fit.misfit / freedom) ** 2
