"""From a forward model and data to an estimate on a grid: prior, learning, solve and spread."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern
from hybrid_refine import Robust, Sparse, outliers

from ._beside import Beside, Estimate, estimate
from ._cells import Cells, MakeCovariance, require_cells, suited
from ._missing import Model, without_missing
from ._pilot import finish, pilot
from ._posterior import Posterior
from ._prior_choice._choose import ChosenPrior, choose_prior
from ._prior_choice._kernel_grid import USUAL_LENGTH, USUAL_NU, longest_side
from ._prior_choice._learn import Learned
from ._prior_choice._learn import learn as learn_prior
from ._residual_diagnostics import checked, warn_of_order

# With more effective parameters for each datum, the residuals show what lambda filtered out of the
# signal, and little of the noise.
_MOST_FITTED = 0.8
_MOST_NAMED = 10  # outliers in one warning, which then still fits a line or two


@attrs.frozen(eq=False, kw_only=True)
class Inference:
    """What `infer` found.

    Attributes
    ----------
    result : hybrid_core.Result
        The solve. Its data are those of the rows `kept`, without whatever the unknowns `beside`
        the field could explain.
    kernel : Kernel
        The kernel that was offered to the covariance, or the one that was learned.
    chosen : ChosenPrior or None
        What was chosen from the data, if that was asked for and could be done.
    learned : Learned or None
        What was learned, if that was asked for.
    posterior : Posterior or None
        The posterior for the estimated noise, if the spread was found. It includes the doubt in
        whatever was chosen or learned.
    kept : ndarray
        The indices of the data that were not missing. ``kept[result.weighted_down]`` gives the
        data that were weighted down, as the caller counts them.
    outliers : ndarray
        The indices that an `OutlierWarning` told of, worst first, likewise.
    beside : dict of Estimate
        The unknowns beside the field, by name.
    """

    result: hc.Result
    kernel: hc.Kernel
    chosen: ChosenPrior | None = None
    learned: Learned | None
    posterior: Posterior | None
    kept: NDArray[np.intp]
    outliers: NDArray[np.intp]
    beside: Mapping[str, Estimate] = attrs.field(factory=dict)
    _model: Model
    _added: hc.Array | None = None  # to each prediction, by the unknowns beside the field

    @property
    def predicted(self) -> hc.Array:
        """What the solution predicts for every datum, the missing ones included."""
        model, solution = self._model, self.result.solution
        if self.kept.size == model.shape[0] and self._added is None:
            return self.result.predicted
        predict = model.apply if isinstance(model, hc.ForwardModel) else model.predict
        return np.ravel(predict(solution)) + (0.0 if self._added is None else self._added)

    @property
    def std(self) -> hc.Array | None:
        """The standard deviation of each unknown, flat, if the spread was found."""
        return None if self.posterior is None else self.posterior.std()


def infer(
    forward: Any,
    data: ArrayLike,
    grid: Cells,
    *,
    mean: ArrayLike | None = None,
    noise: ArrayLike | hc.NoiseCovariance | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    refine: Sequence[str | hc.Refinement] = (),
    kernel: hc.Kernel | Callable[[float, float], hc.Kernel] = Matern,
    covariance: MakeCovariance = FFTCovariance,
    choose: bool = False,
    learn: bool = False,
    spread: bool = False,
    beside: bool | Mapping[str, hc.Nuisance | ArrayLike] | None = None,
    find_outliers: bool = True,
    solver: hc.HybridSolver | Callable[..., hc.HybridSolver] | None = None,
    callback: Callable[[hc.Step], object] | None = None,
    progress: Callable[[str], object] | None = None,
) -> Inference:
    """Estimate a field on a grid or a mesh, as ``hybrid solve`` does.

    Data that lie too far from the fit to be noise get an `OutlierWarning`, unless a refinement
    such as ``robust`` has weighted the data. There is a `ModelWarning` if the residuals of the
    rule ``auto`` have structure, and the misfit then counts as more noise. There is one too if
    `data` has two or more axes, and would fit far better with them in the other order.

    Parameters
    ----------
    forward, data, mean, noise, bounds
        As for `hybrid_core.solve`. A datum that is NaN or masked, or whose standard deviation is
        infinite, is left out, and a `DataWarning` gives their count.
    refine : sequence of str or Refinement
        Refinements to add to those of `solver`. One whose field ``grid`` is None gets `grid`.
    grid : Grid or Mesh
        The cells of the unknowns.
    kernel : Kernel or callable
        The prior's kernel, or a function that makes it from the default smoothness and length:
        1, and a quarter of the grid's longest side.
    covariance : callable
        Makes the prior from the kernel and the grid. It may return whatever `hybrid_core.solve`
        takes as ``prior``. On a mesh, a dense matrix or an H-matrix takes the place of the FFT.
    choose : bool
        Let `choose_prior` pick the smoothness and length that `kernel` is made from, and the
        mean if none is given. Otherwise that mean is 0, as it stays for a nonlinear model and for
        the refinement ``sparse``. For a nonlinear model the choice is made on the Jacobian, once
        the rounds are near the answer, and for ``robust`` it follows a rough first solve.
    learn : bool
        Find the kernel's length and variance, and the size of the noise, with `learn`. Lambda
        follows from them, unless `solver` has a rule of its own. The likelihood is that of a
        linear model with a Gaussian prior and noise, so refinements are refused, and bounds apply
        only to the solve that follows. A nonlinear model is linearized as for `choose`.
    spread : bool
        Find the posterior's standard deviation, unless `callback` ends the solve.
    beside : bool or mapping, optional
        Whether to estimate the model's own unknowns beside the field, such as a scan's axis. By
        default they are estimated, unless lambda is given as a number. A mapping estimates them
        too: each `~hybrid_core.Nuisance` in it is added, and each value holds the unknowns of that
        name. The model must be linear.
    find_outliers : bool
        Look for data that lie too far from the fit, and warn of them.
    solver : HybridSolver or callable, optional
        The solver, or a function that makes it from the keywords ``kernel``, ``grid`` and
        ``rule``. The rule is ``"auto"``, or the lambda that was learned.
    callback : callable, optional
        Receives each `hybrid_core.Step`, and returns True to end the solve.
    progress : callable, optional
        Receives a few words on the work before and after the solve.

    Examples
    --------
    >>> found = infer([[1.0, 1.0]], [4.0], hc.Grid(2), solver=hc.HybridSolver(rule=0))
    >>> found.result.solution
    array([2., 2.])
    """
    require_cells(grid)
    if not callable(kernel):
        raise hc.InputError(f"kernel is {kernel!r}. Give a Kernel, such as Matern(1.5, 3).")
    if not callable(covariance):
        raise hc.InputError(
            f"covariance is a {type(covariance).__name__}. Give a function of the kernel and the "
            "grid, such as FFTCovariance."
        )
    tell, covariance = progress or (lambda _: None), suited(covariance, grid)
    given = kernel
    make = (lambda nu, length: given) if isinstance(given, hc.Kernel) else given
    kernel = make(USUAL_NU, USUAL_LENGTH * longest_side(grid))
    model = forward if isinstance(forward, hc.NonlinearModel) else hc.as_forward_model(forward)
    shape = getattr(data, "shape", ())
    forward, data, noise, kept = without_missing(model, data, noise)
    prior, centre = covariance(kernel, grid), 0.0 if mean is None else mean
    problem = hc.Problem(forward, data, prior=prior, mean=centre, noise=noise, bounds=bounds)
    # Made now, since a mistake in it should not wait for learning.
    method = _refined(_solver(solver, "auto", kernel, grid), refine, grid)
    if learn and method.refine:
        raise hc.InputError(
            "Learning assumes a Gaussian prior and Gaussian noise, which a refinement replaces, so "
            "the learned lambda would not suit it. Ask for one of the two."
        )
    if lost := model.shape[0] - kept.size:
        text = f"Left out {lost:,} of {model.shape[0]:,} data, which are missing."
        warnings.warn(text, hc.DataWarning, stacklevel=2)
    chosen = learned = posterior = None
    warn_of_order(problem, shape, kept)
    measured, terms = problem, _beside(model, problem, kept, beside, method, tell)
    problem = terms.reduced(problem) if terms else problem
    choose = choose and hasattr(problem.prior, "kernel")

    def choosing(*_: object) -> None:
        tell("choosing the prior")

    begun = pilot(problem, method, choosing) if choose or learn else None
    linear = problem if begun is None else begun.linearized
    nonlinear = isinstance(problem.forward, hc.NonlinearModel)
    if choose:
        # Sparsity is counted from the mean, and a nonlinear solve starts there.
        if mean is None and (nonlinear or any(isinstance(x, Sparse) for x in method.refine)):
            mean = 0.0
        chosen = choose_prior(
            linear.forward,
            linear.data,
            grid,
            mean=mean,
            noise=linear.noise,
            weights=linear.weights,
            kernel=make,
            covariance=FFTCovariance if kernel.stationary else covariance,  # the quickest to build
            callback=choosing,
        )
        prior = prior if chosen.kernel == kernel else covariance(chosen.kernel, grid)
        problem, kernel = attrs.evolve(problem, prior=prior, mean=chosen.mean), chosen.kernel
        method = _refined(_solver(solver, "auto", kernel, grid), refine, grid)
    if learn:
        learned = learn_prior(
            linear.forward,
            linear.data,
            prior=problem.prior,
            mean=problem.mean,
            noise=problem.noise,
            callback=lambda count, best: tell(f"{count} priors tried, log likelihood {best:.1f}"),
        )
        # The stated noise stays, as weights. With e ~ N(0, c^2 R), the learned lambda is c.
        problem, kernel = attrs.evolve(problem, prior=learned.prior), learned.kernel or kernel
        method = _solver(solver, learned.noise_scale, kernel, grid)
    result = finish(problem, method, begun, callback)
    if learn and result.at_bound.any():
        warnings.warn(
            "The prior and the noise were learned without the bounds, which hold "
            f"{result.at_bound.sum():,} cells of the answer. Without learning, lambda is chosen "
            "with them.",
            hc.ModelWarning,
            stacklevel=2,
        )
    far = _warn_of_outliers(result, kept) if find_outliers else kept[:0]
    result = checked(result, kept)
    if spread and result.stop_code != "callback":
        tell("finding the spread")
        value = result.solver.rule.given_regularization
        if value is None or (learned and value == learned.noise_scale):
            fitted = mean is None and bool(chosen and chosen.mean)
            posterior = Posterior._after_choices(result, fitted_mean=fitted)
        else:  # stated errors are often cautious, and would widen the prior along with the noise
            posterior = Posterior(result, noise_scale=result.noise_scale or None)
        result = attrs.evolve(result, warnings=(*result.warnings, *posterior.warnings))
        posterior.std()  # now, since under MPI every rank must take part
    estimates, added = terms.finished(measured, result) if terms else ({}, None)
    return Inference(
        result=result,
        kernel=kernel,
        chosen=chosen,
        learned=learned,
        posterior=posterior,
        kept=kept,
        outliers=far,
        beside=estimates,
        model=terms.model if terms else model,
        added=added,
    )


def _beside(
    model: Model,
    problem: hc.Problem,
    kept: NDArray[np.intp],
    asked: bool | Mapping[str, Any] | None,
    method: hc.HybridSolver,
    tell: Callable[[str], object],
) -> Beside | None:
    """Check the data, and find the unknowns beside the field under the first guess of the prior."""
    if not isinstance(model, hc.ForwardModel):
        if asked:
            raise hc.InputError(
                "beside needs a linear model. Add those unknowns to the model's own."
            )
        return None
    whole = np.full(model.shape[0], np.nan)
    whole[kept] = problem.data
    model.check_data(whole)
    if asked is False or (asked is None and method.rule.given_regularization is not None):
        return None
    plain = hc.HybridSolver(refine=[each for each in method.refine if isinstance(each, Robust)])

    def solve(reduced: hc.Problem) -> hc.Result:
        tell("finding the unknowns beside the field")
        return plain.solve(attrs.evolve(reduced, bounds=None), warn=False)

    return estimate(model, problem, kept, asked if isinstance(asked, Mapping) else {}, solve)


def _warn_of_outliers(result: hc.Result, kept: NDArray[np.intp]) -> NDArray[np.intp]:
    # The residuals of an unfinished solve still hold signal.
    telling = result.converged and result.effective_parameters <= _MOST_FITTED * kept.size
    far = kept[outliers(result)] if telling and result.weights is None else kept[:0]
    if far.size:
        count = "1 datum lies" if far.size == 1 else f"{far.size:,} data lie"
        named = ", ".join(map(str, far[:_MOST_NAMED])) + ", ..." * (far.size > _MOST_NAMED)
        warnings.warn(
            f"{count} too far from the fit to be noise, at index {named} (counted from 0, worst "
            "first). Check the data and the model there, or use the refinement robust.",
            hc.OutlierWarning,
            stacklevel=3,
        )
    return far


def _refined(
    solver: hc.HybridSolver, more: Sequence[str | hc.Refinement], grid: Cells
) -> hc.HybridSolver:
    """`solver` with `more` refinements, and with the grid in each that has a place for it."""
    parts: list[Any] = [*solver.refine, *hc.HybridSolver(refine=more).refine]
    for i, part in enumerate(parts):
        if attrs.has(type(part)) and getattr(part, "grid", grid) is None:
            parts[i] = attrs.evolve(part, grid=grid)
        elif isinstance(part, Sparse) and isinstance(grid, hc.Mesh) and part.volumes is None:
            parts[i] = attrs.evolve(part, volumes=grid.volumes)
    return attrs.evolve(solver, refine=parts) if parts else solver


def _solver(
    given: hc.HybridSolver | Callable[..., hc.HybridSolver] | None,
    rule: str | float,
    kernel: hc.Kernel,
    grid: Cells,
) -> hc.HybridSolver:
    if given is None:
        return hc.HybridSolver(rule=rule)
    if isinstance(given, hc.HybridSolver):
        return given
    if not callable(given):
        raise hc.InputError(f"solver is {given!r}. Give a HybridSolver.")
    return given(rule=rule, kernel=kernel, grid=grid)
