"""How often the default 95% intervals hold the truth.

Each field lies on 96 x 96 cells, which make the data, and is estimated on 32 x 32. The truth of a
cell is the field's average over it. Each row pools four kinds of data and two levels of noise.
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.sparse

import hybrid_core as hc
from hybrid_bayes import Points, Posterior, infer, solve_with_trend
from hybrid_matern import FFTCovariance, Matern
from hybrid_rays import ParallelBeam, StraightRays

SIDE, FINER = 32, 3
GRID, FINE = hc.Grid((SIDE, SIDE)), hc.Grid((SIDE * FINER,) * 2, 1 / FINER)
NOISE = 0.01, 0.05  # of the data's standard deviation


def models(rng: np.random.Generator) -> Iterator[tuple[str, Any, Any]]:
    """Each kind of data, with its model on the coarse cells and on the fine ones."""
    depths = np.linspace(0.7, SIDE - 0.7, 20)
    ends = [(0, z) for z in depths for _ in depths], [(SIDE, z) for _ in depths for z in depths]
    yield "wells", *(StraightRays(grid, *ends) for grid in (GRID, FINE))
    yield "ct", *(ParallelBeam(grid, 16, 40, detector_spacing=1.0) for grid in (GRID, FINE))
    yield "blur", *(blur(grid) for grid in (GRID, FINE))
    places = rng.uniform(0.5, SIDE - 0.5, (300, 2))
    yield "points", *(Points(grid, places) for grid in (GRID, FINE))


def blur(grid: hc.Grid) -> hc.ForwardModel:
    """A Gaussian of 1.5 coarse cells, read at their centres."""
    line = np.exp(-0.5 * (np.subtract.outer(GRID.axes[0], grid.axes[0]) / 1.5) ** 2)
    line = scipy.sparse.csr_array(line * (line > 1e-6) / line.sum(axis=1, keepdims=True))
    return hc.as_forward_model(scipy.sparse.kron(line, line, format="csr"))


def field(rng: np.random.Generator, nu: float, length: float) -> hc.Array:
    return FFTCovariance(Matern(nu, length), FINE).sample(1, rng)[0]


def bodies(rng: np.random.Generator) -> hc.Array:
    centres, radii = rng.uniform(8, SIDE - 8, (2, 2)), rng.uniform(3, 8, 2)
    return (np.linalg.norm(FINE.points[:, None] - centres, axis=2) < radii) @ np.array([1.0, 0.6])


def spikes(rng: np.random.Generator) -> hc.Array:
    cells = rng.uniform(0.3, 1, GRID.shape) * (rng.random(GRID.shape) < 0.015)
    return np.kron(cells, np.ones((FINER, FINER))).ravel()


# How each row makes its field, and what it asks of infer.
ROWS: dict[str, tuple[Any, dict[str, Any]]] = {
    "rough fields": (lambda rng: 4 + field(rng, 0.7, 7.0), {}),
    "smooth fields": (lambda rng: 4 + field(rng, 2.0, 7.0), {}),
    "bodies": (bodies, {}),
    "bounds": (lambda rng: np.maximum(field(rng, 1.5, 6.0), 0), {"bounds": (0, None)}),
    "robust": (lambda rng: 4 + field(rng, 1.0, 7.0), {"refine": ["robust"]}),
    "nonlinear": (lambda rng: 0.5 * field(rng, 1.0, 7.0), {}),
    "edges": (bodies, {"refine": ["edges"]}),
    "sparse": (spikes, {"refine": ["sparse"]}),
    "wrong model": (lambda rng: 4 + field(rng, 1.0, 7.0), {}),
}


def measured(row: str, exact: hc.Array, level: float, rng: np.random.Generator) -> hc.Array:
    data = rng.normal(exact, level * exact.std())
    if row == "robust":
        data += 3 * exact.std() * rng.standard_normal(data.size) * (rng.random(data.size) < 0.03)
    if row == "wrong model":  # an error that drifts along the data's order
        drift = scipy.ndimage.gaussian_filter1d(rng.standard_normal(data.size), 5.0)
        data += 0.1 * exact.std() * drift / drift.std()
    return data


def cells(row: str, rng: np.random.Generator) -> Iterator[tuple[float, float, float, str]]:
    """For each case: the cover, that of the tenth of the cells where the truth changes most, the
    error over the spread, and the kind of data.
    """
    make, options = ROWS[row]
    for name, model, fine_model in models(rng):
        for level in NOISE:
            fine, nonlinear = make(rng), row == "nonlinear"
            truth = fine.reshape(SIDE, FINER, SIDE, FINER).mean(axis=(1, 3))
            data = measured(row, fine_model.apply(np.exp(fine) if nonlinear else fine), level, rng)
            forward = hc.LogModel(model) if nonlinear else model
            found = infer(forward, data, GRID, choose=True, spread=True, **options)
            miss, std = found.result.solution - truth.ravel(), found.posterior.std()
            change = abs(truth - scipy.ndimage.uniform_filter(truth, 3)).ravel()
            held, sharp = abs(miss) <= 1.96 * std, np.argsort(-change)[: GRID.size // 10]
            yield held.mean(), held[sharp].mean(), np.linalg.norm(miss) / np.linalg.norm(std), name


def regional(rng: np.random.Generator) -> float:
    """The error of the mean over half of the grid, over its spread, under the true kernel."""
    places, half = rng.uniform(0.5, SIDE - 0.5, (150, 2)), GRID.points[:, 0] < SIDE / 2
    fine, prior = 1 + field(rng, 0.5, 6.0), FFTCovariance(Matern(0.5, 6.0), GRID)
    data = rng.normal(Points(FINE, places).apply(fine), 1.0)
    result = solve_with_trend(Points(GRID, places), data, prior=prior, noise=1.0)
    found = Posterior(result).predict(half / half.sum())
    return (found.mean[0] - fine[FINE.points[:, 0] < SIDE / 2].mean()) / found.std[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=[*ROWS, "regional"], help="default: all")
    parser.add_argument("--seeds", type=int, default=3)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{'':14} median cover  10th percentile  sharpest tenth  error/spread  least cover")
    for row in (row for row in asked.rows if row != "regional"):
        found = [x for seed in range(asked.seeds) for x in cells(row, np.random.default_rng(seed))]
        cover, sharp, ratio = np.transpose([each[:3] for each in found])
        print(
            f"{row:14} {np.median(cover):12.2f} {np.percentile(cover, 10):16.2f} "
            f"{np.median(sharp):15.2f} {np.median(ratio):13.2f} {cover.min():12.2f} "
            f"({found[cover.argmin()][3]})",
            flush=True,
        )
    if "regional" in asked.rows:
        z = np.array([regional(np.random.default_rng(seed)) for seed in range(40 * asked.seeds)])
        held, ratio = np.sum(abs(z) <= 1.96), np.sqrt(np.mean(z**2))
        print(f"A regional mean is held in {held} of {z.size} draws; error/spread {ratio:.2f}")


if __name__ == "__main__":
    main()
