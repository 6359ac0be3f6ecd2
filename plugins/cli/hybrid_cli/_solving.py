"""Run a solve with progress, and let Ctrl-C end it early."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import attrs

import hybrid_core as hc

from ._terminal import in_options, progress, terminal, warn


def solve(
    solver: hc.HybridSolver,
    problem: hc.Problem,
    title: str = "Solving",
    agree: Callable[[bool], bool] = bool,
) -> hc.Result:
    """Solve `problem`, showing progress.

    Ctrl-C ends the solve after the current step and returns that step, marked unconverged. The
    command goes on to write its files, and any later solve ends after one step. A second Ctrl-C
    ends the command at once. ``terminal().interrupted`` tells a command to skip optional work.
    Under MPI, `agree` tells every rank whether any was interrupted.
    """
    state = terminal()
    with progress(title) as update, _deferred_interrupt(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The solve did not converge", hc.ConvergenceWarning)

        def watch(step: hc.Step) -> bool:
            update(
                f"step {step.iteration}, lambda {step.regularization:.4g}, misfit {step.misfit:.4g}"
            )
            if stop := agree(state.interrupted):
                state.interrupted = True
            return stop

        result = solver.solve(problem, watch)
    reason = in_options(result.stop_reason)
    if not result.converged:
        warn(f"The solve did not converge: {reason}.")
    notes = tuple(map(in_options, result.warnings))
    return attrs.evolve(result, stop_reason=reason, warnings=notes)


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
