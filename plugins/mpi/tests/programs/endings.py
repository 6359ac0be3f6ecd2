"""End rank 1 in the way that the argument names, with nothing to catch the error."""

import os
import subprocess
import sys

import numpy as np

import hybrid_core as hc
from hybrid_mpi import Ranks


def hold_up_the_launcher():
    """Keep this job's launcher from running for a second, as a busy host may."""
    script = f"kill -STOP {os.getppid()}; echo held; sleep 1; kill -CONT {os.getppid()}"
    holder = subprocess.Popen(["sh", "-c", script], stdout=subprocess.PIPE, start_new_session=True)
    holder.stdout.readline()


def main(way):
    from mpi4py import MPI

    odd = MPI.COMM_WORLD.rank == 1
    if odd and way == "before the team":
        hold_up_the_launcher()
        raise OSError("the disk is gone")
    ranks = Ranks(timeout=0.2 if way == "others out of reach" else 150)
    if way == "others out of reach":
        with ranks:
            if odd:
                raise OSError("the disk is gone")
            MPI.COMM_WORLD.Barrier()

    def callback(step):
        if odd and way == "in a plain solve":
            raise OSError("the disk is gone")
        if odd:
            sys.exit()

    problem = hc.Problem(np.random.default_rng(ranks.rank).random((3, 5)), np.ones(3))
    hc.HybridSolver(rule=1.0, bidiagonalizer="mpi").solve(problem, callback)
    print("solved")


if __name__ == "__main__":
    main(sys.argv[1])
