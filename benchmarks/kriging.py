"""The accuracy and cost of kriging: on simulated fields, or on a scene split into two tables."""

import argparse
import itertools
import resource
import time
import warnings
from pathlib import Path

import numpy as np

import hybrid_core as hc
from hybrid_bayes import Kriging
from hybrid_matern import Matern

HELD_OUT, WAVES = 500, 1500
FIELDS = {  # dimensions, places, kernel, noise
    "rough": (2, 300, Matern(0.5, 0.3), 0.05),
    "smooth and noisy": (2, 300, Matern(2.5, 0.3), 0.5),
    "turned": (2, 300, Matern(1.5, (0.4, 0.1), rotation=30), 0.1),
    "series": (1, 300, Matern(1.5, 0.05), 0.2),
    "volume": (3, 400, Matern(1.5, 0.4), 0.1),
    "two scales": (2, 4500, Matern(1.5, 0.03, 0.3) + Matern(1.5, 0.3), 0.1),
}
HOT_SPOTS = {  # places, radius and height of the spot, waviness of the background, noise
    "narrow": (200, 0.025, 15, 0.15, 0.08),
    "medium": (100, 0.05, 15, 0.1, 0.1),
    "wide": (60, 0.08, 10, 0.2, 0.05),
}
SEEDS = range(20)


def score(points, values, targets, observed, **settings):
    """The errors, cover and time of kriging as the command does it."""
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=hc.OutlierWarning):
        model = Kriging(points, values, transform="auto", **settings)
    found = model.predict(targets, with_noise=True)
    cover = np.mean((found.lower <= observed) & (observed <= found.upper))
    return found.mean - observed, cover, time.perf_counter() - start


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


def hot_spots() -> None:
    print("spot    places  error over an isotropic exponential fit: mean  worst")
    for name, (count, radius, height, waviness, noise) in HOT_SPOTS.items():
        ratios = []
        for rng in map(np.random.default_rng, SEEDS):
            points = rng.random((count + HELD_OUT, 2))
            squares = np.sum((points - rng.uniform(0.25, 0.75, 2)) ** 2, axis=1)
            truth = 1 + waviness * np.sin(points * [5, 4] + rng.uniform(0, 6, 2)).sum(axis=1)
            truth += height * np.exp(-squares / (2 * radius**2))
            fit = points[:count], truth[:count] + noise * rng.standard_normal(count)
            plain = Kriging(*fit, kernel=Matern(0.5, 0.2), trend="constant", outliers="keep")
            errors = score(*fit, points[count:], truth[count:])[0]
            others = plain.predict(points[count:]).mean - truth[count:]
            ratios.append(np.linalg.norm(errors) / np.linalg.norm(others))
        print(f"{name:6}  {count:6}  {np.mean(ratios):45.2f}  {max(ratios):5.2f}")


def waves(points, nu, lengths, rng):
    """A Matern field of variance 1, as a sum of cosines with random frequencies."""
    frequencies = rng.standard_normal((2, WAVES)) / np.sqrt(rng.chisquare(2 * nu, WAVES) / (2 * nu))
    phases = points / lengths @ frequencies + rng.uniform(0, 2 * np.pi, WAVES)
    return np.cos(phases).sum(axis=1) * np.sqrt(2 / WAVES)


def speed() -> None:
    """All that the command does for a map: the fit, both checks, and 22,500 cells."""
    print("field      places  seconds: fit  in all  RMS error  cover")
    for count, name in itertools.product((200, 2000, 20_000), ("two scales", "lognormal")):
        rng = np.random.default_rng(0)
        points = rng.random((count + HELD_OUT, 2))
        if name == "lognormal":
            values = waves(points, 0.8, 0.1, rng)
        else:
            values = 0.55 * waves(points, 1.5, 0.03, rng) + waves(points, 1.0, (0.3, 0.15), rng)
        values += 0.1 * rng.standard_normal(len(points))
        values, start = np.exp(values) if name == "lognormal" else values, time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=hc.OutlierWarning):
            model = Kriging(points[:count], values[:count], transform="auto")
        fit = time.perf_counter() - start
        model.cross_validate(), model.variogram(), model.map(model.map_grid())
        whole, found = time.perf_counter() - start, model.predict(points[count:], with_noise=True)
        rms = np.sqrt(np.mean((found.mean - values[count:]) ** 2))
        cover = np.mean((found.lower <= values[count:]) & (values[count:] <= found.upper))
        print(f"{name:10} {count:6} {fit:13.1f} {whole:7.1f} {rms:10.4f} {cover:6.1%}", flush=True)


def scene(folder: Path) -> None:
    fit, test = (
        np.loadtxt(folder / f"{name}.csv.gz", delimiter=",", skiprows=1)
        for name in ("train", "test")
    )
    errors, cover, took = score(fit[:, :-1], fit[:, -1], test[:, :-1], test[:, -1], geographic=True)
    rms, peak = np.sqrt(np.mean(errors**2)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print("RMS error  mean absolute  cover  seconds  peak MiB")
    print(f"{rms:9.3f}  {np.abs(errors).mean():13.3f}  {cover:5.1%}  {took:7.0f}  {peak // 1024:8}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scene", type=Path, help="a folder with train.csv.gz and test.csv.gz")
    parser.add_argument("--most", type=int, default=4500, help="places in a simulated field")
    parser.add_argument("--hot-spots", action="store_true", help="round peaks on a background")
    parser.add_argument("--speed", action="store_true", help="200, 2,000 and 20,000 readings")
    arguments = parser.parse_args()
    if arguments.scene:
        scene(arguments.scene)
    elif arguments.speed:
        speed()
    elif arguments.hot_spots:
        hot_spots()
    else:
        simulated(arguments.most)
