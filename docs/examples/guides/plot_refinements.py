"""
Bounds, edges, sparsity and outliers
====================================

Each row solves one problem twice: as a linear Gaussian problem, and with what else is known about
it. The blurred data are made on pixels three times finer than those of the answer.
:doc:`/refinements` says which to use when.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern

rng, side = np.random.default_rng(0), 48
y, x = (np.mgrid[: 3 * side, : 3 * side] + 0.5) / (3 * side)
places = rng.uniform(0.1, 0.9, (14, 2))
grains = sum(np.hypot(y - a, x - b) < 0.035 for a, b in places).clip(0, 1)
blocks = 0.6 * (np.hypot(y - 0.45, x - 0.45) < 0.3) + 0.4 * (
    np.maximum(abs(y - 0.62), abs(x - 0.62)) < 0.17
)
stars = np.kron(
    rng.uniform(0.4, 1, (side, side)) * (rng.random((side, side)) < 0.012), np.ones((3, 3))
)
hills = np.exp(-25 * ((y - 0.35) ** 2 + (x - 0.4) ** 2)) + 0.6 * np.exp(
    -40 * ((y - 0.7) ** 2 + (x - 0.7) ** 2)
)


def blur(s):
    return gaussian_filter(s.reshape(side, side), 2.0).ravel()


def coarse(image):
    return image.reshape(side, 3, side, 3).mean(axis=(1, 3))


forward = LinearOperator((side**2, side**2), blur, blur, dtype=float)
prior = FFTCovariance(Matern(nu=0.5, length=20.0), hc.Grid((side, side)))
rows = [
    (grains, 0, {"bounds": (0, 1)}),
    (blocks, 0, {"refine": "edges"}),
    (stars, 0, {"refine": "sparse", "bounds": (0, None)}),
    (hills, 0.03, {"refine": "robust"}),
]

# %%
# Neither lambda nor the noise is given.

figure, axes = plt.subplots(4, 4, figsize=(10, 10.6), layout="constrained")
for (scene, spoiled, settings), panels in zip(rows, axes, strict=True):
    truth, data = coarse(1.0 * scene), coarse(gaussian_filter(1.0 * scene, 6.0))
    data += 0.01 * data.max() * rng.standard_normal(data.shape)
    data = np.where(rng.random(data.shape) < spoiled, 2.0, data)
    images = {"Truth": truth, "Data": data}
    for known in {}, settings:
        solution = hc.solve(forward, data, prior=prior, **known).solution.reshape(side, side)
        name = "\n".join(f"{key}={value!r}" for key, value in known.items()) or "Plain"
        images[f"{name}: error {np.linalg.norm(solution - truth) / np.linalg.norm(truth):.0%}"] = (
            solution
        )
    for ax, (title, image) in zip(panels, images.items(), strict=True):
        top = image.max() if title == "Data" and not spoiled else 1.0
        ax.imshow(image, cmap="magma", vmin=-0.1 * top, vmax=top)
        ax.set_title(title, fontsize=10)
        ax.set_axis_off()
