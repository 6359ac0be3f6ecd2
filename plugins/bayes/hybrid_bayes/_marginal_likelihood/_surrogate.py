"""The likelihood of one prior, and a reduced-basis surrogate for that of its neighbours.

Runs of gen-GK from the whitened data b and from random signs give the likelihood for every scale
t of H = A Q A'. The residuals of each run at a few values of lambda span a small space that nearly
holds (I + t H)^-1 b for any similar prior too. Projecting another prior's H on those spaces
estimates its likelihood for a dozen products with its Q, and none with A. The estimate worsens as
the priors grow apart, so it only proposes what to run next.
"""

import math
from typing import Self

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_krylov import GenGK

from .._blocks import pieces
from ._lanczos import Bracket, average, brackets
from ._profile import Fit, Profile, Scales

# The steps end when the bounds on the log likelihood agree to the first number, plus the second
# for each effective parameter. Differences between priors grow with that count too.
_GAP, _GAP_PER_PARAMETER = 0.3, 0.01
_GROWTH = 5  # the bounds are compared each time the steps have grown by a fifth
_PROBED_VALUES, _MOST_PROBES = 256, 4  # as many probes as the rule auto takes
# Residuals are kept at shifts 1 / t this factor apart, or further if there would be too many.
_SHIFT_FACTOR, _MOST_SHIFTS = 20.0, 7
_LEAST_SHIFT = 0.2  # of the best shift, since another prior may fit the data more closely
# The small spaces know nothing of detail that the run did not resolve. So an estimate may use at
# most this multiple of the run's effective parameters, and a few more.
_REACH, _FEW_MORE = 1.5, 5.0


def rough_bracket(runs: list[hc.Bidiagonalization], count: int, most_steps: int) -> Bracket:
    """Extend the runs until the likelihood is known well enough to compare priors by."""
    for bracket in brackets(runs, count, Scales(), _GROWTH, most_steps):
        fit = bracket.radau.coarse_maximum()
        if bracket.gap(fit.ratio) <= _GAP + _GAP_PER_PARAMETER * fit.parameters:
            break
    return bracket


@attrs.define(eq=False)
class Surrogate:
    """The runs for one prior, on a problem with white noise and a mean of 0."""

    fit: Fit
    steps: int
    _problems: list[hc.Problem]
    _runs: list[hc.Bidiagonalization]
    _spaces: list[tuple[hc.Array, hc.Array]] = attrs.Factory(list)

    @classmethod
    def run(cls, problem: hc.Problem, most_steps: int) -> Self:
        """Take steps until the likelihood is known. Too few steps make it seem too low."""
        count = problem.shape[0]
        probes = min(_MOST_PROBES, math.ceil(_PROBED_VALUES / count))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (probes, count))
        problems = [problem, *(attrs.evolve(problem, data=each) for each in signs)]
        runs: list[hc.Bidiagonalization] = [GenGK().start(each) for each in problems]
        bracket = rough_bracket(runs, count, most_steps)
        return cls(bracket.radau.coarse_maximum(), bracket.steps, problems, runs)

    def estimate(self, prior: hc.Covariance) -> float:
        """The log likelihood under another prior, to be compared only with other estimates."""
        while self._runs:  # each run's basis is freed as soon as its small space is made
            self._spaces.append(self._space(self._problems.pop(0), self._runs.pop(0)))
        rules = []
        for start, fields in self._spaces:
            parts = pieces(fields.shape[1], fields.shape[0])
            small = np.hstack([fields.T @ prior.apply_block(fields[:, part]) for part in parts])
            nodes, vectors = np.linalg.eigh(small)
            rules.append((np.maximum(nodes, 0.0), (start @ vectors) ** 2))
        trace, most = average(rules[1:]), _REACH * self.fit.parameters + _FEW_MORE
        return Profile(trace, rules[0], round(trace[1].sum())).coarse_maximum(most).log_likelihood

    def _space(self, problem: hc.Problem, run: hc.Bidiagonalization) -> tuple[hc.Array, hc.Array]:
        """For an orthonormal basis U of the start b and its residuals: U' b, and A' U."""
        small, columns = run.bidiagonal, [problem.data]
        least = _LEAST_SHIFT * self.fit.regularization**2
        if small.steps:
            span = max(small.scale**2 / least, _SHIFT_FACTOR)
            count = min(math.ceil(math.log(span, _SHIFT_FACTOR)), _MOST_SHIFTS)
            projection = hc.create(hc.ProjectedSolver, "lsqr")
            for shift in least * span ** (np.arange(count) / count):
                field = run.solution(projection.coefficients(small, math.sqrt(shift)))
                columns.append(problem.data - problem.forward.apply(field))
        basis = np.linalg.qr(np.column_stack(columns))[0]
        return problem.data @ basis, np.asfortranarray(problem.forward.adjoint_block(basis))
