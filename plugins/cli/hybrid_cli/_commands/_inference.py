"""The options ``--learn`` and ``--spread``, and their lines in the summary."""

from typing import Annotated

from typer import Option

import hybrid_core as hc
from hybrid_bayes import Inference

from .._options import Options
from .._summary import Summary

Learn = Annotated[
    bool, Option("--learn", help="Learn the prior's length and variance, and the noise.")
]
Spread = Annotated[
    bool,
    Option("--spread", help="Map the answer's standard deviation, and what the data determine."),
]


def check_projection(options: Options, *, learn: bool, spread: bool) -> None:
    """Refuse, before any work, a projection that these two cannot use."""
    if (learn or spread) and options.projection == "lsmr":
        raise hc.InputError(
            "--learn and --spread need the MAP estimate, which --projection lsmr does not give. "
            "Use lsqr or damped-lsmr."
        )


def add_learned(summary: Summary, found: Inference) -> None:
    """Say how likely the learned prior is, if there is one."""
    if found.learned is not None:
        value = found.learned.log_likelihood
        text = f"the prior and the noise; log likelihood {value:.1f}"
        summary.add("Learned", text, log_likelihood=value)


def add_spread(summary: Summary, found: Inference, quantity: str) -> dict[str, hc.Array]:
    """Give the range of the spread, if it was found, and return its fields to record."""
    if found.posterior is None:
        return {}
    std, error = found.posterior.std(), found.posterior.sampling_error
    how = [f"sampled, to {error:.0%}"] if error else []
    if found.posterior.is_approximate:
        unbounded = ", without the bounds" * bool(found.result.problem.bounds)
        how.insert(0, f"the Gaussian approximation at the final round{unbounded}")
    summary.add(
        "Spread",
        f"{std.min():.3g} to {std.max():.3g} in {quantity}, for the estimated noise; "
        + ("; ".join(how) or "exact"),
        std_range=[std.min(), std.max()],
        sampling_error=error,
        spread_is_approximate=found.posterior.is_approximate,
    )
    return {"std": std, "variance_reduction": found.posterior.variance_reduction()}
