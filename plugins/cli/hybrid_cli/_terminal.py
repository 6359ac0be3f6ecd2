"""Standard error: errors and warnings, each as one plain line."""

import errno
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import TextIO

import attrs

import hybrid_core as hc

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_FULL = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
INTERRUPTED = "it was interrupted by Ctrl-C"


@attrs.define
class Terminal:
    """The state of one command: the warnings shown, Ctrl-C, and what shows its progress."""

    warnings: list[hc.Notice] = attrs.Factory(list)
    interrupted: bool = False
    line: Callable[[str], None] | None = None

    def notice(self, message: object, category: type[Warning]) -> hc.Notice:
        """Return a warning as it is shown and saved."""
        if self.interrupted and issubclass(category, hc.ConvergenceWarning):
            message = f"The solve did not converge: {INTERRUPTED}."
        notice = hc.Notice(str(message))
        notice.category = category if issubclass(category, hc.HybridWarning) else hc.HybridWarning
        return notice


_current: ContextVar[Terminal] = ContextVar("terminal")


def terminal() -> Terminal:
    """Return the state of the running command."""
    return _current.get(None) or Terminal()


@contextmanager
def fresh_terminal() -> Iterator[Terminal]:
    """Begin a command. Within it, each distinct warning is shown once, as one plain line."""
    state = Terminal()

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if (notice := state.notice(message, category)) not in state.warnings:
            state.warnings.append(notice)
            say(f"Warning: {notice}")

    token = _current.set(state)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", hc.HybridWarning)
            warnings.showwarning = show
            yield state
    finally:
        _current.reset(token)


class _Terminated(BaseException):
    """SIGTERM has arrived. No ``except Exception`` on the way out can take it for its own."""


@contextmanager
def _orderly_termination() -> Iterator[None]:
    """Within the block, SIGTERM unwinds the command. A second one ends the process at once."""

    def unwind(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        raise _Terminated

    with ExitStack() as stack:
        first = threading.current_thread() is threading.main_thread()
        if first and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, unwind))
        yield


def with_plain_messages(command: Callable[[], int], *, alone: bool = True) -> int:
    """Run `command` and return its exit status. Bad input becomes one line, with no traceback.

    So does SIGTERM, if the process is `alone`. A rank of MPI may be waiting for the others, where
    no handler can run, so it is left to end at once.
    """
    status = 1
    with fresh_terminal() as state:
        try:
            with _orderly_termination() if alone else ExitStack():
                return command() or (130 if state.interrupted else 0)
        except _Terminated:
            message = "Stopped by SIGTERM. Each output is either whole or was not written."
            status = 128 + signal.SIGTERM
        except hc.InputError as error:
            message = str(error)
        except OSError as error:
            message = f"{error.filename}: {error.strerror}." if error.filename else str(error)
            if error.errno in _FULL and not error.filename:  # a file's writer would have named it
                message = f"The output cannot be written: {error.strerror}."
                _abandon_output()
        except MemoryError:
            message = "The memory ran out. Use fewer cells or fewer data."
    say(f"Error: {message}")
    return status


def _abandon_output() -> None:
    """Drop what the standard output cannot take, of which Python would complain again at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


def plain(text: str) -> str:
    """Return `text` with control characters spelled out, so that they cannot drive a terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def say(text: str, stream: TextIO | None = None) -> None:
    """Print one line as plain text, to standard error by default."""
    stream = stream or sys.stderr
    encoding = stream.encoding or "utf-8"
    print(
        plain(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True
    )


def warn(text: str, category: type[hc.HybridWarning] = hc.DataWarning) -> None:
    """Warn the user. The text and its code also reach ``--json`` and the saved result."""
    warnings.warn(text, category, stacklevel=2)
