"""All communication, arranged so that no rank can be left waiting for one that has failed.

Every operation begins with a meeting: one reduction of four numbers that has the same form
whatever follows it. A rank that fails goes to a meeting too, so it finds the others wherever they
are. They learn of the failure there, before any long message is under way, and all raise.
"""

import contextlib
import pickle
import signal
import threading
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import attrs
import numpy as np

import hybrid_core as hc

from ._failure import Report, abort, common_error

T = TypeVar("T")

_EXITING = "exiting"
_EAGER = 0.005  # seconds for which a waiting rank polls without sleeping


@attrs.frozen
class Traffic:
    """What one rank has sent.

    Attributes
    ----------
    messages : int
        Messages to one other rank, which carry parts of long vectors.
    bytes : int
        Their total size.
    reductions : int
        Operations over all ranks. Most carry four numbers.
    """

    messages: int
    bytes: int
    reductions: int


def split(count: int, parts: int) -> list[slice]:
    """Cut range(count) into `parts` runs whose lengths differ by at most one."""
    return [slice(*ends) for ends in pairwise(-(-count * i // parts) for i in range(parts + 1))]


def runs_of(lengths: list[int]) -> list[slice]:
    """Consecutive runs of these lengths."""
    return [slice(*ends) for ends in pairwise(accumulate([0, *lengths]))]


def length(run: slice) -> int:
    return int(run.stop - run.start)


class Team:
    """The ranks of `comm`, which nothing else may use. Every method is collective."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.rank: int = comm.rank
        self.size: int = comm.size
        self.timeout = 30.0
        self.crowded = True  # whether this rank may have to share its core with another
        self._activity = "outside a solve"
        self._shared: BaseException | None = None  # the latest error that all ranks raised
        self._began_here = False
        self._messages = self._bytes = self._reductions = 0

    @property
    def traffic(self) -> Traffic:
        return Traffic(self._messages, self._bytes, self._reductions)

    def sum(self, values: hc.Array) -> hc.Array:
        """Add `values` over the ranks. MPI promises each of them the very same result."""
        with self._operation(f"sum of {values.size}", values[0] if values.size == 1 else 0) as one:
            total = np.full(values.shape, one)
            if values.size > 1:
                self._reductions += 1
                own = np.ascontiguousarray(values, dtype=float)
                self._finish(self.comm.Iallreduce(own, total))
        return total

    def collect(self, value: T) -> list[T]:
        """Return the small object that each rank gave."""
        with self._operation("comparison"):
            return self._collect(value)

    def wait(self, name: str) -> None:
        """Return once every rank is here."""
        with self._operation(name):
            pass

    @contextlib.contextmanager
    def exchange(self, name: str) -> Iterator[list[tuple[int, int]]]:
        """Give the (target, source) of each round in which the block must call `swap`."""
        with self._operation(name):
            yield self._rounds()

    def all_to_all(self, outgoing: Sequence[np.ndarray], incoming: Sequence[np.ndarray]) -> None:
        """The exchange of `Covariance.split_product`. Arrays that do not match raise, not hang."""
        if not len(outgoing) == len(incoming) == self.size:
            raise hc.InputError("exchange needs an outgoing and an incoming array for every rank.")
        # Each message is counted once by its sender and once against by its receiver.
        balance = sum(
            _label(self.rank, other, outgoing[other]) - _label(other, self.rank, incoming[other])
            for other in range(self.size)
        )
        with self._operation("the prior's exchange", balance) as unmatched:
            if not unmatched:
                own = incoming[self.rank]
                own[...] = outgoing[self.rank].reshape(own.shape)
                for target, source in self._rounds():
                    room = np.require(incoming[source], requirements="C")
                    self.swap(np.ascontiguousarray(outgoing[target]), target, room, source)
                    if room is not incoming[source]:
                        incoming[source][...] = room
        if unmatched:
            raise hc.InputError(
                "In the prior's split product, what one rank sends differs in size or dtype from "
                "what another expects. Give every rank the same prior, and try it with "
                "hybrid_core.testing.check_covariance."
            )

    def swap(self, outgoing: np.ndarray, target: int, incoming: np.ndarray, source: int) -> None:
        """Send one contiguous array while filling another. An empty one is no message."""
        self._messages += outgoing.size > 0
        self._bytes += outgoing.nbytes
        requests = [self.comm.Irecv(incoming, source)] if incoming.size else []
        requests += [self.comm.Isend(outgoing, target)] if outgoing.size else []
        for request in requests:
            self._finish(request)

    def join(self, part: np.ndarray, parts: list[slice]) -> np.ndarray:
        """Return the whole array, of which each rank holds the rows that `parts` gives it."""
        whole = np.empty((parts[-1].stop, *part.shape[1:]), part.dtype)
        own = whole[parts[self.rank]]
        own[:] = part
        with self.exchange("gathering") as rounds:
            for target, source in rounds:
                self.swap(own, target, whole[parts[source]], source)
        return whole

    @contextlib.contextmanager
    def guard(self, activity: str) -> Iterator[None]:
        """Raise on every rank what the block raises on any. It sends nothing if all is well."""
        outer, self._activity = self._activity, activity
        try:
            yield
        except BaseException as error:
            if not self._is_shared(error):
                with _interrupts_deferred():
                    self._meet(activity, error=error)
            assert self._shared is not None
            if self._shared is error:
                raise
            raise self._shared from self._shared.__cause__
        finally:
            self._activity = outer

    def leave(self, error: BaseException | None, show: Callable[[], None]) -> None:
        """Wait until every rank is exiting. Of those with an `error`, one then calls `show`."""
        with _interrupts_deferred():
            while True:
                self._reduce(_EXITING, 0.0, error, troubled=True)
                reports = self._collect(Report.of(_EXITING, error))
                if all(report.activity == _EXITING for report in reports):
                    break
            # The rank on which an error began has the traceback that explains it.
            second_hand = self._is_shared(error) and not self._began_here
            claims = self._collect((error is None, second_hand, self.rank))
            try:
                if min(claims)[-1] == self.rank:
                    show()
            finally:
                self._finish(self.comm.Ibarrier())  # a launcher may kill all once one has exited

    def _rounds(self) -> list[tuple[int, int]]:
        shifts = range(1, self.size)
        return [((self.rank + i) % self.size, (self.rank - i) % self.size) for i in shifts]

    def _is_shared(self, error: BaseException | None) -> bool:
        return error is not None and (error is self._shared or self._is_shared(error.__cause__))

    @contextlib.contextmanager
    def _operation(self, name: str, value: float = 0.0) -> Iterator[float]:
        with _interrupts_deferred():
            total = self._meet(f"{self._activity} ({name})", value)
            try:
                yield total
            except BaseException as error:  # the others are committed to messages of their own
                if self.size > 1:
                    abort(self.comm, error)
                raise

    def _meet(self, activity: str, value: float = 0.0, error: BaseException | None = None) -> float:
        """Return the sum of `value`, or raise if a rank has failed or is doing something else."""
        total = self._reduce(activity, value, error, troubled=error is not None)
        if total is None:
            reports = self._collect(Report.of(activity, error))
            self._shared = common_error(reports, self.rank, error)
            self._began_here = error is not None
            if error is None:
                raise self._shared
        return total or 0.0

    def _reduce(
        self, activity: str, value: float, error: BaseException | None, troubled: bool
    ) -> float | None:
        self._reductions += 1
        tag = zlib.crc32(activity.encode()) % 2**18  # small enough that sums of squares are exact
        own, totals = np.array([troubled, tag, tag**2, value], dtype=float), np.empty(4)
        request, start = self.comm.Iallreduce(own, totals), time.monotonic()
        while not request.Test():
            waited = time.monotonic() - start
            if error is not None and waited > self.timeout:
                abort(self.comm, error)
            if self.crowded or waited > _EAGER:
                _pause(waited)
        # The tags are all equal if, and only if, their variance is zero.
        in_step = self.size * int(totals[2]) == int(totals[1]) ** 2
        return float(totals[3]) if in_step and not totals[0] else None

    def _collect(self, value: T) -> list[T]:
        self._reductions += 2
        own, sizes = pickle.dumps(value), np.empty(self.size, int)
        self._finish(self.comm.Iallgather(np.array([len(own)]), sizes))
        packed = np.empty(sizes.sum(), np.uint8)
        self._finish(self.comm.Iallgatherv(np.frombuffer(own, np.uint8), (packed, sizes)))
        return [pickle.loads(piece.data) for piece in np.split(packed, np.cumsum(sizes)[:-1])]

    def _finish(self, request: Any) -> None:
        """Wait for a message. MPI's own wait spins, and starves a partner on the same core."""
        while self.crowded and not request.Test():
            _pause(0.0)
        request.Wait()


def _label(source: int, target: int, values: np.ndarray) -> int:
    """A number that stands for a message. It is small enough that sums of them are exact."""
    text = f"{source} {target} {values.size} {values.dtype.str}"
    return zlib.crc32(text.encode()) % 2**24 if values.size else 0


def _pause(waited: float) -> None:
    """Sleep for a hundredth of the time waited so far, within limits."""
    time.sleep(min(max(waited / 100, 1e-5), 0.01))


@contextlib.contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold back Ctrl-C until the block ends, so that it cannot cut an operation in two."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[Any] = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if held:
        handler(*held[0])
