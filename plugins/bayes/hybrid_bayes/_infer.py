"""From a forward model and data to an estimate on a grid: prior, learning, solve and spread."""

from collections.abc import Callable
from typing import Any

import attrs
from numpy.typing import ArrayLike

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern

from ._learn import Learned
from ._learn import learn as learn_prior
from ._posterior import Posterior

# With nothing known of the field, assume little: a prior that is rough and reaches far.
_NU = 1.0
_LENGTH = 0.25  # of the grid's longest side


@attrs.frozen(eq=False, kw_only=True)
class Inference:
    """What `infer` found.

    Attributes
    ----------
    result : hybrid_core.Result
        The solve.
    kernel : Kernel
        The kernel that was offered to the covariance, or the one that was learned.
    learned : Learned or None
        What was learned, if that was asked for.
    posterior : Posterior or None
        The posterior for the estimated noise, if the spread was found.
    """

    result: hc.Result
    kernel: hc.Kernel
    learned: Learned | None
    posterior: Posterior | None

    @property
    def std(self) -> hc.Array | None:
        """The standard deviation of each unknown, flat, if the spread was found."""
        return None if self.posterior is None else self.posterior.std()


def infer(
    forward: Any,
    data: ArrayLike,
    grid: hc.Grid,
    *,
    mean: ArrayLike = 0.0,
    noise: ArrayLike | hc.NoiseCovariance | None = None,
    kernel: hc.Kernel | Callable[[float, float], hc.Kernel] = Matern,
    covariance: Callable[[hc.Kernel, hc.Grid], Any] = FFTCovariance,
    learn: bool = False,
    spread: bool = False,
    solver: hc.HybridSolver | Callable[..., hc.HybridSolver] | None = None,
    callback: Callable[[hc.Step], object] | None = None,
    progress: Callable[[str], object] | None = None,
) -> Inference:
    """Estimate a field on a grid, as ``hybrid solve`` does.

    Parameters
    ----------
    forward, data, mean, noise
        As for `hybrid_core.solve`.
    grid : Grid
        The cells of the unknowns.
    kernel : Kernel or callable
        The prior's kernel, or a function that makes it from the default smoothness and length:
        1, and a quarter of the grid's longest side.
    covariance : callable
        Makes the prior from the kernel and the grid. It may return whatever `hybrid_core.solve`
        takes as ``prior``.
    learn : bool
        Find the kernel's length and variance, and the size of the noise, with `learn`. Lambda
        follows from them, unless `solver` has a rule of its own.
    spread : bool
        Find the posterior's standard deviation, unless `callback` ends the solve.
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
    if not isinstance(grid, hc.Grid):
        raise hc.InputError(f"grid is {grid!r}. Give a Grid.")
    if not callable(kernel):
        raise hc.InputError(f"kernel is {kernel!r}. Give a Kernel, such as Matern(1.5, 3).")
    if not callable(covariance):
        raise hc.InputError(
            f"covariance is a {type(covariance).__name__}. Give a function of the kernel and the "
            "grid, such as FFTCovariance."
        )
    tell = progress or (lambda _: None)
    if not isinstance(kernel, hc.Kernel):
        kernel = kernel(_NU, _LENGTH * max(high - low for low, high in grid.bounds))
    problem = hc.Problem(forward, data, prior=covariance(kernel, grid), mean=mean, noise=noise)
    method = _solver(solver, "auto", kernel, grid)  # a mistake in it should not wait for learning
    learned = posterior = None
    if learn:
        learned = learn_prior(
            problem.forward,
            problem.data,
            prior=problem.prior,
            mean=problem.mean,
            noise=problem.noise,
            callback=lambda count, best: tell(f"{count} priors tried, log likelihood {best:.1f}"),
        )
        # The stated noise stays, as weights. With e ~ N(0, c^2 R), the learned lambda is c.
        problem, kernel = attrs.evolve(problem, prior=learned.prior), learned.kernel or kernel
        method = _solver(solver, learned.noise_scale, kernel, grid)
    result = method.solve(problem, callback)
    if spread and result.stop_code != "callback":
        tell("finding the spread")
        # Stated errors are often cautious, and would widen the prior along with the noise.
        posterior = Posterior(result, noise_scale=result.noise_scale or None)
        posterior.std()  # now, since under MPI every rank must take part
    return Inference(result=result, kernel=kernel, learned=learned, posterior=posterior)


def _solver(
    given: hc.HybridSolver | Callable[..., hc.HybridSolver] | None,
    rule: str | float,
    kernel: hc.Kernel,
    grid: hc.Grid,
) -> hc.HybridSolver:
    if given is None:
        return hc.HybridSolver(rule=rule)
    if isinstance(given, hc.HybridSolver):
        return given
    if not callable(given):
        raise hc.InputError(f"solver is {given!r}. Give a HybridSolver.")
    return given(rule=rule, kernel=kernel, grid=grid)
