import attrs
import numpy as np

import hybrid_core as hc


@attrs.frozen
class Huber(hc.Refinement):
    """Residuals beyond `threshold` times their median count by their size, not by its square."""

    threshold: float = 2.0

    def refine(self, problem: hc.Problem, result: hc.Result, state: None) -> hc.Problem:
        given = np.ones(problem.shape[0]) if problem.weights is None else problem.weights
        sizes = np.sqrt(given) * np.abs(problem.data - result.predicted) / problem.noise_std
        corner = self.threshold * np.median(sizes[given > 0])
        if corner == 0:  # the fit is exact
            return problem
        return attrs.evolve(problem, weights=given * (corner / np.maximum(sizes, corner)))
