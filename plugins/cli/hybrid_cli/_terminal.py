"""Standard error: messages, warnings and the line that shows progress."""

import logging
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TextIO

import attrs

import hybrid_core as hc

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_SECONDS_BETWEEN_LOG_LINES = 5.0
_OPTIONS = {
    "the bidiagonalizer's memory_limit": "--memory-limit",
    "max_iterations or resume": "--max-iterations",
    "the callback asked to stop": "it was interrupted by Ctrl-C",
    r"""\b(rule|projection|stop)=['"]([\w-]+)['"]""": r"--\1 \2",
}


@attrs.define
class Terminal:
    """What has happened during one command: the warnings shown, and whether Ctrl-C was pressed."""

    warnings: list[str] = attrs.Factory(list)
    interrupted: bool = False


_current: ContextVar[Terminal] = ContextVar("terminal")


def terminal() -> Terminal:
    """Return the state of the running command."""
    return _current.get(None) or Terminal()


@contextmanager
def fresh_terminal() -> Iterator[Terminal]:
    """Begin a command. Within it, each distinct warning is shown once, as one plain line."""
    state = Terminal()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (text := in_options(str(message))) not in state.warnings:
            state.warnings.append(text)
            say(f"Warning: {text}")

    token = _current.set(state)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", hc.HybridWarning)
            warnings.showwarning = show
            yield state
    finally:
        _current.reset(token)


def with_plain_messages(command: Callable[[], int]) -> int:
    """Run `command` and return its exit status. Bad input becomes one line, with no traceback."""
    with fresh_terminal() as state:
        try:
            return command() or (130 if state.interrupted else 0)
        except hc.InputError as error:
            message = in_options(str(error))
        except OSError as error:
            message = f"{error.filename}: {error.strerror}." if error.filename else str(error)
        except MemoryError:
            message = "The memory ran out. Use fewer cells or fewer data."
    say(f"Error: {message}")
    return 1


def plain(text: str) -> str:
    """Return `text` with control characters spelled out, so that they cannot drive a terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def in_options(text: str) -> str:
    """Return the library's advice in the words of the command line."""
    for pattern, words in _OPTIONS.items():
        text = re.sub(pattern, words, text)
    return text


def say(text: str, stream: TextIO | None = None) -> None:
    """Print one line as plain text, to standard error by default."""
    stream = stream or sys.stderr
    encoding = stream.encoding or "utf-8"
    print(
        plain(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True
    )


def warn(text: str) -> None:
    """Warn the user. The text also reaches ``--json`` and the saved result."""
    warnings.warn(text, hc.HybridWarning, stacklevel=2)


@contextmanager
def progress(title: str) -> Iterator[Callable[[str], None]]:
    """Show that work is going on; yield a function that takes the latest detail.

    A terminal gets one line that updates and then vanishes. A log gets a line every few seconds.
    What an H-matrix logs while it is built is shown as a detail too.
    """
    logger = logging.getLogger("hybrid_hmatrix")
    with _line(title) as update:
        handler, level = _Relay(update), logger.level
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        try:
            yield update
        finally:
            logger.setLevel(level)
            logger.removeHandler(handler)


class _Relay(logging.Handler):
    def __init__(self, update: Callable[[str], None]) -> None:
        super().__init__()
        self._update = update

    def emit(self, record: logging.LogRecord) -> None:
        self._update(record.getMessage())


@contextmanager
def _line(title: str) -> Iterator[Callable[[str], None]]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status(Text(title)) as status:
            yield lambda detail: status.update(Text(plain(f"{title}: {detail}")))
        return
    last = time.monotonic()

    def log(detail: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LOG_LINES:
            last = time.monotonic()
            say(f"{title}: {detail}")

    yield log
