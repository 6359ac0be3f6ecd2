"""The line that shows progress, and Ctrl-C during a solve."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

import hybrid_core as hc

from ._terminal import plain, say, terminal

_SECONDS_BETWEEN_LOG_LINES = 5.0


class Progress:
    """Show that work is going on, for the length of a ``with`` block.

    A terminal gets one line that updates and then vanishes. A log gets a line every few seconds.
    Call the object with the latest detail, or give its `step` to a solve as the callback.

    Parameters
    ----------
    title : str
        What the work is.
    """

    def __init__(self, title: str) -> None:
        self._title, self._exits, self._state = title, ExitStack(), terminal()
        self._usual_handler: Any = None

    def __enter__(self) -> Self:
        state = self._state
        if state.line is None:  # a block within another shares its line
            state.line = self._exits.enter_context(_line(self._title))
            self._exits.callback(setattr, state, "line", None)
        self._exits.enter_context(_relayed("hybrid_hmatrix", self._show))
        return self

    def __exit__(self, *_: object) -> None:
        self._release()
        self._exits.close()

    def __call__(self, detail: str) -> None:
        """Show the latest detail of work that Ctrl-C ends at once."""
        self._release()
        self._show(detail)

    def step(self, step: hc.Step) -> bool:
        """Show a step of a solve, and return whether Ctrl-C has asked it to end.

        From the first step on, Ctrl-C ends the solve after the current step, and the command goes
        on to write its files. Any later solve ends after one step. A second Ctrl-C ends the
        command at once.
        """
        if self._usual_handler is None and threading.current_thread() is threading.main_thread():
            self._usual_handler = signal.signal(signal.SIGINT, self._interrupt)
        place = f"round {step.round}, " * (step.round > 1) + f"step {step.iteration}"
        self._show(f"{place}, lambda {step.regularization:.4g}, misfit {step.misfit:.4g}")
        return self._state.interrupted

    def _interrupt(self, *_: object) -> None:
        if self._state.interrupted:
            raise KeyboardInterrupt
        self._state.interrupted = True

    def _release(self) -> None:
        if self._usual_handler is not None:
            signal.signal(signal.SIGINT, self._usual_handler)
            self._usual_handler = None

    def _show(self, detail: str) -> None:
        if self._state.line is not None:
            self._state.line(f"{self._title}: {detail}")


def solve(solver: hc.HybridSolver, problem: hc.Problem, title: str = "Solving") -> hc.Result:
    """Solve `problem`, showing progress."""
    with Progress(title) as progress:
        return solver.solve(problem, progress.step)


class _Relay(logging.Handler):
    def __init__(self, show: Callable[[str], None]) -> None:
        super().__init__()
        self._show = show

    def emit(self, record: logging.LogRecord) -> None:
        self._show(record.getMessage())


@contextmanager
def _relayed(name: str, show: Callable[[str], None]) -> Iterator[None]:
    """Pass on what a package logs, in place of any outer block that did."""
    logger = logging.getLogger(name)
    handlers, level = logger.handlers, logger.level
    logger.handlers = [h for h in handlers if not isinstance(h, _Relay)] + [_Relay(show)]
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(level)
        logger.handlers = handlers


@contextmanager
def _line(title: str) -> Iterator[Callable[[str], None]]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status(Text(plain(title))) as status:
            yield lambda text: status.update(Text(plain(text)))
        return
    last = time.monotonic()

    def log(text: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LOG_LINES:
            last = time.monotonic()
            say(text)

    yield log
