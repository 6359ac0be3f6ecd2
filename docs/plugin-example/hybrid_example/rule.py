import attrs
import numpy as np

import hybrid_core as hc


@attrs.frozen
class Likelihood(hc.ParameterRule):
    """The lambda under which the projected data are likeliest, with noise of unknown size."""

    decades: float = 6.0

    def choose(self, subproblem: hc.Subproblem, state: None) -> hc.Choice:
        small = subproblem.bidiagonal
        cutoffs = small.scale * np.logspace(-self.decades, 1, 100)  # relative, so units cancel
        lambdas = np.array([subproblem.regularization_at(cutoff) for cutoff in cutoffs])

        # Minus twice the log likelihood is m log(b'(I - H) b) + log det(I + B'B / lambda^2).
        first = [small.residual(subproblem.coefficients(value))[0] for value in lambdas]
        unexplained = np.maximum(np.array(first) / small.betas[0], 1e-15)
        volume = np.log1p((small.singular_values / cutoffs[:, None]) ** 2).sum(axis=1)
        values = small.data_count * np.log(unexplained) + volume

        # The small problem has false minima at lambdas whose solve is far from converged.
        remaining = np.array([subproblem.remaining_error(value) for value in lambdas])
        best = np.argmin(np.where(remaining < 1, values, np.inf))
        return hc.Choice(
            lambdas[best],
            settled=small.steps >= 10 and remaining[best] < 0.05,
            criterion=hc.Criterion("-2 log likelihood", lambdas, values),
        )
