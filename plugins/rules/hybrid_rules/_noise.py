"""What rules say about the stated noise."""

import math

import hybrid_core as hc

# Stated errors are seldom known to better than a factor of two, so less is not worth a warning.
# Nor is what lies within three standard errors of the estimate's logarithm.
_LEAST_FACTOR, _STANDARD_ERRORS = 2.0, 3


def require_noise(problem: hc.Problem, rule: str) -> None:
    if problem.noise is None:
        raise hc.InputError(
            f"The rule {rule} needs the size of the noise. Give noise as a standard deviation, "
            "or use the rule auto, which estimates it."
        )


def noise_warnings(
    problem: hc.Problem, scale: float, freedom: float
) -> tuple[hc.NoiseWarning, ...]:
    """Warn if the noise `scale`, estimated from `freedom` residuals, is far from the stated 1."""
    factor = max(_LEAST_FACTOR, math.exp(_STANDARD_ERRORS / math.sqrt(2 * max(freedom, 1.0))))
    if problem.noise is None or 1 / factor <= scale <= factor:
        return ()
    cause = "cautious, or the fit is too close" if scale < 1 else "too small, or the fit is poor"
    warning = hc.NoiseWarning(
        f"The stated noise is far from the misfit, which suggests {scale:.2g} times as much. "
        f"The stated errors are {cause}."
    )
    return (warning,)
