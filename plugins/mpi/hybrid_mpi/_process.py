"""What joining a team changes in this process: its threads, and the way it exits."""

import atexit
import collections
import functools
import os
import sys
from typing import Any

import hybrid_core as hc

from ._failure import end_job
from ._team import Team


def team_of(comm: Any) -> Team:
    """Return the team of `comm`, or of all ranks for None. The first call is collective."""
    mpi = _mpi()
    comm = mpi.COMM_WORLD if comm is None else comm
    if not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise hc.InputError(
            f"comm is {comm!r}. Give an mpi4py communicator, or None for all ranks."
        )
    team: Team | None = comm.Get_attr(_key())
    if team is None:
        team = Team(comm.Dup())
        comm.Set_attr(_key(), team)
        if comm == mpi.COMM_WORLD and team.size > 1:
            _exit_together(team)
        with team.guard("sharing out threads"):
            _share_threads(team)
    return team


def on_this_host(team: Team, value: Any) -> list[Any]:
    """Return the `value` of each rank that runs on the same machine as this one."""
    host = _mpi().Get_processor_name()
    return [given for name, given in team.collect((host, value)) if name == host]


def core_share(count: int, own: set[int], everyone: list[set[int]]) -> int:
    """This rank's part of `count`, if each core is divided among the ranks that may run on it."""
    users = collections.Counter(core for cores in everyone for core in cores)
    return int(count * sum(1 / users[core] for core in own) / len(own) + 1e-9)


def _mpi() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise hc.InputError(
            f"MPI cannot be loaded: {str(error).splitlines()[0]}. Load the cluster's MPI module, "
            "or install one with: pip install mpich"
        ) from error
    launched = os.environ.get("PMI_SIZE") or os.environ.get("OMPI_COMM_WORLD_SIZE") or "1"
    if MPI.COMM_WORLD.size == 1 and launched != "1":
        raise hc.InputError(
            f"mpiexec started {launched} processes, but each is alone. Use the mpiexec that "
            f"belongs to the library that mpi4py loads, which is {MPI.get_vendor()[0]}."
        )
    return MPI


@functools.cache
def _key() -> int:
    return _mpi().Comm.Create_keyval()


def _share_threads(team: Team) -> None:
    import threadpoolctl  # type: ignore[import-untyped, unused-ignore]

    threads = hc.get_threads()
    hc.set_threads(None)
    cores = hc.get_threads()
    chosen = threads != cores or bool(os.environ.get("HYBRID_THREADS"))
    own = os.sched_getaffinity(0) if sys.platform == "linux" else set(range(os.cpu_count() or 1))
    everyone = on_this_host(team, own)
    hc.set_threads(threads if chosen else max(1, core_share(cores, own, everyone)))
    team.crowded = core_share(len(own), own, everyone) == 0
    # BLAS rounds differently on more threads, so all ranks get one number, and decide alike.
    pools = threadpoolctl.ThreadpoolController()
    most = min([hc.get_threads(), *(pool["num_threads"] for pool in pools.info())])
    pools.limit(limits=min(team.collect(most)))


def _exit_together(team: Team) -> None:
    """Tell the others when this rank exits, and have one rank print an error that ends them all."""
    previous, process = sys.excepthook, os.getpid()

    def leave(error: BaseException | None = None) -> None:
        def show() -> None:
            if error is not None:
                previous(type(error), error, error.__traceback__)
                sys.stderr.flush()

        atexit.unregister(leave)
        atexit.unregister(_abort_after_error)
        if os.getpid() != process or sys.modules["mpi4py.MPI"].Is_finalized():
            show()
        else:
            team.leave(error, show)

    sys.excepthook = lambda kind, error, trace: leave(error)
    atexit.register(leave)


@atexit.register
def _abort_after_error() -> None:
    """End the job if this rank dies before it has a team. MPI's own exit would wait for ever."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not hasattr(sys, "last_value") or hasattr(sys, "ps1"):
        return
    if mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        end_job(mpi.COMM_WORLD)
