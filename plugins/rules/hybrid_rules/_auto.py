"""The default rule: two estimates of the best lambda for the whole problem, and the safer one."""

import bisect
import math
from collections.abc import Sequence

import attrs
import numpy as np

import hybrid_core as hc

from ._compare import ROBUSTNESS, next_to_try
from ._curves import CUTOFFS, Curves
from ._guards import predictive, significant, to_watch, well_modelled
from ._noise import noise_warnings
from ._signal import Signal, find_signal
from ._spectrum import Spectrum

# GCV divides by trace(I - H), which one probe cannot pin down below this share of m.
_LEAST_FREEDOM = 0.01
# Bounds on what further steps could change, in the prior's norm. That norm stresses the finest
# detail, so the solution itself is far nearer its limit.
_CONSIDERED, _CONVERGED = 3.0, 0.05
# A few dominant components can pass for the whole signal until the run has looked beneath them.
_FEWEST_STEPS = 10
# If doubling the steps moves the solution by this share of its spread, more are not worth taking.
_STAGNANT = 0.5, 0.005
# A subspace that does not know its distance has no other way to end, and its steps grow dear. It
# ends once the last quarter of them has moved the solution by 1%.
_ALL_IT_KNOWS = 0.75, 0.01
_FEWEST_TO_STAGNATE = 5 * _FEWEST_STEPS  # empirical: a shorter run may only have paused
# Fine detail in the truth looks like an error of the model until the run has seen past it. So a
# lambda that is held up settles only after this multiple of the steps that first showed the error.
_CONFIRMED = 3
# A trace's relative error falls as the root of probes times data. Probes are added to reach this
# product, but each costs as much as the solve, so there is a limit.
_PROBED_VALUES, _MOST_PROBES = 256, 4
_OCTAVE = 6  # cutoffs to a factor of two in lambda
_REVIEW_DIVISOR = 10  # a review costs the cube of the steps, so it waits until they grow by a tenth

_MISFIT = (
    "The model does not fit the data: fitting them down to their noise would fill the answer with "
    "false detail, so lambda was held up. Check the forward model, such as its borders, its blur "
    "and its geometry, and whether the prior is too smooth."
)


@attrs.define
class _State:
    problem: hc.Problem
    run: hc.Bidiagonalization
    probes: list[hc.Bidiagonalization]
    choice: hc.Choice | None = None
    next_review: int = 1
    sketches: dict[int, hc.Array] = attrs.field(factory=dict)  # of the solution, at each review
    held_since: int | None = None  # the step from which the model has seemed not to fit


@attrs.frozen
class Auto(hc.ParameterRule):
    """Chooses lambda for the whole problem, told neither the truth nor the size of the noise.

    It takes the larger of two estimates: the minimiser of robust GCV, and the lambda of least
    expected error under a spectrum of signal and noise that is fitted to the data. Both need
    traces, which come from further runs of the bidiagonalizer on seeded random signs.

    That lambda is lowered if it predicts the data far worse than another, and raised if its last
    components may be noise. It is also raised, with a `~hybrid_core.ModelWarning`, if the solution
    is growing from an error in the model.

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
        if state.choice is None or k >= state.next_review or _is_last(subproblem, state):
            with hc.one_blas_thread():
                state.choice = _review(subproblem, state)
            state.next_review = k + 1 + k // _REVIEW_DIVISOR
        return state.choice

    def compare(
        self, problem: hc.Problem, first: hc.Choice, fits: Sequence[hc.Fit]
    ) -> hc.Choice | None:
        """Search for the least robust GCV of whole answers, unless the model is in doubt."""
        doubts = hc.ModelWarning, hc.NoSignalWarning
        if any(issubclass(note.category, doubts) for note in first.warnings):
            return None
        return next_to_try(problem, first.regularization, fits)


def _is_last(subproblem: hc.Subproblem, state: _State) -> bool:
    """Whether this step may be the last. Another subspace cannot say before it has heard lambda."""
    small = subproblem.bidiagonal
    return bool(state.run.ended) if small.golub_kahan else small.steps >= min(state.problem.shape)


def _review(subproblem: hc.Subproblem, state: _State) -> hc.Choice:
    small, sketch = subproblem.bidiagonal, state.run.sketch()
    m, steps = small.data_count, small.steps
    spectrum = Spectrum.estimate(small, [probe.bidiagonal for probe in state.probes])
    curves, signal = Curves.of(spectrum, sketch, m), find_signal(spectrum)
    lambdas = np.array([subproblem.regularization_at(spectrum.largest * x) for x in CUTOFFS])
    first = _first_within(_CONSIDERED, subproblem, lambdas)
    robust = (ROBUSTNESS + (1 - ROBUSTNESS) * curves.trace_squared / m) * curves.gcv

    lowest = max(first, int(np.argmax(curves.freedom > _LEAST_FREEDOM * m)))
    best = wanted = _estimate(curves, signal, robust, first, lowest)
    # The default sketch measures in the prior's norm, in which any rough field seems to grow.
    if signal.detected and not np.array_equal(sketch, np.eye(steps)):
        best = well_modelled(curves, wanted)
    state.held_since = (state.held_since or steps) if best > wanted else None

    notes = _doubts(
        signal, lambdas[best], best == first or curves.freedom[best] < _LEAST_FREEDOM * m
    )
    scale = small.betas[0] * math.sqrt(curves.variance[best])
    if not notes or signal.noisy:
        notes += noise_warnings(state.problem, scale, curves.freedom[best])
    if state.held_since:
        notes.append(hc.ModelWarning(_MISFIT))

    watched = to_watch(curves, wanted, lowest) if signal.detected else wanted
    state.sketches[steps] = sketch @ subproblem.coefficients(lambdas[watched])
    # A Krylov subspace that serves one lambda serves every larger one. Another must be asked.
    needed = [watched] if small.golub_kahan else [*range(watched, best, _OCTAVE), best]
    focus = next((x for x in lambdas[needed] if subproblem.remaining_error(x) > _CONVERGED), None)
    confirmed = steps >= max(_CONFIRMED * (state.held_since or math.inf), _FEWEST_TO_STAGNATE)
    stagnant = _stagnant(state.sketches, *(_STAGNANT if small.knows_distance else _ALL_IT_KNOWS))
    values = small.betas[0] ** 2 * robust[first:]
    return hc.Choice(
        lambdas[best],
        settled=steps >= _FEWEST_STEPS and (focus is None or confirmed or stagnant),
        criterion=hc.Criterion("robust GCV", lambdas[first:], values, curves.parameters[first:]),
        effective_parameters=float(curves.parameters[best]),
        noise_scale=scale,
        focus=focus if small.distance else None,
        warnings=tuple(notes),
    )


def _estimate(curves: Curves, signal: Signal, robust: hc.Array, first: int, lowest: int) -> int:
    """The index of the best lambda from `first` up. GCV is believed from `lowest` up."""
    # The expected squared error is a constant plus the squared distance from the posterior mean.
    best = first + int(np.argmin(curves.distance_from(signal.share)[first:]))
    if not signal.detected:
        return len(CUTOFFS) - 1 if signal.noisy else best
    by_gcv = lowest + int(np.argmin(robust[lowest:]))
    # Each estimate fails by too small a lambda, and on different problems.
    best = max(best, by_gcv) if by_gcv > lowest else best
    best = predictive(curves, best, lowest)
    return significant(curves, best) if best > lowest else best


def _doubts(signal: Signal, value: float, at_lower_end: bool) -> list[hc.HybridWarning]:
    """The warning for a lambda of this `value` that the data do not pin down, if it is one."""
    if signal.detected:
        text = (
            f"Lambda = {value:.3g} is at the lower end of its range: no noise has shown in the "
            "data, and the answer fits them almost exactly."
        )
        return [hc.RegularizationWarning(text)] if at_lower_end else []
    if signal.noisy:
        text = (
            "The data hold no signal that stands out from their noise. Lambda is at the upper "
            "end of its range, and the answer is the prior mean."
        )
        return [hc.NoSignalWarning(text)]
    text = (
        "These data cannot tell signal from noise, so lambda is a guess. If the noise is known, "
        "give it and use the rule dp."
    )
    return [hc.RegularizationWarning(text)]


def _first_within(bound: float, subproblem: hc.Subproblem, lambdas: hc.Array) -> int:
    """The index of the least lambda whose solve is within `bound` of its limit."""
    if subproblem.bidiagonal.alphas[-1] == 0 or not subproblem.bidiagonal.knows_distance:
        return 0
    return bisect.bisect(lambdas[:-1], False, key=lambda x: subproblem.remaining_error(x) <= bound)


def _stagnant(sketches: dict[int, hc.Array], since: float, share: float) -> bool:
    steps = max(sketches)
    if steps < _FEWEST_TO_STAGNATE:
        return False
    now, then = sketches[steps], sketches[max(k for k in sketches if k <= steps * since)]
    change = now - np.pad(then, (0, len(now) - len(then)))
    return bool(np.linalg.norm(change) <= share * np.linalg.norm(now - now.mean()))
