"""The default rule: two estimates of the best lambda for the whole problem, and the safer one."""

import bisect
import math

import attrs
import numpy as np

import hybrid_core as hc

from ._noise import noise_warnings
from ._signal import find_signal
from ._spectrum import Spectrum

# Candidate cutoffs over the largest singular value. A step of 12% changes no error by 1%.
_CUTOFFS = np.logspace(-8, 3, 221)
_SHIFTS = _CUTOFFS**2
# Robust GCV's weight (Lukas 2006). 1 is plain GCV, which has far outliers; 0 oversmooths.
_ROBUSTNESS = 0.5
# GCV divides by trace(I - H), which one probe cannot pin down below this share of m.
_LEAST_FREEDOM = 0.01
# Bounds on what further steps could change, in the prior's norm. That norm stresses the finest
# detail, so the solution itself is far nearer its limit.
_CONSIDERED, _CONVERGED = 3.0, 0.05
# A few dominant components can pass for the whole signal until the run has looked beneath them.
_FEWEST_STEPS = 10
# If doubling the steps moves the solution by this share of its spread, more are not worth taking.
_STAGNANT = 0.005
_FEWEST_TO_STAGNATE = 5 * _FEWEST_STEPS  # empirical: a shorter run may only have paused
# A trace's relative error falls as the root of probes times data. Probes are added to reach this
# product, but each costs as much as the solve, so there is a limit.
_PROBED_VALUES, _MOST_PROBES = 256, 4
_REVIEW_DIVISOR = 10  # a review costs the cube of the steps, so it waits until they grow by a tenth


@attrs.define
class _State:
    problem: hc.Problem
    run: hc.Bidiagonalization
    probes: list[hc.Bidiagonalization]
    choice: hc.Choice | None = None
    next_review: int = 1
    sketches: dict[int, hc.Array] = attrs.field(factory=dict)  # of the solution, at each review


@attrs.frozen
class Auto(hc.ParameterRule):
    """Chooses lambda for the whole problem, told neither the truth nor the size of the noise.

    It takes the larger of two estimates: the minimiser of robust GCV, and the lambda of least
    expected error under a spectrum of signal and noise that is fitted to the data. Both need
    traces, which come from further runs of the bidiagonalizer on seeded random signs.

    Parameters
    ----------
    probes : int, optional
        The number of those runs. Each costs as many products as the solve itself. The default is
        one for 256 data or more, and up to four for fewer.
    """

    probes: int | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.probes is not None:
            hc.as_count(self.probes, "probes")

    def start(self, problem: hc.Problem, run: hc.Bidiagonalization) -> _State:
        """Start the probe runs."""
        wanted = math.ceil(_PROBED_VALUES / run.bidiagonal.data_count)
        count = int(self.probes or min(_MOST_PROBES, wanted))
        return _State(problem, run, [] if run.ended else [run.probe(i) for i in range(count)])

    def choose(self, subproblem: hc.Subproblem, state: _State) -> hc.Choice:
        """Review lambda each time the steps have grown by a tenth, and hold it in between."""
        k = subproblem.bidiagonal.steps
        for probe in state.probes:
            if probe.ended is None:
                probe.extend()
        if state.choice is None or k >= state.next_review or state.run.ended:
            with hc.one_blas_thread():
                state.choice = _review(subproblem, state)
            state.next_review = k + 1 + k // _REVIEW_DIVISOR
        return state.choice


def _review(subproblem: hc.Subproblem, state: _State) -> hc.Choice:
    small, sketch = subproblem.bidiagonal, state.run.sketch()
    m = small.data_count
    spectrum = Spectrum.estimate(small, [probe.bidiagonal for probe in state.probes])
    lambdas = np.array([subproblem.regularization_at(spectrum.largest * x) for x in _CUTOFFS])
    first = _first_within(_CONSIDERED, subproblem, lambdas)

    squares = small.betas[0] ** 2 * spectrum.squared_misfit(_SHIFTS)
    freedom, trace_squared = spectrum.traces(_SHIFTS)
    gcv = (_ROBUSTNESS + (1 - _ROBUSTNESS) * trace_squared / m) * m * squares / freedom**2
    lowest = max(first, int(np.argmax(freedom > _LEAST_FREEDOM * m)))
    by_gcv = lowest + int(np.argmin(gcv[lowest:]))

    # The expected squared error is a constant plus the squared distance from the posterior mean.
    signal = find_signal(spectrum)
    gaps = sketch @ spectrum.components @ (spectrum.filters(_SHIFTS) - signal.share[:, None])
    best = first + int(np.argmin(np.linalg.norm(gaps[:, first:], axis=0)))

    notes: list[hc.HybridWarning] = []
    if signal.detected:
        # Each estimate fails by too small a lambda, and on different problems.
        best = max(best, by_gcv) if by_gcv > lowest else best
    elif signal.noisy:
        best = len(lambdas) - 1
        notes.append(
            hc.NoSignalWarning(
                "The data hold no signal that stands out from their noise. Lambda is at the upper "
                "end of its range, and the answer is the prior mean."
            )
        )
    else:
        notes.append(
            hc.RegularizationWarning(
                "These data cannot tell signal from noise, so lambda is a guess. If the noise is "
                "known, give it and use the rule dp."
            )
        )
    if signal.detected and (best == first or freedom[best] < _LEAST_FREEDOM * m):
        notes.append(
            hc.RegularizationWarning(
                f"Lambda = {lambdas[best]:.3g} is at the lower end of its range: no noise has "
                "shown in the data, and the answer fits them almost exactly."
            )
        )
    scale = math.sqrt(squares[best] / freedom[best])
    if not notes or signal.noisy:
        notes += noise_warnings(state.problem, scale, freedom[best])

    state.sketches[small.steps] = sketch @ subproblem.coefficients(lambdas[best])
    converged = subproblem.remaining_error(lambdas[best]) <= _CONVERGED
    return hc.Choice(
        lambdas[best],
        settled=small.steps >= _FEWEST_STEPS and (converged or _stagnant(state.sketches)),
        criterion=hc.Criterion("robust GCV", lambdas[first:], gcv[first:], m - freedom[first:]),
        effective_parameters=max(float(m - freedom[best]), 0.0),
        noise_scale=scale,
        warnings=tuple(notes),
    )


def _first_within(bound: float, subproblem: hc.Subproblem, lambdas: hc.Array) -> int:
    """The index of the least lambda whose solve is within `bound` of its limit."""
    if subproblem.bidiagonal.alphas[-1] == 0:
        return 0
    return bisect.bisect(lambdas[:-1], False, key=lambda x: subproblem.remaining_error(x) <= bound)


def _stagnant(sketches: dict[int, hc.Array]) -> bool:
    steps = max(sketches)
    if steps < _FEWEST_TO_STAGNATE:
        return False
    now, then = sketches[steps], sketches[max(k for k in sketches if k <= steps // 2)]
    change = now - np.pad(then, (0, len(now) - len(then)))
    return bool(np.linalg.norm(change) <= _STAGNANT * np.linalg.norm(now - now.mean()))
