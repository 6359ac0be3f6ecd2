"""Turn the gradient at any lambda into a direction that nearly leads to the optimum."""

import copy
import math
from collections.abc import Callable

import attrs
import numpy as np

import hybrid_core as hc

from .._operators import Operators
from ._convolution import Convolution, find_convolution
from ._inverse import Solve, StationaryInverse
from ._symbol import NormalSymbol
from ._torus import Torus

# On less, plain steps cost so little that they end about as soon as a preconditioner is built.
FEWEST_CELLS, FEWEST_DATA = 5000, 1000
_TINY = 1e-12  # of the largest eigenvalue: a shift that only covers rounding
_UNEVEN_NOISE = 10.0  # the most that the data's standard deviations may differ by, in their space


@attrs.frozen(eq=False)
class Directions:
    """A preconditioner for one problem, in the space of its unknowns or, if `dual`, of its data.

    A blur that sees less than the whole grid needs the second. No stationary A'A knows that the
    rim is unseen, but A Q A' is stationary up to the last datum.

    Attributes
    ----------
    model : Convolution or NormalSymbol
        What was found out about the forward model, which holds under any prior.
    largest : float
        About the largest singular value.
    """

    model: Convolution | NormalSymbol
    largest: float
    _inverse: StationaryInverse
    _normal: hc.Array | None = None
    _noise: hc.Array | None = None

    @classmethod
    def of(
        cls, operators: Operators, memory: float, model: Convolution | NormalSymbol | None = None
    ) -> "Directions | None":
        """None if the prior has no structure. `model` is what is known of the forward model."""
        prior = operators.problem.prior
        structure = prior.known_structure()
        if structure is None or math.prod(structure.shape) != prior.size:
            return None
        noise = _even_noise(operators.problem)
        if model is None and noise is not None:
            model = find_convolution(operators, structure.shape)
        if isinstance(model, Convolution) and noise is not None:
            lags, exact = model.data_lags(structure), Torus(model.shape, 1.0)
            inverse = StationaryInverse(
                lags, exact.filter(exact.spectrum(lags)), memory, prior.accuracy
            )
            typical = math.sqrt(noise.min() * noise.max())
            return cls(model, math.sqrt(inverse.spectrum.max()) / typical, inverse, noise=noise)
        symbol = (
            model if isinstance(model, NormalSymbol) else NormalSymbol(operators, structure.shape)
        )
        return cls.for_symbol(operators, structure, memory, symbol)

    @classmethod
    def for_symbol(
        cls, operators: Operators, structure: hc.Stationary, memory: float, symbol: NormalSymbol
    ) -> "Directions":
        """The preconditioner in the space of the unknowns."""
        prior = operators.problem.prior
        inverse = StationaryInverse(
            structure.lags, operators.prior, memory, prior.accuracy, symbol.coverage
        )
        normal = np.maximum(inverse.torus.spectrum(symbol.lags), 0.0)
        return cls(symbol, math.sqrt(np.max(normal * inverse.spectrum)), inverse, normal)

    @property
    def dual(self) -> bool:
        return self._noise is not None

    def obstacle(self, operators: Operators) -> str | None:
        """Why this would not precondition well, or None if it would."""
        if isinstance(self.model, Convolution):
            return None
        return self.model.obstacle(operators, self._inverse.torus, self._inverse.spectrum)

    def counted_by(self, operators: Operators) -> "Directions":
        """The same for other operators, which have the same prior and about the same model."""
        inverse = copy.copy(self._inverse)
        inverse.product = inverse.product if self.dual else operators.prior
        return attrs.evolve(self, inverse=inverse)

    def for_prior(self) -> Callable[[hc.Array], hc.Array]:
        """About the inverse of Q. It must not be `dual`."""
        solve = self._inverse.at(_TINY * self._inverse.spectrum.max())
        return lambda right: solve(right)[0]

    def at(self, regularization: float, damping: float = 0.0) -> Solve:
        """From the gradient to y or, if `dual`, from its preimage under A' W' to y's.

        The second value estimates how far the objective is above its least.
        """
        if (noise := self._noise) is None:
            assert self._normal is not None
            return self._inverse.at(regularization**2, self._normal + damping)
        variance = noise.min() * noise.max()
        solve = self._inverse.at(regularization**2 * variance)

        def whitened(right: hc.Array) -> tuple[hc.Array, float]:
            weights, excess = solve(noise * right)
            return noise * weights, excess / variance

        return whitened


def _even_noise(problem: hc.Problem) -> hc.Array | None:
    """Each datum's standard deviation, weights included, if they are independent and alike."""
    if isinstance(problem.noise, hc.NoiseCovariance):
        return None
    whitening = problem.whiten(np.ones(problem.shape[0]))
    return 1 / whitening if _UNEVEN_NOISE * whitening.min() >= whitening.max() > 0 else None
