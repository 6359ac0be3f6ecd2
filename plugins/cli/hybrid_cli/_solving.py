"""Run a solve with progress, and let Ctrl-C end it early."""

import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import attrs

import hybrid_core as hc

from ._terminal import progress, terminal, warn


def solve(solver: hc.HybridSolver, problem: hc.Problem, title: str = "Solving") -> hc.Result:
    """Solve `problem`, showing progress.

    Ctrl-C ends the solve after the current step and returns that step, marked unconverged. The
    command goes on to write its files, and any later solve ends after one step. A second Ctrl-C
    ends the command at once. ``terminal().interrupted`` tells a command to skip optional work.
    """
    state = terminal()
    with progress(title) as update, _deferred_interrupt(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The solve did not converge", hc.ConvergenceWarning)

        def watch(step: hc.Step) -> bool:
            update(
                f"step {step.iteration}, lambda {step.regularization:.4g}, misfit {step.misfit:.4g}"
            )
            return state.interrupted

        result = solver.solve(problem, watch)
    if result.converged:
        return result
    reason = _in_options(result.stop_reason)
    warn(f"The solve did not converge: {reason}.")
    return attrs.evolve(
        result, stop_reason=reason, warnings=tuple(map(_in_options, result.warnings))
    )


def _in_options(reason: str) -> str:
    """The library's advice, in the words of the command line."""
    if "memory" in reason:
        return reason.partition(";")[0] + "; raise --memory-limit"
    reason = reason.replace("max_iterations or resume", "--max-iterations")
    return reason.replace("the callback asked to stop", "it was interrupted by Ctrl-C")


@contextmanager
def _deferred_interrupt() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    state = terminal()

    def note(*_: object) -> None:
        if state.interrupted:
            raise KeyboardInterrupt
        state.interrupted = True

    previous = signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
