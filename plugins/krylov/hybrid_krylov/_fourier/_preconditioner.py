"""The preconditioner of the solver at a fixed lambda."""

import functools
import math
from collections.abc import Callable

import numpy as np

import hybrid_core as hc

from .._gengk import memory_for
from .._operators import Operators
from ._directions import FEWEST_CELLS, FEWEST_DATA, Directions
from ._inverse import MARGIN
from ._symbol import NormalSymbol
from ._torus import Torus

_SAMPLED = 4096  # cells, of which the usual weight of a penalty is the median


class FourierPreconditioner(hc.Preconditioner):
    """Takes A'A to be stationary, and inverts the Hessian by the FFT.

    Parameters
    ----------
    memory_limit : float, optional
        Bytes, of which its factor takes a small share.
    """

    def __init__(self, memory_limit: float | None = None) -> None:
        self._memory = memory_for(memory_limit)
        self._model: object = None

    def for_covariance(
        self, problem: hc.Problem, regularization: float
    ) -> Callable[[hc.Array, float], hc.Array] | None:
        """Return the preconditioner of `GKS` in the space of the unknowns, if it suits."""
        if not (regularization and self._suits(problem)):
            return None
        if self._prior is not problem.prior:
            self._prior, self._directions = problem.prior, None
            structure, operators = problem.prior.structure(), Operators(problem)
            if structure and (symbol := self._symbol_on(problem, structure.shape)):
                found = Directions.for_symbol(operators, structure, self._memory, symbol)
                self._directions = None if found.obstacle(operators) else found
        if (directions := self._directions) is None:
            return None
        at = functools.lru_cache(1)(functools.partial(directions.at, regularization))
        return lambda gradient, damping: at(damping)(gradient)[0]

    def for_penalty(
        self, problem: hc.Problem, regularization: float
    ) -> Callable[[hc.Array], hc.Array] | None:
        """Invert it for the penalty's usual weight, and scale each cell for its own."""
        prior = problem.prior
        assert isinstance(prior, hc.Penalty)
        if not (prior.stencil and regularization and self._suits(problem)):
            return None
        shape, weights = prior.stencil
        if (symbol := self._symbol_on(problem, shape)) is None or symbol.coverage is None:
            return None
        if self._spectra is None:
            torus = Torus(shape, MARGIN / 2, np.float32)
            normal = np.maximum(torus.spectrum(symbol.lags / symbol.lags.max()), 0.0)
            self._spectra = torus, normal, torus.spectrum(_laplacian(shape, weights))
        (torus, normal, laplacian), unit = self._spectra, symbol.lags.max()
        own = regularization**2 / unit * prior.precision.diagonal()
        usual = float(np.median(own[:: 1 + own.size // _SAMPLED]))
        solve = torus.filter(1 / (normal + usual * laplacian + 1e-7 * normal.max()))
        scale = np.sqrt((1 + usual) / (np.minimum(symbol.coverage, 1.0) + own) / unit)

        def precondition(gradient: hc.Array) -> hc.Array:
            scaled = scale * gradient
            size = np.abs(scaled).max() or 1.0  # single precision has a short range
            return solve(scaled / size) * (size * scale)

        return precondition

    def _suits(self, problem: hc.Problem) -> bool:
        """Whether `problem` is large enough. What is known is forgotten if its model is new."""
        if self._model is not problem.forward:
            self._model, self._prior = problem.forward, None
            self._symbols: dict[tuple[int, ...], NormalSymbol] = {}
            self._directions: Directions | None = None
            self._spectra: tuple[Torus, hc.Array, hc.Array] | None = None
        return problem.shape[0] >= FEWEST_DATA and problem.shape[1] >= FEWEST_CELLS

    def _symbol_on(self, problem: hc.Problem, shape: tuple[int, ...]) -> NormalSymbol | None:
        if math.prod(shape) == problem.shape[1] and shape not in self._symbols:
            self._symbols[shape] = NormalSymbol(Operators(problem), shape)
        return self._symbols.get(shape)


def _laplacian(shape: tuple[int, ...], weights: tuple[float, ...]) -> hc.Array:
    """The table of lags of the weighted second differences, with 1 in the middle."""
    lags = np.zeros([min(2 * n - 1, 3) for n in shape])
    middle = [count // 2 for count in lags.shape]
    for axis in np.flatnonzero(np.array(shape) > 1):
        line = (*middle[:axis], slice(None), *middle[axis + 1 :])
        lags[line] += weights[axis] * np.array([-1.0, 2.0, -1.0])
    return lags / lags.max()
