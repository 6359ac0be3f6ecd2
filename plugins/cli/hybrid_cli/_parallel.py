"""Run a command on many MPI ranks, of which only the first prints and writes."""

import contextlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

import hybrid_core as hc

if TYPE_CHECKING:
    from hybrid_mpi import Ranks


@contextlib.contextmanager
def ranks_for(mpi: bool) -> Iterator["Ranks | None"]:
    """Yield the ranks, if any. An error on one of them within the block is raised on all."""
    if not mpi:
        yield None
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
                silent = ranks is not None and ranks.rank > 0
        except hc.InputError:  # MPI cannot start; the command meets that again, and says so
            silent = False
        if silent:
            nowhere = stack.enter_context(open(os.devnull, "w"))
            stack.enter_context(contextlib.redirect_stdout(nowhere))
            stack.enter_context(contextlib.redirect_stderr(nowhere))
        yield
