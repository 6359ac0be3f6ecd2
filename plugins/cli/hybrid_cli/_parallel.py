"""Run a command on many MPI ranks, of which only the first prints and writes."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any, Protocol

import hybrid_core as hc


class Ranks(Protocol):
    """What a command asks of `hybrid_mpi.Ranks`."""

    @property
    def rank(self) -> int: ...
    @property
    def size(self) -> int: ...
    def share(self, count: int) -> slice: ...
    def stack(self, forward: Any) -> hc.ForwardModel: ...
    def any(self, flag: object) -> bool: ...


class Alone:
    """The one rank of a command without ``--mpi``."""

    rank, size = 0, 1

    def share(self, count: int) -> slice:
        return slice(None)

    def stack(self, forward: Any) -> hc.ForwardModel:
        return hc.as_forward_model(forward)

    def any(self, flag: object) -> bool:
        return bool(flag)


@contextlib.contextmanager
def ranks_for(mpi: bool) -> Iterator[Ranks]:
    """Yield the ranks. An error on any of them within the block is raised on all."""
    if not mpi:
        yield Alone()
        return
    hc.lookup(hc.Bidiagonalizer, "mpi")  # says what to install
    import hybrid_mpi

    with hybrid_mpi.Ranks() as ranks:
        yield ranks


@contextlib.contextmanager
def one_voice(mpi: bool) -> Iterator[None]:
    """Silence every rank but the first, from before the options are read."""
    with contextlib.ExitStack() as stack:
        try:
            with ranks_for(mpi) as ranks:
                silent = ranks.rank > 0
        except hc.InputError:  # MPI cannot start; the command meets that again, and says so
            silent = False
        if silent:
            nowhere = stack.enter_context(open(os.devnull, "w"))
            stack.enter_context(contextlib.redirect_stdout(nowhere))
            stack.enter_context(contextlib.redirect_stderr(nowhere))
        yield
