"""Estimate unknowns beside the field, by variable projection (Golub and Pereyra 1973).

Whatever they could explain is taken out of the data and of the model. That leaves a problem in the
field alone, which every rule, refinement and spread takes as it is. Their values then come from its
residuals. Those that move the model take Gauss-Newton steps, each with a solve of its own.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

import hybrid_core as hc

from ._missing import Rows

_FLAT = 1e8  # a variance, over that which the data leave, that is as good as no knowledge
_MOST_PASSES = 12
_SIGNIFICANT = 3.0  # standard errors; anything less is taken as 0, as the model was given
# The same for a random term, which signal that is left unfitted can mimic.
_UNMISTAKABLE = 10.0
_LINEAR = 3.0  # standard errors: a shorter step is left to the derivative
_SETTLED = 0.3  # the relative change of a variance that counts as none
_WIDE = 0.5  # a variance, over that of the noise, of which a term's own warning tells
_CLOSE = 0.01  # the tolerance of a side solve


@attrs.frozen(eq=False)
class Estimate:
    """What was found of some unknowns beside the field.

    Attributes
    ----------
    value : ndarray
        One for each column. It is 0 if the data did not call for them.
    std : float
        The standard error of a lone unknown, or how widely random ones scatter; otherwise NaN.
    """

    value: hc.Array
    std: float = math.nan


@attrs.frozen(eq=False)
class _Removal:
    """P = I - Z C Z' R^-1, for which R^-1/2 P whitens noise of covariance R + Z D Z'."""

    problem: hc.Problem
    columns: Any  # Z times the root of D

    @cached_property
    def _weighted(self) -> Any:
        """Z' R^-1."""
        problem = self.problem
        if isinstance(problem.noise, hc.NoiseCovariance):
            return problem.whiten_adjoint(problem.whiten(self.columns.toarray())).T
        return scipy.sparse.csr_array(self.columns.T * problem.noise_std**-2)

    @cached_property
    def _spectrum(self) -> tuple[hc.Array, hc.Array]:
        gram = scipy.sparse.csr_array(self._weighted @ self.columns).toarray()
        values, vectors = np.linalg.eigh(gram)
        return 1 + np.maximum(values, 0.0), vectors

    @cached_property
    def _core(self) -> hc.Array:
        values, vectors = self._spectrum
        return np.asarray(vectors / (values + np.sqrt(values)) @ vectors.T)

    def apply(self, r: hc.Array) -> hc.Array:
        return np.asarray(r - self.columns @ (self._core @ (self._weighted @ r)))

    def adjoint(self, r: hc.Array) -> hc.Array:
        return np.asarray(r - self._weighted.T @ (self._core @ (self.columns.T @ r)))

    def fitted(self, residual: hc.Array) -> hc.Array:
        """The posterior mean of the coefficients of `columns`."""
        values, vectors = self._spectrum
        return np.asarray(vectors @ (self._weighted @ residual @ vectors / values))


@attrs.frozen(eq=False)
class _Reduced(hc.ForwardModel):
    """P A."""

    model: hc.ForwardModel
    removal: _Removal = attrs.field(repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        return self.model.shape

    def apply(self, s: hc.Array) -> hc.Array:
        return self.removal.apply(np.ravel(self.model.apply(s)))

    def adjoint(self, r: hc.Array) -> hc.Array:
        return self.model.adjoint(self.removal.adjoint(r))

    def apply_block(self, block: hc.Array) -> hc.Array:
        return self.removal.apply(self.model.apply_block(block))

    def adjoint_block(self, block: hc.Array) -> hc.Array:
        return self.model.adjoint_block(self.removal.adjoint(block))


@attrs.frozen(eq=False)
class Beside:
    """A model with its unknowns beside the field.

    Attributes
    ----------
    model, terms, kept
        For all the data, and the indices of those that were measured.
    variances : dict
        Those of the terms in use, over that of the noise. Infinity stands for no knowledge.
    known : dict of Estimate
        What is held at a given value, or has already moved the model.
    moves : dict
        The latest step of each term that has moved it.
    """

    model: hc.ForwardModel
    terms: Mapping[str, hc.Nuisance]
    kept: NDArray[np.intp]
    variances: Mapping[str, float] = attrs.field(factory=dict)
    known: Mapping[str, Estimate] = attrs.field(factory=dict)
    moves: Mapping[str, hc.Array] = attrs.field(factory=dict)

    def reduced(self, problem: hc.Problem) -> hc.Problem:
        """The problem in the field alone. `problem` has the data that were measured."""
        whole = self.kept.size == self.model.shape[0]
        model = self.model if whole else Rows(self.model, self.kept)
        data = problem.data - self._effect(self.known)[self.kept]
        if not self.variances:
            return attrs.evolve(problem, forward=model, data=data)
        removal = _Removal(
            problem, scipy.sparse.hstack(list(self._scaled(problem).values()), "csr")
        )
        return attrs.evolve(problem, forward=_Reduced(model, removal), data=removal.apply(data))

    def steps(self, problem: hc.Problem, result: hc.Result) -> dict[str, hc.Array]:
        """What the `result` of the reduced problem adds to each term in use."""
        if not self.variances:
            return {}
        fit = np.ravel(self.model.apply(result.solution)) + self._effect(self.known)
        if result.weights is not None:  # an outlier has no say here either
            noise = problem.noise_std / np.sqrt(np.maximum(result.weights, 1 / _FLAT))
            problem = attrs.evolve(problem, noise=noise)
        columns = scipy.sparse.hstack(list(self._scaled(problem).values()), "csr")
        found = _Removal(problem, columns).fitted(problem.data - fit[self.kept])
        roots = [self._root(name, problem) for name in self.variances]
        parts = np.split(found, np.cumsum([root.size for root in roots])[:-1])
        return {name: r * x for name, r, x in zip(self.variances, roots, parts, strict=True)}

    def finished(
        self, problem: hc.Problem, result: hc.Result
    ) -> tuple[dict[str, Estimate], hc.Array]:
        """The estimate of every term, and what they add to the model's prediction of each datum."""
        steps, found = self.steps(problem, result), {}
        effect = self._effect(self.known) + sum(self.terms[k].columns @ x for k, x in steps.items())
        for name, term in self.terms.items():
            before = self.known.get(name, Estimate(np.zeros(term.columns.shape[1])))
            found[name] = attrs.evolve(before, value=before.value + steps.get(name, 0.0))
        return found, effect

    def _effect(self, values: Mapping[str, Estimate]) -> hc.Array:
        added = (name for name in values if not self.terms[name].moves_model)
        return sum(
            (self.terms[name].columns @ values[name].value for name in added),
            np.zeros(self.model.shape[0]),
        )

    def _root(self, name: str, problem: hc.Problem) -> hc.Array:
        columns = self.terms[name].columns[self.kept]
        squares = problem.noise_std**-2 @ columns.power(2)
        flat = np.divide(_FLAT, squares, out=np.zeros(squares.size), where=squares > 0)
        return np.asarray(np.sqrt(np.minimum(self.variances[name], flat)))

    def _scaled(self, problem: hc.Problem) -> dict[str, Any]:
        return {
            k: self.terms[k].columns[self.kept] * self._root(k, problem) for k in self.variances
        }


def estimate(
    model: hc.ForwardModel,
    problem: hc.Problem,
    kept: NDArray[np.intp],
    given: Mapping[str, hc.Nuisance | ArrayLike],
    solve: Callable[[hc.Problem], hc.Result],
) -> Beside | None:
    """Find which terms the data call for, and their variances. It is None if there are no terms.

    The terms are the model's own and those that are `given`. A value that is given holds one.
    """
    whole = np.interp(np.arange(model.shape[0]), kept, problem.data)
    added = {name: each for name, each in given.items() if isinstance(each, hc.Nuisance)}
    if not (terms := {**model.nuisances(whole), **added}) and not given:
        return None
    known = {k: _held(k, x, terms) for k, x in given.items() if k not in added}
    _check(terms, model)
    for name, each in known.items():
        model = model.moved(name, each.value) if terms[name].moves_model else model
    free = [name for name in terms if name not in known]
    state = Beside(model, terms, kept, {k: math.inf for k in free if not terms[k].random}, known)
    for _ in range(_MOST_PASSES if free else 0):
        result = solve(state.reduced(problem))
        if not (0 < result.regularization < math.inf and result.noise_scale):
            return attrs.evolve(state, variances={})
        state, settled = _next(state, problem, result, free, added)
        if settled:
            break
    else:
        if free:
            text = f"The estimates of {', '.join(free)} did not settle. Give those that are known."
            hc.Notice(hc.ConvergenceWarning(text)).issue()
    for name, variance in state.variances.items():
        if (warning := terms[name].warning) and _WIDE <= variance < math.inf:
            hc.Notice(hc.DataWarning(warning)).issue()
    return _without_chance(state, problem, result) if free else state


def _next(
    state: Beside,
    problem: hc.Problem,
    result: hc.Result,
    free: list[str],
    added: Mapping[str, hc.Nuisance],
) -> tuple[Beside, bool]:
    """The state after one pass, and whether it hardly changed."""
    steps, model, settled = state.steps(problem, result), state.model, True
    variances, known, last = dict(state.variances), dict(state.known), dict(state.moves)
    for name in free:
        term = state.terms[name]
        before = known.get(name, Estimate(np.zeros(term.columns.shape[1])))
        if not term.random:
            error = _standard_error(state, problem, result, name)
            if (
                name in last
                and (back := -(steps[name] @ last[name]) / (last[name] @ last[name])) > 0
            ):
                steps[name] /= 1 + back  # it overshot, so take the secant's step
            moves = term.moves_model and not np.abs(steps[name]).max() <= _LINEAR * error
            known[name] = Estimate(before.value + moves * steps[name], error)
            if moves:
                model, settled, last[name] = model.moved(name, steps[name]), False, steps[name]
    # Until the model is in its place, its error would pass for scatter.
    for name in (name for name in free if state.terms[name].random and settled):
        now = variances.get(name, 0.0)
        scatter = known[name].std if now else _scatter(state, result, name)
        known[name] = Estimate(np.zeros(state.terms[name].columns.shape[1]), scatter)
        if scatter:  # the noise falls once the term is in use
            variances[name] = (scatter / result.noise_scale) ** 2
            settled &= abs(variances[name] - now) <= _SETTLED * now
    terms = {**state.terms, **model.nuisances(np.ravel(model.apply(result.solution))), **added}
    return Beside(model, terms, state.kept, variances, known, last), settled


def _response(result: hc.Result, data: hc.Array) -> hc.Array:
    """The inverse of the data's covariance times `data`, which have not yet been reduced."""
    linear = result.linearized
    removal = linear.forward.removal if isinstance(linear.forward, _Reduced) else None
    linear = attrs.evolve(linear, data=removal.apply(data) if removal else data, mean=0.0)
    return _dual(linear, result.solve_near(linear, result.regularization, _CLOSE))


def _dual(linear: hc.Problem, result: hc.Result) -> hc.Array:
    weighted = linear.whiten_adjoint(linear.whiten(linear.data - result.predicted))
    forward = linear.forward
    return forward.removal.adjoint(weighted) if isinstance(forward, _Reduced) else weighted


def _standard_error(state: Beside, problem: hc.Problem, result: hc.Result, name: str) -> float:
    """That of a lone unknown, when the field and the other terms are free too."""
    if state.terms[name].columns.shape[1] > 1:
        return math.nan
    others = {k: x for k, x in state.variances.items() if k != name}
    linear = attrs.evolve(state, variances=others).reduced(problem)
    linear = attrs.evolve(result.linearized, forward=linear.forward)
    column = state.terms[name].columns[state.kept].toarray()[:, 0]
    information = column @ _response(attrs.evolve(result, linearized=linear), column)
    return result.noise_scale / math.sqrt(information) if information > 0 else math.inf


def _scatter(state: Beside, result: hc.Result, name: str) -> float:
    """That of a random term which is not yet in use, or 0 unless it is unmistakable.

    This is Rao's (1971) MINQUE from a variance of 0, with one probe for its traces. It heeds most
    what the field cannot mimic. Iterating it would let the term take over the field's own signal.
    """
    columns = state.terms[name].columns[state.kept]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], columns.shape[1])
    probed = columns.T @ _response(result, columns @ signs)
    found = columns.T @ _dual(result.linearized, result) / result.noise_scale
    excess, information = found @ found - signs @ probed, probed @ probed
    clear = excess > _UNMISTAKABLE * math.sqrt(2 * information) > 0
    return result.noise_scale * math.sqrt(excess / information) if clear else 0.0


def _without_chance(state: Beside, problem: hc.Problem, result: hc.Result) -> Beside:
    """Leave out each lone unknown that chance could explain."""
    variances, known = dict(state.variances), dict(state.known)
    found, model = state.finished(problem, result)[0], state.model
    for name in [k for k in variances if not state.terms[k].random]:
        if np.abs(found[name].value).max() < _SIGNIFICANT * found[name].std:
            if state.terms[name].moves_model and known[name].value.any():
                model = model.moved(name, -known[name].value)
            known[name] = Estimate(0 * known[name].value, known[name].std)
            del variances[name]
    return attrs.evolve(state, model=model, variances=variances, known=known)


def _held(name: str, value: Any, terms: Mapping[str, hc.Nuisance]) -> Estimate:
    if name not in terms:
        raise hc.InputError(
            f"There is no unknown {name!r} beside the field. The model has "
            f"{', '.join(terms) or 'none'}. To add one, give a Nuisance."
        )
    count, values = terms[name].columns.shape[1], hc.as_vector(value, name)
    if values.size not in (1, count):
        raise hc.InputError(f"{name} has {values.size} values. Give one, or {count}.")
    return Estimate(np.broadcast_to(values, count).copy())


def _check(terms: Mapping[str, hc.Nuisance], model: hc.ForwardModel) -> None:
    for name, term in terms.items():
        if term.columns.shape[0] != model.shape[0]:
            raise hc.InputError(
                f"The columns of {name} have {term.columns.shape[0]} rows, but there are "
                f"{model.shape[0]} data."
            )
