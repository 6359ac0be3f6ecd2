"""From stations and travel times to a section."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc
from hybrid_bayes import infer
from hybrid_matern import FFTCovariance, Matern

from ._layout import Layout, Rays, as_rays
from ._plan import plan_survey
from ._ranks import Ranks, shared_rays
from ._section import Section

# The exponential kernel. Ground is rough, and a smoother prior can fit its times only by putting
# large false anomalies where the rays constrain least. Too rough a prior costs far less.
_NU = 0.5
# Of a typical ray. The data see structure at that scale and below, and the prior's mean stands for
# what is larger.
_LENGTH = 0.5
_WILD_MEDIANS = 12  # eight standard deviations, which normal noise never reaches
_WILD_SHARE = 0.03  # of the time: on nearly exact data, a smaller residual is no bad pick


def invert(
    sources: ArrayLike,
    receivers: ArrayLike,
    times: ArrayLike,
    *,
    noise: ArrayLike | hc.NoiseCovariance | None = None,
    layout: Layout | None = None,
    mean: float | None = None,
    kernel: hc.Kernel | Callable[[float, float], hc.Kernel] = Matern,
    covariance: Callable[[hc.Kernel, hc.Grid], Any] = FFTCovariance,
    learn: bool = False,
    spread: bool = False,
    solver: hc.HybridSolver | Callable[..., hc.HybridSolver] | None = None,
    ranks: Ranks | None = None,
    callback: Callable[[hc.Step], object] | None = None,
    progress: Callable[[str], object] | None = None,
) -> Section:
    """Image the slowness of the ground from travel times, as ``hybrid tomography`` does.

    The plane, the grid, the prior, its mean and lambda are all drawn from the survey.

    Parameters
    ----------
    sources, receivers : array_like
        The two ends of each ray, of shape (m, 2) or (m, 3). The last coordinate is vertical.
    times : array_like
        The m travel times.
    noise : float, array_like or NoiseCovariance, optional
        Their standard deviations, one or m, or a full covariance.
    layout : Layout, optional
        The cell size, and whatever else should not be drawn from the stations.
    mean : float, optional
        The slowness at the centre of the prior. The default is the constant that fits best.
    kernel : Kernel or callable
        The prior's kernel, or a function that makes it from the default smoothness and length:
        0.5, and half the length of the median ray.
    covariance, learn, spread, solver, callback, progress
        As for `hybrid_bayes.infer`.
    ranks : hybrid_mpi.Ranks, optional
        Share the rays among these. Each makes this call with the whole survey, and any later
        call of `Section.predict`. A `solver` must then have the bidiagonalizer ``"mpi"``.

    Examples
    --------
    >>> sources = [(0, a) for a in range(5) for b in range(5)]
    >>> receivers = [(4, b) for a in range(5) for b in range(5)]
    >>> times = 2 * np.linalg.norm(np.subtract(receivers, sources), axis=1)
    >>> section = invert(sources, receivers, times, solver=hc.HybridSolver(rule=1.0))
    >>> print(section.axes, section.velocity.mean().round(6))
    ('x', 'depth') 0.5
    """
    layout = layout or Layout()
    rays = as_rays(sources, receivers, layout.where)
    times = hc.as_vector(times, "times", rays.ends.shape[1]).copy()
    if (early := times <= 0).any():
        raise hc.InputError(f"The time is 0 or less in {rays.which(early)}. Remove such rays.")
    plan = plan_survey(rays, layout)
    if progress is not None:
        progress("tracing rays")
    ends = plan.ends(rays)
    forward = shared_rays(plan.grid, ends, ranks)
    if mean is None:
        mean = _best_constant(rays.lengths, hc.Problem(forward, times, noise=noise))
    if callable(kernel) and not isinstance(kernel, hc.Kernel):
        kernel = kernel(_NU, float(f"{_LENGTH * np.median(rays.lengths):.2g}"))

    def watch(step: hc.Step) -> bool:
        stop = callback is not None and callback(step)
        return bool(stop) if ranks is None else ranks.any(stop)

    # _check_picks names the rays, which tells more than infer's indices.
    with warnings.catch_warnings(action="ignore", category=hc.OutlierWarning):
        inference = infer(
            forward,
            times,
            plan.grid,
            mean=mean,
            noise=noise,
            kernel=kernel,
            covariance=covariance,
            learn=learn,
            spread=spread,
            solver=_distributed if solver is None and ranks is not None else solver,
            callback=watch,
            progress=progress,
        )
    slowness = inference.result.solution
    section = Section(
        slowness=slowness,
        coverage=forward.adjoint(np.ones(times.size)).copy(),
        sources=ends[0],
        receivers=ends[1],
        times=times,
        predicted=forward.apply(slowness).copy(),
        mean=mean,
        inference=inference,
        plan=plan,
        ranks=ranks,
    )
    _check_picks(section, rays)
    _check_slowness(section)
    return section


def _distributed(rule: str | float, **_: object) -> hc.HybridSolver:
    return hc.HybridSolver(rule=rule, bidiagonalizer="mpi")


def _best_constant(lengths: hc.Array, problem: hc.Problem) -> float:
    """The slowness that fits best. A full noise covariance counts as equal weights."""
    weights = lengths / (problem.noise**2 if isinstance(problem.noise, np.ndarray) else 1)
    return float(weights @ problem.data / (weights @ lengths))


def _check_picks(section: Section, rays: Rays) -> None:
    residual = np.abs(section.times - section.predicted)
    weighted = residual / section.result.problem.noise_std
    wild = weighted > _WILD_MEDIANS * np.median(weighted)
    if (wild := wild & (residual > _WILD_SHARE * section.times)).any():
        warnings.warn(
            f"The time fits far worse than the rest in {rays.which(wild)}. Check the picks.",
            hc.OutlierWarning,
            stacklevel=3,
        )


def _check_slowness(section: Section) -> None:
    slowness, grid = section.slowness, section.grid
    if count := (slowness <= 0).sum():
        worst = np.unravel_index(slowness.argmin(), grid.shape)
        places = zip(section.axes, grid.axes, worst, strict=True)
        where = ", ".join(f"{name} {axis[i]:.8g}" for name, axis, i in places)
        warnings.warn(
            f"The slowness is 0 or less in {count:,} of {slowness.size:,} cells, lowest at "
            f"{where}; they have no velocity. Look for bad picks there, or smooth more with a "
            f"longer length or a lambda above {section.result.regularization:.3g}.",
            hc.ModelWarning,
            stacklevel=3,
        )
