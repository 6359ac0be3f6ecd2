"""Turn what went wrong on some ranks into one error for all."""

import contextlib
import os
import pickle
import stat
import sys
import time
import traceback
from collections.abc import Sequence
from typing import Any, NoReturn

import attrs

import hybrid_core as hc

_PATIENCE = 10.0  # seconds that the launcher is given to read a rank's last words
_TRANSIT = 0.2  # seconds that it is then given to pass them on


@attrs.frozen
class Report:
    """What one rank was doing when the ranks found that they cannot go on, and its error if any."""

    activity: str
    summary: str | None = None
    trace: str = ""
    pickled: bytes = b""

    @classmethod
    def of(cls, activity: str, error: BaseException | None) -> "Report":
        if error is None:
            return cls(activity)
        try:
            pickled = pickle.dumps(error)
        except Exception:  # it holds an open file, say, or its class is local to a function
            pickled = b""
        summary = f"{type(error).__name__}: {error}"
        return cls(activity, summary, "".join(traceback.format_exception(error)), pickled)

    def error(self) -> BaseException:
        """A copy of the error, or a RuntimeError if none can be made."""
        try:
            return pickle.loads(self.pickled)
        except Exception:
            return RuntimeError(self.summary)


def common_error(reports: Sequence[Report], rank: int, own: BaseException | None) -> BaseException:
    """The error that `rank` raises: that of the first rank that failed, under the same type."""
    failed = [index for index, report in enumerate(reports) if report.summary is not None]
    if not failed:
        return _out_of_step(reports)
    first = reports[failed[0]]
    if own is not None and all(report.summary == first.summary for report in reports):
        return own
    error = own if own is not None and rank == failed[0] else first.error()
    where = f"rank {failed[0]} of {len(reports)}"
    if isinstance(error, hc.InputError):
        return hc.InputError(f"On {where}: {error}").with_traceback(error.__traceback__)
    error.add_note(f"Raised on {where}." + ("" if error is own else f"\n{first.trace.rstrip()}"))
    return error


def abort(comm: Any, error: BaseException) -> NoReturn:
    """Print `error` and kill every rank. This is for when the others cannot be told."""
    plain = isinstance(error, hc.InputError)
    text = f"{error}\n" if plain else "".join(traceback.format_exception(error))
    # Straight to the descriptor: a program may have silenced sys.stderr on all ranks but one.
    os.write(2, f"Rank {comm.rank} of {comm.size} failed, and ends them all: {text}".encode())
    end_job(comm)


def end_job(comm: Any) -> NoReturn:
    """Kill every rank, once the launcher has this one's output. It drops what it has not read."""
    deadline = time.monotonic() + _PATIENCE
    try:
        while _unread(2) and time.monotonic() < deadline:
            time.sleep(0.01)
        time.sleep(_TRANSIT)
    finally:
        comm.Abort(1)
    raise SystemExit(1)


def _unread(descriptor: int) -> int:
    """The bytes that wait in a pipe, or zero where that cannot be known."""
    if sys.platform != "win32":
        import fcntl
        import termios

        with contextlib.suppress(OSError):
            if stat.S_ISFIFO(os.fstat(descriptor).st_mode):
                count = fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4))
                return int.from_bytes(count, sys.byteorder)
    return 0


def _out_of_step(reports: Sequence[Report]) -> hc.InputError:
    first = reports[0].activity
    other = next(index for index, report in enumerate(reports) if report.activity != first)
    return hc.InputError(
        f"The ranks are out of step: rank 0 is {first}, but rank {other} is "
        f"{reports[other].activity}. Give all the same settings and make the same calls on each. "
        "A callback must ask for step.solution, and ask to stop, on every rank or on none; "
        "Ranks.solve sees to the stop."
    )
