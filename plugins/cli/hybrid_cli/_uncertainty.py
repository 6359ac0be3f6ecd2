"""Learn a problem's prior, and find a result's spread, with progress and a line of summary."""

import attrs

import hybrid_core as hc
from hybrid_bayes import Posterior, learn

from ._summary import Summary
from ._terminal import progress


def with_learned_prior(problem: hc.Problem, summary: Summary) -> tuple[hc.Problem, float]:
    """Return `problem` with the most likely prior, and the lambda that goes with it."""
    with progress("Learning the prior") as update:
        learned = learn(
            problem.forward,
            problem.data,
            prior=problem.prior,
            mean=problem.mean,
            noise=problem.noise,
            callback=lambda count, best: update(f"{count} tried, log likelihood {best:.1f}"),
        )
    summary.add(
        "Learned",
        f"the prior and the noise; log likelihood {learned.log_likelihood:.1f}",
        log_likelihood=learned.log_likelihood,
    )
    # The stated noise stays, as weights. With e ~ N(0, c^2 R), the learned prior has lambda = c.
    return attrs.evolve(problem, prior=learned.prior), learned.noise_scale


def spread_of(result: hc.Result, summary: Summary) -> tuple[Posterior, hc.Array]:
    """Return the posterior for the estimated noise, and the standard deviation of each unknown."""
    # Stated errors are often cautious, and would widen the prior along with the noise.
    posterior = Posterior(result, noise_scale=result.noise_scale or None)
    with progress("Finding the spread"):
        std = posterior.std()
    error = posterior.sampling_error
    summary.add(
        "Spread",
        f"{std.min():.3g} to {std.max():.3g} in slowness, for the estimated noise; "
        + (f"sampled, to {error:.0%}" if error else "exact"),
        std_range=[std.min(), std.max()],
        sampling_error=error,
    )
    return posterior, std
