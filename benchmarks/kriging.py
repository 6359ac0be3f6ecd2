"""The accuracy and cost of kriging: on simulated fields, or on a scene split into two tables."""

import argparse
import resource
import time
from pathlib import Path

import numpy as np

from hybrid_bayes import Kriging
from hybrid_matern import Matern

HELD_OUT = 500
FIELDS = {  # dimensions, places, kernel, noise
    "rough": (2, 300, Matern(0.5, 0.3), 0.05),
    "smooth and noisy": (2, 300, Matern(2.5, 0.3), 0.5),
    "turned": (2, 300, Matern(1.5, (0.4, 0.1), rotation=30), 0.1),
    "series": (1, 300, Matern(1.5, 0.05), 0.2),
    "volume": (3, 400, Matern(1.5, 0.4), 0.1),
    "two scales": (2, 4500, Matern(1.5, 0.03, 0.3) + Matern(1.5, 0.3), 0.1),
}


def score(points, values, targets, observed):
    start = time.perf_counter()
    found = Kriging(points, values).predict(targets, with_noise=True)
    errors = found.mean - observed
    return errors, np.mean(np.abs(errors) < 1.96 * found.std), time.perf_counter() - start


def simulated(most: int) -> None:
    print("field             dimensions  places  error over best  cover  seconds")
    for name, (dimensions, count, kernel, noise) in FIELDS.items():
        rng, count = np.random.default_rng(0), min(count, most)
        points = rng.random((count + HELD_OUT, dimensions))
        matrix = kernel(points, points) + noise**2 * np.eye(len(points))
        values = np.linalg.cholesky(matrix) @ rng.standard_normal(len(points))
        best = matrix[count:, :count] @ np.linalg.solve(matrix[:count, :count], values[:count])
        errors, cover, took = score(points[:count], values[:count], points[count:], values[count:])
        ratio = np.linalg.norm(errors) / np.linalg.norm(best - values[count:])
        print(f"{name:16}  {dimensions:10}  {count:6}  {ratio:15.3f}  {cover:5.1%}  {took:7.1f}")


def scene(folder: Path) -> None:
    fit, test = (
        np.loadtxt(folder / f"{name}.csv.gz", delimiter=",", skiprows=1)
        for name in ("train", "test")
    )
    errors, cover, took = score(fit[:, :-1], fit[:, -1], test[:, :-1], test[:, -1])
    rms, peak = np.sqrt(np.mean(errors**2)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print("RMS error  mean absolute  cover  seconds  peak MiB")
    print(f"{rms:9.3f}  {np.abs(errors).mean():13.3f}  {cover:5.1%}  {took:7.0f}  {peak // 1024:8}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scene", type=Path, help="a folder with train.csv.gz and test.csv.gz")
    parser.add_argument("--most", type=int, default=4500, help="places in a simulated field")
    arguments = parser.parse_args()
    if arguments.scene:
        scene(arguments.scene)
    else:
        simulated(arguments.most)
