"""Surveys of known ground, and how well `hybrid_tomography.invert` shows it with no options.

    python benchmarks/grounds.py [NAME ...]

The times are shortest paths on a lattice of 0.2 m, which shares no code with the package's rays.
An error is the RMS error of log velocity, in per cent, where the survey can see. The cover is the
share of those places at which the true slowness lies within 1.96 standard deviations.
"""

import math
import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from hybrid_tomography import Layout, invert

STEP, REACH, SAMPLES = 0.2, 5, 10  # of the lattice; nodes that an edge may span; points along it
SEEDS = range(4)


class Survey(NamedTuple):
    sources: np.ndarray
    receivers: np.ndarray
    times: np.ndarray
    places: np.ndarray  # where it is scored
    velocity: np.ndarray  # the truth there


def first_arrivals(velocity: Callable, sources, receivers, size) -> np.ndarray:
    """The times through `velocity(x, depth)`, between the nodes nearest to the stations."""
    shape = np.round(np.divide(size, STEP)).astype(int) + 1
    nodes, parts = np.indices(shape).reshape(2, -1), []
    shares = (np.arange(SAMPLES)[:, None, None] + 0.5) / SAMPLES
    for i, j in np.ndindex(REACH + 1, 2 * REACH + 1):
        way = np.array([[i], [j - REACH]])
        if math.gcd(i, j - REACH) == 1:
            starts = nodes[:, ((nodes + way >= 0) & (nodes + way < shape[:, None])).all(axis=0)]
            slowness = 1 / velocity(*(STEP * (starts + shares * way)).swapaxes(0, 1))
            ends = np.ravel_multi_index(tuple(np.stack([starts, starts + way], axis=1)), shape)
            parts.append(np.vstack([slowness.mean(axis=0) * STEP * np.linalg.norm(way), ends]))
    times, *ends = np.hstack(parts)
    graph = scipy.sparse.csr_array((times, np.int32(ends)), shape=[shape.prod()] * 2)
    first, last = (np.round(x / STEP).astype(int) @ [shape[1], 1] for x in (sources, receivers))
    shots, which = np.unique(first, return_inverse=True)
    return dijkstra(graph, directed=False, indices=shots)[which, last]


def every_pair(sources, receivers) -> np.ndarray:
    return np.array([(s, r) for s in sources for r in receivers], float).swapaxes(0, 1)


def between_wells(velocity: Callable, rng, fault: Callable | None = None) -> Survey:
    """324 rays between wells 9 m apart, with noise of 0.4%."""
    ends = every_pair(*([(x, depth) for depth in range(3, 21)] for x in (1, 10)))
    times = first_arrivals(velocity, *ends, (11, 24))
    times += np.median(times) * 0.004 * rng.standard_normal(times.size)
    places = np.mgrid[1.3:10:0.5, 4.1:19:0.5].reshape(2, -1).T
    return Survey(*ends, fault(times, *ends) if fault else times, places, velocity(*places.T))


def along_line(velocity: Callable, rng, top=np.zeros_like, holes=0.0, well=()) -> Survey:
    """Eight shots into 40 geophones, and any in a well, with noise of 1% of each time."""
    shots, phones = 1.4 + 5 * np.arange(8), 1 + np.arange(40.0)
    shots, phones = (np.c_[x, STEP * np.ceil(top(x) / STEP - 1e-9)] for x in (shots, phones))
    ends = every_pair(np.add(shots, [0, holes]), [*phones, *[(23.4, depth) for depth in well]])

    def ground(x, z):
        return np.where(z > top(x) - STEP / 2, velocity(x, np.maximum(z - top(x), 0)), 1e-3)

    times = first_arrivals(ground, *ends, (43, 28))
    x, depth = np.mgrid[7.1:35:0.5, 0.3:6:0.5].reshape(2, -1)
    noise = 1 + 0.01 * rng.standard_normal(times.size)
    return Survey(*ends, times * noise, np.c_[x, depth + top(x)], velocity(x, depth))


def bodies(rng, contrast: float) -> Callable:
    centres = np.c_[rng.uniform(3, 8, 3), rng.uniform(-1, 1, 3) + np.array([7, 12, 17])]

    def velocity(x, z):
        a, b, c = (np.exp(-((x - p) ** 2 + (z - q) ** 2) / 6) for p, q in centres)
        return 2 * contrast ** (b - a - c)

    return velocity


def bed(rng, contrast: float) -> Callable:
    middle, dip = rng.uniform(10, 13), rng.uniform(-0.2, 0.2)
    return lambda x, z: np.where(np.abs(z - middle - dip * (x - 5)) < 2.5, contrast, 1.0)


def gradient(rng) -> Callable:
    phase = rng.uniform(0, 6)
    return lambda x, z: (0.5 + 0.15 * z) * (1 + 0.15 * np.sin(x / 4 + phase))


def bedrock(rng) -> Callable:
    phase = rng.uniform(0, 6)
    return lambda x, z: np.where(z > 2.8 + np.sin(x / 5 + phase), 2.0, 0.6)


def late(times, sources, receivers):
    return times + 0.08 * np.median(times)


def anisotropic(times, sources, receivers):
    across, down = (receivers - sources).T
    return times * np.hypot(across, 1.1 * down) / np.hypot(across, down)


def late_shots(times, sources, receivers):
    return times + 0.06 * np.median(times) * np.isin(sources[:, 1], [6, 15])


GROUNDS: dict[str, Callable[[np.random.Generator], Survey]] = {
    "bodies": lambda rng: between_wells(bodies(rng, 1.15), rng),
    "bed": lambda rng: between_wells(bed(rng, 1.15), rng),
    "bodies, delay": lambda rng: between_wells(bodies(rng, 1.15), rng, late),
    "bodies, anisotropy": lambda rng: between_wells(bodies(rng, 1.15), rng, anisotropic),
    "bodies, late shots": lambda rng: between_wells(bodies(rng, 1.15), rng, late_shots),
    "strong bodies": lambda rng: between_wells(bodies(rng, 1.6), rng),
    "fast bed": lambda rng: between_wells(bed(rng, 2.0), rng),
    "gradient": lambda rng: along_line(gradient(rng), rng),
    "gradient, holes": lambda rng: along_line(gradient(rng), rng, holes=1.4),
    "gradient, well": lambda rng: along_line(gradient(rng), rng, well=(2, 4, 6, 8)),
    "gradient, bank": lambda rng: along_line(
        gradient(rng), rng, top=lambda x: np.clip(1.2 * (x - 18), 0, 6)
    ),
    "bedrock": lambda rng: along_line(bedrock(rng), rng),
}


def imaged(survey: Survey, spread: bool = False) -> tuple[np.ndarray, np.ndarray | None]:
    """The slowness and its spread in the cell of ground that is nearest to each place."""
    with warnings.catch_warnings(action="ignore"):
        section = invert(*survey[:3], layout=Layout(upward=False), spread=spread)
    (ground,) = np.nonzero(np.isfinite(section.slowness))
    cells = ground[KDTree(section.grid.points[ground]).query(survey.places)[1]]
    return section.slowness[cells], section.std[cells] if spread else None


def error_of(survey: Survey, slowness: np.ndarray | None = None) -> float:
    slowness = imaged(survey)[0] if slowness is None else slowness
    return 100 * np.sqrt(np.mean(np.log(slowness * survey.velocity) ** 2))


if __name__ == "__main__":
    for name in sys.argv[1:] or GROUNDS:
        errors, covers = [], []
        for survey in (GROUNDS[name](np.random.default_rng(seed)) for seed in SEEDS):
            slowness, std = imaged(survey, spread=True)
            errors.append(error_of(survey, slowness))
            covers.append(np.mean(np.abs(slowness - 1 / survey.velocity) < 1.96 * std))
        print(
            f"{name:20} error {min(errors):4.1f} to {max(errors):4.1f}   "
            f"cover {min(covers):.0%} to {max(covers):.0%}",
            flush=True,
        )
