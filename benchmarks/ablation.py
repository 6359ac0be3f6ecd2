"""What each heuristic gains: the same problems are solved with it and without it.

    python benchmarks/ablation.py [NAME ...]

Each line gives a measure without the heuristic over the same measure with it, so above 1 is a gain.
"""

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from unittest import mock

import numpy as np
import scipy.ndimage
import scipy.optimize
import scipy.signal
from bursts import simulated
from choose_prior import models
from grounds import GROUNDS, error_of, imaged
from matplotlib.cbook import get_sample_data
from PIL import Image
from superres_gain import scenes

import hybrid_core as hc
from hybrid_analysis._benchmark._families import bumps, families, shapes
from hybrid_bayes import Kriging, choose_prior
from hybrid_matern import FFTCovariance, Matern
from hybrid_refine import Edges
from hybrid_superres import Camera, deblur, point_spread, register, superresolve
from hybrid_tomography._imaging._starting_models import Layers

Solve = Callable[[], dict[str, float]]  # solves one problem, and returns its measures


def choices() -> Iterator[tuple[str, Solve]]:
    grid = hc.Grid((32, 32))
    kernels = {
        "isotropic": [Matern(0.5, 3.0), Matern(1.0, 16.0), Matern(2.5, 8.0)],
        "layered": [Matern(1.5, (12.0, 2.0))],
    }
    for seed in range(4):
        rng = np.random.default_rng(seed)
        truths = [("isotropic", shapes(hc.Grid((32, 32), 1 / 32), rng))]
        for kind, each in kernels.items():
            truths += [(kind, FFTCovariance(kernel, grid).sample(1, rng)[0]) for kernel in each]
        for _, model in models(grid, rng):
            for kind, truth in truths:
                exact = model.apply(truth)
                data = exact + (0.01, 0.1)[seed % 2] * exact.std() * rng.standard_normal(exact.size)

                def solve(model=model, data=data, truth=truth):
                    chosen = choose_prior(model, data, grid)
                    found = hc.solve(model, data, prior=chosen.prior, mean=chosen.mean).solution
                    return {"error": np.linalg.norm(found - truth), "runs": chosen.trials}

                yield kind, solve


def bounded() -> Iterator[tuple[str, Solve]]:
    for family in families():
        if family.kernel is None or family.grid.size > 400 or family.unequal_noise:
            continue
        truth, data, _ = family.measure(0.01, seed=1)
        bounds, known = tuple(np.quantile(truth, [0.3, 0.9])), {"prior": family.prior}
        value = hc.solve(family.matrix, data, mean=family.mean, **known).regularization
        q = family.prior.apply_block(np.eye(truth.size))
        rows = value * np.linalg.inv(np.linalg.cholesky(q + 1e-13 * np.eye(truth.size)))
        a = hc.as_forward_model(family.matrix).apply_block(np.eye(truth.size))
        stacked = np.vstack([a, rows]), np.r_[data, rows @ np.full(truth.size, family.mean)]
        if not bounds[0] < bounds[1]:
            continue
        best = scipy.optimize.lsq_linear(*stacked, bounds, method="bvls", max_iter=9999).x

        def solve(
            family=family, data=data, best=best, settings=known | {"bounds": bounds}, at=value
        ):
            count, model = [0], hc.as_forward_model(family.matrix)

            class Counted(hc.ForwardModel):
                shape, adjoint = model.shape, staticmethod(model.adjoint)

                def apply(self, s):
                    count[0] += 1
                    return model.apply(s)

            found = hc.solve(Counted(), data, mean=family.mean, rule=at, **settings).solution
            return {"products": count[0], "distance": np.linalg.norm(found - best) + 1e-6}

        yield "bounds", solve


def refined(kind: str) -> Iterator[tuple[str, Solve]]:
    for family in families():
        for seed, level in enumerate((0.005, 0.02, 0.05)):
            truth, data, noise = family.measure(level, seed)
            group, rng = (
                {bumps: "smooth", shapes: "shapes"}.get(family.draw),
                np.random.default_rng(seed),
            )
            if kind == "robust":
                if data.size > 400:
                    continue
                bad = rng.choice(data.size, max(1, round(0.03 * data.size)), replace=False)
                size = np.linalg.norm(noise) / level / np.sqrt(data.size)
                data[bad] += size * rng.choice([-1, 1], bad.size) * rng.uniform(2, 10, bad.size)
                group = "40 data or fewer" if data.size <= 40 else "more data"
            settings = {
                "prior": family.prior,
                "mean": family.mean,
                "noise": noise if family.unequal_noise else None,
                "refine": Edges(family.grid) if kind == "edges" else kind,
            }

            def solve(matrix=family.matrix, data=data, truth=truth, settings=settings):
                return {
                    "error": np.linalg.norm(hc.solve(matrix, data, **settings).solution - truth)
                }

            if group:
                yield group, solve


def soft_pictures() -> Iterator[tuple[str, Solve]]:
    """Edges are expected in a picture, so here they need only not lose."""
    for seed, width in itertools.product(range(2), (4, 8, 16)):
        rng = np.random.default_rng(seed)
        scene = scipy.ndimage.gaussian_filter(rng.standard_normal((96, 108)), width, mode="wrap")
        scene = 120 + 30 * scene / scene.std()
        shifts = np.vstack([[0, 0], rng.integers(-9, 10, (15, 2))])
        frames = [np.roll(scene, s, (0, 1)).reshape(16, 6, 18, 6).mean((1, 3)) for s in shifts]
        truth = scene.reshape(48, 2, 54, 2).mean((1, 3))

        def solve(frames=rng.normal(frames, 2), motion=shifts / 6, truth=truth):  # noqa: B008
            image = superresolve(frames, 3, motion=motion, camera=Camera()).image
            return {"error": np.linalg.norm(image - truth)}

        yield "soft pictures", solve


def portrait() -> np.ndarray:
    return np.asarray(Image.open(get_sample_data("grace_hopper.jpg")), float)


def bursts(picture: np.ndarray, **habits: object) -> Iterator[tuple[str, Solve]]:
    for seed in range(6):
        burst = simulated(picture, seed, count=12, colour="", **habits)

        def solve(burst=burst):
            image = superresolve(burst.frames, burst.habits["factor"]).image
            return {"error": np.linalg.norm(image.clip(0, 255) - burst.truth)}

        yield "bursts", solve


def zooms() -> Iterator[tuple[str, Solve]]:
    scene, offsets = portrait().mean(axis=2), np.indices((192, 192)) - 95.5
    for seed, rate in enumerate((1.03, 1.05, 1.07, 1.09)):
        centre = np.random.default_rng(seed).uniform(200, 300, (2, 1, 1))
        views = [
            scipy.ndimage.map_coordinates(scene, centre + 2 * offsets / rate**k) for k in range(12)
        ]
        frames = np.reshape(views, (12, 48, 4, 48, 4)).mean(axis=(2, 4))

        def solve(frames=frames, rate=rate):
            placed = np.isclose(
                register(frames, kind="zoom").zooms, rate ** np.arange(12), rtol=0.02
            )
            return {"1/placed": 1 / placed.sum()}

        yield "zooms", solve


def lamps() -> Iterator[tuple[str, Solve]]:
    for seed in range(8):
        rng = np.random.default_rng(seed)
        scene = 0.6 * portrait().mean(axis=2)[30 * seed :: 2, 100::2][:112, :112]
        scene += scipy.ndimage.maximum_filter(3000 * (rng.random(scene.shape) < 6e-4), 3)
        psf = point_spread("streak", 11, 40 * seed) if seed % 2 else point_spread("disc", 3)
        picture = rng.normal(scipy.signal.fftconvolve(scene, psf, "same")[8:-8, 8:-8], 1)

        def solve(picture=picture.round().clip(0, 255), psf=psf, truth=scene[8:-8, 8:-8]):  # noqa: B008
            image = deblur(picture, psf, gamma=1, counts=False).image
            return {"error": np.linalg.norm(image.clip(0, 255) - truth.clip(0, 255))}

        yield "lamps", solve


def surveyed(*names: str) -> Iterator[tuple[str, Solve]]:
    for name, seed in itertools.product(names, range(4)):
        survey = GROUNDS[name](np.random.default_rng(seed))
        yield name, lambda survey=survey: {"error": error_of(survey)}


def fast_beds() -> Iterator[tuple[str, Solve]]:
    """Ground of slowness 0.5 or 1. The ramp is the share of it that is drawn between the two."""
    for seed in range(8):
        survey = GROUNDS["fast bed"](np.random.default_rng(seed))

        def solve(survey=survey):
            slowness = imaged(survey)[0]
            ramp = np.mean((slowness > 0.6) & (slowness < 0.9))
            return {"error": error_of(survey, slowness), "ramp": ramp}

        yield "fast bed", solve


def very_smooth() -> Iterator[tuple[str, Solve]]:
    for rng in map(np.random.default_rng, range(20)):
        points = rng.random((500, 2))
        matrix = Matern(np.inf, 0.3)(points, points) + 1e-11 * np.eye(500)
        truth = np.linalg.cholesky(matrix) @ rng.standard_normal(500)
        values = truth[:100] + 1e-4 * rng.standard_normal(100)

        def solve(points=points, values=values, truth=truth):
            found = Kriging(points[:100], values).predict(points[100:]).mean
            return {"error": np.linalg.norm(found - truth[100:])}

        yield "very smooth", solve


IMAGING = "hybrid_tomography._imaging."
# Each heuristic's problems, where it is, and the value that switches it off.
HEURISTICS = {
    "smoothness-bias": (choices, "hybrid_bayes._prior_choice._search._SMOOTHNESS_BIAS", (0.0, 0.0)),
    "penalty-growth": (bounded, "hybrid_core._minimizer._augmented_lagrangian._MOST_INCREASES", 0),
    "closer-fit": (lambda: refined("robust"), "hybrid_refine._robust._closer_fit", lambda _: None),
    "hidden-parameters": (
        lambda: itertools.chain(refined("edges"), soft_pictures()),
        "hybrid_refine._edge_selection._WITH_HIDDEN_PARAMETERS",
        1.0,
    ),
    "least-lambda": (
        lambda: bursts(portrait(), codec="h264 24"),
        "hybrid_superres._restoration._burst.Filmed.least_lambda",
        lambda *_: 0.0,
    ),
    "haloes": (
        lambda: bursts(dict(scenes())["Shapes"][..., None], sharpening=1, blur=0, codec="h264 24"),
        "hybrid_superres._camera._calibration.sharpening_by_haloes",
        lambda _: 0.0,
    ),
    "slip": (
        lambda: bursts(portrait(), noise=1, blur=0, codec="", sharpening=0),
        "hybrid_superres._registration._patch_noise._SLIP",
        0.0,
    ),
    "following": (
        zooms,
        "hybrid_superres._registration._lucas_kanade.Reference.following",
        lambda self, frame, found, neighbour: found,
    ),
    "lamps": (lamps, "hybrid_superres._deblurring._picture._LAMP", 1.0),
    "gaussian": (very_smooth, "hybrid_bayes._kriging._model_selection._VERY_SMOOTH", np.inf),
    "bending": (
        lambda: surveyed("bodies", "fast bed"),
        IMAGING + "_picks._bends",
        lambda *_: False,
    ),
    "held-columns": (
        lambda: surveyed("bodies", "strong bodies"),
        IMAGING + "_null_space.ColumnProjection.of",
        lambda *_: None,
    ),
    "faintness": (
        lambda: surveyed("strong bodies"),
        IMAGING + "_variance_components._FAINT",
        np.inf,
    ),
    "growing-noise": (lambda: surveyed("gradient"), IMAGING + "_picks.Picks.growth", None),
    "sharpened-start": (fast_beds, IMAGING + "_edges._sharpened", np.ravel),
    "layered-start": (
        lambda: surveyed("bedrock"),
        IMAGING + "_edges.Layers.fitted",
        lambda offsets, times: Layers(times[:1], 0.0, np.inf),
    ),
}


def main() -> None:
    warnings.simplefilter("ignore", hc.HybridWarning)
    for name in sys.argv[1:] or HEURISTICS:
        problems, target, off = HEURISTICS[name]
        ratios: dict[tuple[str, str], list[float]] = {}
        for group, solve in problems():
            usual = solve()
            with mock.patch(target, off):
                for measure, value in solve().items():
                    ratios.setdefault((group, measure), []).append(value / usual[measure])
        for (group, measure), found in ratios.items():
            print(
                f"{name:18} {group:16} {measure:8} {len(found):3} problems: geometric mean "
                f"{np.exp(np.log(found).mean()):.3f}, from {min(found):.2f} to {max(found):.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
