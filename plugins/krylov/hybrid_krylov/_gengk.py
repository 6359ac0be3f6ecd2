"""The gen-GK bidiagonalizer: which bases a run keeps, and how it forms a solution."""

import math
from collections.abc import Callable

import attrs
import numpy as np
import scipy.linalg

import hybrid_core as hc

from ._basis import Basis
from ._operators import Operators
from ._recurrence import Recurrence

_SKETCH_ROWS = 512
# Bytes of basis. A pass over more costs more than a step's products, and the few steps that it
# saves on so large a problem do not repay that.
_DEAR = 2**29
_REPEATED = 1e-6  # how far an alpha may differ when its step is taken again


def as_memory_limit(value: float | None) -> float | None:
    return None if value is None else hc.as_positive(value, "memory_limit")


def memory_for(limit: float | None) -> float:
    """The bytes that a run may keep."""
    return limit or min(4 * 2**30, hc.usable_memory() / 2)


@attrs.frozen(kw_only=True)
class GenGK(hc.Bidiagonalizer):
    """Generalized Golub-Kahan bidiagonalization, with one product each of A, A' and Q per step.

    Parameters
    ----------
    both_bases : bool
        Keep U, V and Q V. By default only the shorter side is kept: U if there are no more data
        than unknowns, and otherwise V with Q V.
    reorthogonalize : bool
        Orthogonalise each new vector against the bases that are kept. Without it, convergence is
        slower and B_k has repeated singular values. Unless both bases are kept, it ends once the
        basis has grown to 512 MiB, since it would then cost more than it saves.
    memory_limit : float, optional
        Bytes that the bases may take, those of probe runs included. The default is 4 GiB, or half
        of the usable memory if that is less. Beyond it the run goes on without keeping or
        reorthogonalising its vectors, and takes those steps again whenever a solution is formed.
        Only `both_bases` and the rule ``optimal``, which need every vector, end there unconverged.
    """

    both_bases: bool = False
    reorthogonalize: bool = True
    memory_limit: float | None = attrs.field(default=None, converter=as_memory_limit)

    def start(self, problem: hc.Problem) -> "GenGKRun":
        """Return a new run on `problem`."""
        return GenGKRun(Operators(problem), self)


class GenGKRun(hc.Bidiagonalization):
    """The state of `GenGK` on one problem.

    Parameters
    ----------
    operators : Operators
        The problem's products.
    settings : GenGK
        What to keep.
    """

    method = "gen-gk"

    def __init__(self, operators: Operators, settings: GenGK) -> None:
        self._operators, self._settings = operators, settings
        b = operators.departure()
        operators.check_adjoint()
        self._limit = memory_for(settings.memory_limit)
        self._probes: list[Recurrence] = []
        self._needs_bases = settings.both_bases
        cells, self._sketch_rows = sampled_cells(operators)
        self._recurrence = self._begin(b, settings.both_bases, cells)
        self._stored = self._recurrence  # the part of the run that keeps its vectors

    @property
    def bidiagonal(self) -> hc.Bidiagonal:
        """B_k after the steps so far."""
        return self._recurrence.bidiagonal()

    @property
    def products(self) -> int:
        """The number of products with A, A' and Q so far, probes included."""
        return self._operators.products

    @property
    def ended(self) -> hc.Stop | None:
        """Why no further step can be taken, or None if one can."""
        own = self._recurrence
        if own.exhausted and own.steps:
            return hc.Stop("the subspace is exhausted", code="exhausted")
        if own.exhausted:
            return hc.Stop("the data add nothing to the prior mean", code="no-data")
        if not self._make_room() and self._needs_bases:
            return hc.Stop(
                f"the basis reached its memory limit of {self._limit / 2**20:.4g} MiB",
                converged=False,
                code="memory-limit",
            )
        return None

    def extend(self) -> None:
        """Take one more step."""
        if self._recurrence is self._stored and not self._make_room():
            self._recurrence = self._stored.without_bases()
        own = self._recurrence
        level = [p for p in self._probes[:1] if p.steps == own.steps and not p.exhausted]
        # Steps that will be taken again must be taken in the same way, to the last bit.
        if level and own is self._stored and self._operators._takes_pairs:
            own.extend_with(level[0])
        else:
            own.extend()

    def solution(self, coefficients: hc.Array) -> hc.Array:
        """Return mean + Q V z."""
        mean = self._operators.problem.mean
        if len(coefficients) == 0:
            return np.array(mean)
        return mean + self._operators.whole_model(self._qv_times(coefficients))

    def dual_solution(self, coefficients: hc.Array) -> hc.Array | None:
        """Return V z, if those steps kept their vectors."""
        if not 0 < len(coefficients) <= self._stored.steps + 1:
            return None
        return self._operators.whole_model(self._v_times(coefficients))

    def probe(self, index: int) -> hc.Bidiagonalization:
        """Start a run from random signs that `index` seeds."""
        b = self._operators.signs(index)
        self._probes.append(self._begin(b, both_bases=False, cells=np.zeros(0, int)))
        return _Probe(self, self._probes[-1])

    def sketch(self) -> hc.Array:
        """Return up to 512 rows of Q V, chosen at random."""
        own, operators = self._recurrence, self._operators
        rows = np.zeros((min(_SKETCH_ROWS, operators.shape[1]), own.steps))
        rows[self._sketch_rows] = np.transpose(own.sampled[: own.steps])
        return operators.sum_model(rows.ravel()).reshape(rows.shape)

    def error_against(self, truth: hc.Array) -> Callable[[hc.Array], float]:
        """Return z -> norm(solution(z) - truth), which costs no product but keeps Q V."""
        own, operators, self._needs_bases = self._stored, self._operators, True
        if own is not self._recurrence:
            return super().error_against(truth)
        target = operators.model_part(truth - operators.problem.mean)
        if own.QV is None:
            basis = Basis(target.size)
            for j in range(1, np.count_nonzero(own.alphas) + 1):
                basis.append(self._qv_times(np.eye(j)[-1]))
            own.QV = basis
        return Distance(operators, own.QV, target)

    def bases(self) -> tuple[hc.Array, hc.Array]:
        """Return copies of W U and V, where W whitens. Needs ``both_bases=True``.

        After k steps each has k + 1 columns, or fewer if the subspace is exhausted.
        """
        own = self._recurrence
        if own.U is None or own.V is None:
            raise hc.InputError("This run keeps one basis. Start it from GenGK(both_bases=True).")
        return own.U.columns(), own.V.columns()

    def _qv_times(self, z: hc.Array) -> hc.Array:
        kept = self._stored.steps + 1
        total = self._stored_times(z[:kept])
        if len(z) > kept:
            total, again = np.array(total), self._stored.without_bases()
            for j in range(kept, len(z)):
                qv, alpha = again.extend(), self._recurrence.alphas[j]
                if qv is None or abs(again.alphas[-1] - alpha) > _REPEATED * alpha:
                    raise hc.InputError(
                        f"Step {j} did not repeat itself, so the products differ from call to "
                        "call. Beyond its memory limit a solve needs them to be the same. Raise "
                        "memory_limit."
                    )
                total += z[j] / alpha * qv
        return total

    def _stored_times(self, z: hc.Array) -> hc.Array:
        basis = self._stored.QV
        return self._operators.prior(self._v_times(z)) if basis is None else basis.combine(z)

    def _v_times(self, z: hc.Array) -> hc.Array:
        own, k = self._stored, len(z)
        if own.V is not None:
            return own.V.combine(z)
        # V_k z = A' W' U_k L_k^-T z, with L_k the top k rows of B_k.
        assert own.U is not None
        y = scipy.linalg.solve_banded((0, 1), np.array([own.betas[:k], own.alphas[:k]]), z)
        return np.array(self._operators.adjoint(own.U.combine(y)))

    def _begin(self, b: hc.Array, both_bases: bool, cells: np.ndarray) -> Recurrence:
        m, n = self._operators.shape
        return Recurrence(
            self._operators,
            b,
            keep_u=both_bases or m <= n,
            keep_v=both_bases or m > n,
            reorthogonalize=self._settings.reorthogonalize,
            cells=cells,
        )

    def _bytes_after_step(self, recurrence: Recurrence) -> int:
        m, n = self._operators.part_shape
        lengths = (recurrence.U, m), (recurrence.V, n), (recurrence.QV, n)
        return (
            8 * (recurrence.steps + 2) * sum(size for basis, size in lengths if basis is not None)
        )

    def _make_room(self) -> bool:
        """Whether another step fits. Probes can do without their bases, and give way first."""
        own = self._bytes_after_step(self._stored)
        dear = own > _DEAR and not self._settings.both_bases
        if dear:
            self._stored.stop_orthogonalizing()
        if dear or own + sum(map(self._bytes_after_step, self._probes)) > self._limit:
            for probe in self._probes:
                probe.U = probe.V = probe.QV = None
        return own <= self._limit


def sampled_cells(operators: Operators) -> tuple[np.ndarray, np.ndarray]:
    """The sketch's cells in this process's part of a model vector, and their rows in the sketch."""
    n = operators.shape[1]
    chosen = np.random.default_rng(0).choice(n, min(_SKETCH_ROWS, n), replace=False)
    labels = np.zeros(n)
    labels[chosen] = 1 + np.arange(len(chosen))
    part = operators.model_part(labels)
    cells = np.flatnonzero(part)
    return cells, part[cells].astype(int) - 1


@attrs.define(eq=False)
class _Probe(hc.Bidiagonalization):
    """Its recurrence may be a step ahead, if its parent took that together with its own."""

    parent: GenGKRun
    recurrence: Recurrence
    steps: int = 0

    @property
    def bidiagonal(self) -> hc.Bidiagonal:
        return self.recurrence.bidiagonal(self.steps)

    @property
    def products(self) -> int:
        return self.parent.products

    @property
    def ended(self) -> hc.Stop | None:
        return (
            hc.Stop("the subspace is exhausted", code="exhausted")
            if self.recurrence.alphas[self.steps] == 0
            else None
        )

    def extend(self) -> None:
        if self.steps == self.recurrence.steps:
            self.parent._make_room()
            self.recurrence.extend()
        self.steps += 1

    def solution(self, coefficients: hc.Array) -> hc.Array:
        raise hc.InputError("A probe run has no solution. Ask the run that started it.")


class Distance:
    """|Q V z - target|, from the Gram matrix of Q V, which grows as it is needed."""

    def __init__(self, operators: Operators, basis: Basis, target: hc.Array) -> None:
        self._operators, self._basis, self._target = operators, basis, target
        self._square = operators.model_dot(target, target)
        self._gram, self._overlap = np.zeros((0, 0)), np.zeros(0)

    def __call__(self, z: hc.Array) -> float:
        k = len(z)
        for j in range(len(self._overlap), k):
            column = self._basis.vector(j)
            self._gram = np.pad(self._gram, (0, 1))
            row = self._operators.sum_model(self._basis.inner(column))[: j + 1]
            self._gram[j] = self._gram[:, j] = row
            overlap = self._operators.model_dot(column, self._target)
            self._overlap = np.append(self._overlap, overlap)
        square = z @ self._gram[:k, :k] @ z - 2 * z @ self._overlap[:k] + self._square
        return math.sqrt(max(float(square), 0.0))
