"""Time `hybrid_tomography.invert` against pyGIMLi and on large surveys, and see how steady it is.

    python benchmarks/tomography.py rival --python PYTHON [--error ERROR] FILE...
    python benchmarks/tomography.py steadiness FILE
    python benchmarks/tomography.py scale [--rays straight|bent]

`rival` fits each refraction line without every fifth pick, and predicts those. PYTHON is the
interpreter of an environment that has pyGIMLi, whose TravelTimeManager runs on its default mesh and
with its default settings. It has to be told the noise, and gets the ERROR in seconds. Each fit runs
in a process of its own on one thread, and its time leaves out the imports of the packages.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

HELD_OUT = 5
REPEATS = 5
ONE_THREAD = dict.fromkeys(
    ["HYBRID_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "BERT_NUM_THREADS"], "1"
)


def ours(job):
    from hybrid_tomography import Layout, invert

    ends, times, held = job["ends"], job["times"], job["held"]
    layout = Layout(upward=bool(job["upward"]), cover=tuple(ends[:, held]))
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        section = invert(
            *ends[:, ~held], times[~held], layout=layout, rays=str(job.get("rays", "")) or None
        )
    seconds = time.perf_counter() - start
    return section.predict(*ends[:, held]), {
        "seconds": seconds,
        "cells": int(np.isfinite(section.slowness).sum()),
    }


def pygimli(job):
    from pygimli.physics import traveltime

    ends, held = job["ends"] * [1, 1 if job["upward"] else -1], job["held"]
    stations, numbers = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)

    def container(rows):
        data = traveltime.DataContainerTT()
        for station in stations:
            data.createSensor(station)
        data.resize(int(rows.sum()))
        data["s"], data["g"] = numbers.reshape(2, -1)[:, rows]
        data["t"], data["valid"] = job["times"][rows], np.ones(rows.sum())
        data["err"] = np.full(rows.sum(), job["error"])
        return data

    start = time.perf_counter()
    manager = traveltime.TravelTimeManager(container(~held))
    velocity = manager.invert(verbose=False)
    seconds = time.perf_counter() - start
    found = traveltime.TravelTimeManager().simulate(
        mesh=manager.paraDomain,
        scheme=container(held),
        vel=velocity,
        returnArray=True,
    )
    return np.array(found), {"seconds": seconds, "cells": manager.paraDomain.cellCount()}


def work(name, path):
    job = dict(np.load(path))
    predicted, facts = {"ours": ours, "pygimli": pygimli}[name](job)
    error = np.sqrt(np.mean((predicted - job["times"][job["held"]]) ** 2))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps(facts | {"error": error, "megabytes": peak, "cpu": time.process_time()}))


def run(python, name, settings=None, **job):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "job.npz"), **job)
        command, environment = [python, __file__, "work", name, path], os.environ | (settings or {})
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def show(label, found):
    print(
        f"{label:32} {found['seconds']:7.1f} s {found['cpu']:7.1f} s of CPU "
        f"{found['megabytes']:6.0f} MB {found['cells']:7,} cells   held-out RMS "
        f"{found['error']:.3g}",
        flush=True,
    )


def rival(python, error, files):
    from hybrid_io import read_survey

    for file in files:
        survey = read_survey(file)
        held = np.arange(survey.times.size) % HELD_OUT == 0
        job = {"ends": survey.ends, "times": survey.times, "held": held, "upward": survey.upward}
        runs = [
            [
                run(sys.executable, "ours", ONE_THREAD, **job),
                run(python, "pygimli", ONE_THREAD, error=error, **job),
            ]
            for _ in range(REPEATS)
        ]
        for name, found in zip(("hybrid", "pyGIMLi"), zip(*runs, strict=True), strict=True):
            show(f"{file.name}, {name}", sorted(found, key=lambda x: x["seconds"])[REPEATS // 2])


def steadiness(file):
    """The RMS change in log velocity, where rays run, when a survey is written in other ways."""
    from scipy.interpolate import NearestNDInterpolator

    from hybrid_io import read_survey
    from hybrid_tomography import Layout, invert

    survey = read_survey(file)

    def imaged(rows=slice(None), ends=slice(None), unit=1.0):
        with warnings.catch_warnings(action="ignore"):
            places, layout = unit * survey.ends[ends, rows], Layout(upward=survey.upward)
            return invert(*places, survey.times[rows], layout=layout), unit

    def change(section, unit):
        velocity = NearestNDInterpolator(section.grid.points / unit, section.velocity / unit)
        return np.sqrt(np.nanmean(np.log(velocity(first.grid.points) / first.velocity)[seen] ** 2))

    first, count, rng = imaged()[0], survey.times.size, np.random.default_rng(0)
    seen = first.coverage > 0
    print(f"rows shuffled    {change(*imaged(rng.permutation(count))):.3%}")
    print(f"ends exchanged   {change(*imaged(ends=slice(None, None, -1))):.3%}")
    print(f"in feet          {change(*imaged(unit=1 / 0.3048)):.3%}")
    found = [change(*imaged(rng.permutation(count)[count // 20 :])) for _ in range(20)]
    print(f"5% dropped       {np.median(found):.2%} at the median of 20, at most {max(found):.2%}")


def simulated(count):
    """About `count` rays between boreholes, through a fast bed and a slow body, with 0.4% noise."""
    import hybrid_core as hc
    from hybrid_rays import BentRays

    depths = np.linspace(1, 21, round(count**0.5))
    ends = np.array([[(0, a), (10, b)] for a in depths for b in depths]).swapaxes(0, 1)
    grid = hc.Grid((50, 110), 0.2)
    x, z = grid.points.T
    velocity = 2 + 0.25 * np.tanh(z - 8) - 0.25 * np.tanh(z - 13)
    velocity -= 0.3 * np.exp(-((x - 4) ** 2 + (z - 17) ** 2) / 4)
    times = BentRays(grid, *ends).predict(1 / velocity)
    times += 0.004 * np.median(times) * np.random.default_rng(0).standard_normal(times.size)
    return {"ends": ends, "times": times, "held": np.arange(times.size) % 101 == 0, "upward": False}


def scale(counts, rays):
    found = []
    for count in counts:
        found.append(run(sys.executable, "ours", rays=rays, **(job := simulated(count))))
        show(f"{job['times'].size:,} rays", found[-1])
    time_ratio, memory = (found[-1][key] / found[0][key] for key in ("seconds", "megabytes"))
    print(f"  {time_ratio:.1f} times the time, and {memory:.1f} times the memory")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    tasks = parser.add_subparsers(required=True)
    for task, arguments in {
        rival: {
            "--python": {"required": True},
            "--error": {"type": float, "default": 5e-4},
            "files": {"nargs": "+", "type": Path},
        },
        steadiness: {"file": {"type": Path}},
        scale: {
            "--counts": {"nargs": "+", "type": int, "default": [7_000, 70_000]},
            "--rays": {"default": ""},
        },
        work: {"name": {}, "path": {}},
    }.items():
        command = tasks.add_parser(task.__name__)
        command.set_defaults(task=task)
        for flag, settings in arguments.items():
            command.add_argument(flag, **settings)
    given = vars(parser.parse_args())
    given.pop("task")(**given)
