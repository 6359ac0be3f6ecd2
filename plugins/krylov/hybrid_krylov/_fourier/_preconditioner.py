"""The preconditioner of the solver at a fixed lambda."""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

import hybrid_core as hc

from .._compiled import CompiledModel, compiled_layout
from .._gengk import memory_for
from .._operators import Operators
from ._directions import FEWEST_CELLS, FEWEST_DATA, Directions
from ._inverse import MARGIN
from ._local_weights import LocalWeights
from ._symbol import NormalSymbol
from ._torus import Torus

_FLOOR = 1e-7  # of the peak of a spectrum: the rounding of single precision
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
        # The forward model and the prior or stencil that were last asked for, and the answer.
        self._asked: tuple[object, object] = None, None
        self._found: Directions | _Differences | None = None
        self._local = LocalWeights()

    def quickest(self, forward: hc.ForwardModel) -> hc.ForwardModel:
        """Return a large sparse matrix in the layout of the compiled kernels."""
        layout = compiled_layout(forward) if forward.shape[1] >= FEWEST_CELLS else None
        return forward if layout is None else CompiledModel(layout)

    def for_covariance(
        self, problem: hc.Problem, regularization: float
    ) -> Callable[[hc.Array, float], hc.Array] | None:
        """Return the preconditioner of `GKS` in the space of the unknowns, if it suits."""
        if self._is_new(problem, problem.prior) and (structure := problem.prior.known_structure()):
            operators = Operators(problem)
            symbol = NormalSymbol(operators, structure.shape)
            found = Directions.for_symbol(operators, structure, self._memory, symbol)
            self._found = None if found.obstacle(operators) else found
        if not (regularization and isinstance(self._found, Directions)):
            return None
        at = functools.lru_cache(1)(functools.partial(self._found.at, regularization))
        return lambda gradient, damping: at(damping)(gradient)[0]

    def for_penalty(
        self, problem: hc.Problem, regularization: float
    ) -> Callable[[hc.Array], hc.Array] | None:
        """Invert it for the usual weights of penalty and data, and scale each cell for its own."""
        prior = problem.prior
        assert isinstance(prior, hc.Penalty)
        if self._is_new(problem, prior.grid_stencil) and prior.grid_stencil:
            ways = (_Differences.of(x, *prior.grid_stencil) for x in self._local.evened(problem))
            self._found = next(filter(None, ways), None)
        if not (regularization and isinstance(self._found, _Differences)):
            return None
        return self._found.at(
            regularization**2 * prior.precision.diagonal(), self._local.of(problem)
        )

    def _is_new(self, problem: hc.Problem, prior: object) -> bool:
        """Whether `problem` is large enough, and calls for a preconditioner of its own."""
        model, earlier = self._asked
        if model is problem.forward and (
            earlier is prior or (isinstance(prior, tuple) and earlier == prior)
        ):
            return False
        self._asked, self._found = (problem.forward, prior), None
        return problem.shape[0] >= FEWEST_DATA and problem.shape[1] >= FEWEST_CELLS


@attrs.frozen(eq=False)
class _Differences:
    """The spectra of A'A over its usual diagonal, `unit`, and of a Laplacian likewise."""

    torus: Torus
    unit: float
    normal: hc.Array
    laplacian: hc.Array
    coverage: hc.Array

    @classmethod
    def of(
        cls, operators: Operators, shape: tuple[int, ...], weights: tuple[float, ...]
    ) -> "_Differences | None":
        if math.prod(shape) != operators.shape[1]:
            return None
        symbol, torus = NormalSymbol(operators, shape), Torus(shape, MARGIN / 2)
        laplacian = np.maximum(torus.spectrum(_laplacian(shape, weights)), max(shape) ** -2.0)
        if symbol.coverage is None or symbol.obstacle(operators, torus, 1 / laplacian):
            return None
        torus, unit = Torus(shape, MARGIN / 2, np.float32), float(symbol.lags.max())
        normal, laplacian = map(torus.spectrum, (symbol.lags / unit, _laplacian(shape, weights)))
        floors = _FLOOR * normal.max(), max(shape) ** -2.0
        spectra = map(np.maximum, (normal, laplacian), floors)
        return cls(torus, unit, *spectra, np.clip(symbol.coverage, 0.0, 1.0))  # type: ignore[call-arg]

    def at(self, diagonal: hc.Array, weights: hc.Array | float) -> Callable[[hc.Array], hc.Array]:
        """The preconditioner, for a penalty with this `diagonal` and these local `weights`."""
        unit = self.unit * weights
        own = diagonal / unit
        usual = float(np.median(own[:: 1 + own.size // _SAMPLED]))
        solve = self.torus.filter(1 / (self.normal + usual * self.laplacian))
        scale = np.sqrt((1 + usual) / (self.coverage + own) / unit)

        def precondition(gradient: hc.Array) -> hc.Array:
            scaled = scale * gradient
            size = max(scaled.max(), -scaled.min()) or 1.0  # single precision has a short range
            scaled /= size
            found = solve(scaled)
            found *= scale
            found *= size
            return found

        return precondition


def _laplacian(shape: tuple[int, ...], weights: tuple[float, ...]) -> hc.Array:
    """The table of lags of the weighted second differences, with 1 in the middle."""
    lags = np.zeros([min(2 * n - 1, 3) for n in shape])
    middle = [count // 2 for count in lags.shape]
    for axis in np.flatnonzero(np.array(shape) > 1):
        line = (*middle[:axis], slice(None), *middle[axis + 1 :])
        lags[line] += weights[axis] * np.array([-1.0, 2.0, -1.0])
    return lags / lags.max()
