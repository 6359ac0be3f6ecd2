"""The solver at a fixed lambda: it moves from a start to the optimum of a linear problem."""

from collections.abc import Callable, Generator
from functools import partial
from typing import Any

import attrs
import numpy as np
import scipy.sparse

from .._adapters import Identity
from .._arrays import Array, dot, norm
from .._bounds import Bounds, clipped
from .._forward import ForwardModel
from .._penalty import Penalty
from .._problem import Problem
from .._registry import available, create
from .._result import Settings
from .._structure import Preconditioner
from ._augmented_lagrangian import AugmentedLagrangian, PrimalDual
from ._directions import Directions
from ._products import Products
from ._projected_lbfgs import ConjugateDirections, ProjectedLBFGS, squared_columns
from ._woodbury import Woodbury

MANY_CELLS = 5000  # on fewer, it costs little to keep every direction, and nothing is surer
# A preconditioned search under a covariance ends in well under so many steps, unless it must move
# cells that the data do not see. It hardly moves those, and Q alone is then the better way.
_QUICK = 200
_STEPS = 10  # for each that the hybrid loop may take
# Weights that are about to be made anew need no exact optimum: a search under them ends once its
# latest steps add under this share to its move.
_FORCING = 0.5
# Under independent variances, scaling by those alone gathers a blob into its point sooner than the
# Hessian's diagonal does. So A'A's part of that counts only by this share, which halves the steps.
_UNDER_SPARSITY = 0.03
# A nonlinear model magnifies whatever one move leaves to chance. So on up to this many cells, its
# moves under a penalty keep their directions, and the whole penalty preconditions them.
_MOST_CONJUGATED = 30_000


@attrs.frozen
class Accuracy:
    """How near to the optimum a move must come.

    Attributes
    ----------
    tolerance : float
        The relative change of the answer that counts as none.
    inexact : bool
        Whether it may end early under weights that are about to be made anew. Such moves are
        short, so the answer has settled only once its fit has too.
    forcing : float
        The share of its own length by which a move under a covariance may fall short. This is the
        forcing term of an inexact Newton method (Dembo, Eisenstat and Steihaug 1982).
    """

    tolerance: float
    inexact: bool = False
    forcing: float = 0.0


class Minimizer:
    """One solve's solver at a fixed lambda. It keeps what it finds out about the model.

    Attributes
    ----------
    products : int
        Those of the latest search.
    nearby : ndarray or None
        A matrix that is near the models to come, to precondition with.
    """

    def __init__(self, solver: Settings, nonlinear: bool) -> None:
        self._nonlinear = nonlinear
        self._memory, self.products = solver.bidiagonalizer.allowed_memory, 0
        self._preconditioner: Preconditioner | None = None
        if "fourier" in available(Preconditioner):
            self._preconditioner = create(Preconditioner, "fourier", memory_limit=self._memory)
        self._directions: Directions | None = None
        self._slow = False  # whether the preconditioner has failed under a covariance
        self._columns: tuple[object, Array] | None = None
        self.nearby: Array | None = None
        self._woodbury: Woodbury | None = None

    def _model(self, linear: Problem) -> ForwardModel:
        found = self._preconditioner
        return linear.forward if found is None else found.quickest(linear.forward)

    def has_preconditioner(self, linear: Problem) -> bool:
        """Whether it has found structure to use in such a problem."""
        found = self._preconditioner
        if found is None or (self._slow and not isinstance(linear.prior, Penalty)):
            return False
        way = found.for_penalty if isinstance(linear.prior, Penalty) else found.for_covariance
        return way(linear, 1.0) is not None

    def under_penalty(
        self,
        linear: Problem,
        bounds: Bounds | None,
        value: float,
        starts: list[Array],
        accuracy: Accuracy,
        limit: int,
    ) -> Generator[None, None, tuple[PrimalDual, bool]]:
        """The optimum from the best of `starts`, and whether it was reached."""
        prior, products = linear.prior, Products(linear, self._model(linear))
        assert isinstance(prior, Penalty)

        def objective(s: Array) -> float:
            change = s - linear.mean
            return norm(products.residual(s)) ** 2 + value**2 * dot(
                change, prior.precision @ change
            )

        start = (
            min((clipped(s, bounds) for s in starts), key=objective) if starts[1:] else starts[0]
        )
        precondition = found.for_penalty(linear, value) if (found := self._preconditioner) else None
        forcing = _FORCING if accuracy.inexact and precondition else 0.0
        couples = prior.precision.nnz > prior.size
        exact = self._nonlinear and couples and prior.size <= _MOST_CONJUGATED and bounds is None
        if self._columns is None or self._columns[0] is not linear.forward:
            self._columns = linear.forward, squared_columns(products, by_value=self._nonlinear)
        own = value**2 * prior.precision.diagonal()
        method: type[ProjectedLBFGS] = ProjectedLBFGS
        if precondition is None and exact and value:
            method = ConjugateDirections
            precondition = prior.tightened(self._columns[1] / value**2).apply
        if precondition is None:
            share = 1.0 if couples else _UNDER_SPARSITY
            precondition = partial(np.multiply, 1 / (share * self._columns[1] + own))
        diagonal = self._columns[1] + own
        search = method(products, value, bounds, start, diagonal, precondition)
        reached = yield from search.run(accuracy.tolerance, forcing, _STEPS * limit)
        self.products = products.count
        return PrimalDual(search.s, prior.precision @ (search.s - linear.mean)), reached

    def under_covariance(
        self,
        linear: Problem,
        bounds: Bounds | None,
        value: float,
        starts: list[PrimalDual],
        accuracy: Accuracy,
        limit: int,
        patience: int,
    ) -> Generator[None, None, tuple[PrimalDual, bool]]:
        """The same for a prior that is known only by its products.

        Without a preconditioner it starts from the last of `starts`, since it must explore anyway,
        and takes at least `patience` steps.
        """
        tolerance, forcing = accuracy.tolerance, accuracy.forcing
        if isinstance(linear.prior, Identity) and linear.prior.size >= MANY_CELLS:
            unit = attrs.evolve(linear, prior=_Diagonal(scipy.sparse.eye_array(linear.prior.size)))
            fields = [each.s for each in starts]
            return (
                yield from self.under_penalty(
                    unit, bounds, value, fields, Accuracy(tolerance), limit
                )
            )
        found, self.products = None if self._slow else self._preconditioner, 0
        precondition = self._from_nearby(linear, value)
        if found and not precondition:
            precondition = found.for_covariance(linear, value)
        if precondition:
            directions = Directions(
                linear, self._model(linear), self._memory, precondition, forcing > 0
            )
            search = AugmentedLagrangian(directions, value, bounds, starts[0])
            point, reached = yield from search.run(
                tolerance, 0, min(_QUICK, _STEPS * limit), forcing
            )
            self.products, self._slow = directions.count, not reached
            if reached:
                return point, reached
        if self._directions is None or not _same_hessian(self._directions.linear, linear):
            self._directions = Directions(linear, self._model(linear), self._memory, None)
        directions = self._directions
        directions.linear, directions.count = linear, 0
        search = AugmentedLagrangian(directions, value, bounds, starts[-1])
        patience = max(patience, directions.space.size // 4)
        point, reached = yield from search.run(tolerance, patience, _STEPS * limit, forcing)
        self.products += directions.count
        return point, reached

    def _from_nearby(self, linear: Problem, value: float) -> Callable[[Array, float], Array] | None:
        if self.nearby is None or self._slow or not value:
            return None
        old = self._woodbury
        if old is None or old.matrix is not self.nearby or not _same_weights(old.linear, linear):
            self._woodbury = old = Woodbury(self.nearby, linear)
        return old.at(value)


@attrs.frozen(eq=False)
class _Diagonal(Penalty):
    """Independent unknowns. Their precision is known, so they can be clipped."""

    precision: Any

    @property
    def size(self) -> int:
        return int(self.precision.shape[0])

    def apply(self, x: Array) -> Array:
        return x / self.precision.diagonal()

    def tightened(self, diagonal: Array) -> "_Diagonal":
        return _Diagonal(self.precision + scipy.sparse.diags_array(diagonal))


def _same_hessian(a: Problem, b: Problem) -> bool:
    return a.forward is b.forward and _same_weights(a, b)


def _same_weights(a: Problem, b: Problem) -> bool:
    """Whether they have the same prior and the same noise."""
    noise = a.noise is b.noise or np.array_equal(a.noise, b.noise)  # type: ignore[arg-type]
    weights = np.array_equal(a.weights, b.weights)  # type: ignore[arg-type]
    return a.prior is b.prior and noise and weights
