"""The weight of the data about each cell.

If the noise varies slowly from place to place, as that of counts does, A'W'WA is near to C A'A C
for a diagonal C. With C taken out, a stationary preconditioner serves again.
"""

from collections.abc import Iterator

import attrs
import numpy as np

import hybrid_core as hc

from .._operators import Operators

_FAINT = 0.05  # of the usual response to a constant; a cell with less has no weight of its own
_LEAST = 1e-4  # of the median weight


class LocalWeights:
    """C^2, which is 1 for even noise. It keeps what it found for the last noise."""

    def __init__(self) -> None:
        self._model: hc.ForwardModel | None = None
        self._whitening = self._constant = self._seen = np.zeros(0)
        self._weights: hc.Array | float = 1.0

    def of(self, problem: hc.Problem) -> hc.Array | float:
        """The mean weight of the data that see each cell."""
        if isinstance(problem.noise, hc.NoiseCovariance):
            return 1.0
        model, whitening = problem.forward, problem.whiten(np.ones(problem.shape[0]))
        if not np.ptp(whitening):
            return float(whitening[0] ** 2) or 1.0
        if model is not self._model:
            self._model, self._whitening = model, np.zeros(0)
            self._constant = np.array(model.apply(np.ones(problem.shape[1]))).ravel()
            self._seen = np.array(model.adjoint(self._constant)).ravel()
        if not np.array_equal(whitening, self._whitening):
            weighted = np.ravel(model.adjoint(whitening**2 * self._constant))
            seen = self._seen > _FAINT * abs(np.median(self._seen))
            usual = float(np.median(whitening[whitening > 0]) ** 2)
            found = np.divide(weighted, self._seen, out=np.full(seen.size, usual), where=seen)
            self._whitening, self._weights = whitening, np.maximum(found, _LEAST * usual)
        return self._weights

    def evened(self, problem: hc.Problem) -> Iterator[Operators]:
        """The products of W A / C, and then those of A if C holds most of what W does.

        The second serves data with holes, at whose rims the first is far from stationary.
        """
        weights = self.of(problem)
        yield _Evened(problem, weights**-0.5)
        if np.ndim(weights) and np.std(weights) > np.std(self._whitening**2) / 2:
            yield Operators(attrs.evolve(problem, noise=None, weights=None))


class _Evened(Operators):
    def __init__(self, problem: hc.Problem, scale: hc.Array | float) -> None:
        super().__init__(problem)
        self._scale = scale

    def forward(self, x: hc.Array) -> hc.Array:
        return super().forward(self._scale * x)

    def adjoint(self, u: hc.Array) -> hc.Array:
        return self._scale * super().adjoint(u)
