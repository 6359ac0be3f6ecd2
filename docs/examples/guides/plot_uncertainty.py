"""
Error bars for a tomogram
=========================

Rays between two wells pin down the middle of the section better than its top and bottom.
:class:`~hybrid_bayes.Posterior` maps that, draws models that fit the data equally well, and gives
the spread of any average.
"""

import matplotlib.pyplot as plt
import numpy as np

import hybrid_core as hc
from hybrid_analysis import plot_field
from hybrid_bayes import Posterior, solve_with_trend
from hybrid_matern import FFTCovariance, Matern
from hybrid_rays import StraightRays

rng = np.random.default_rng(1)
grid = hc.Grid((32, 48), spacing=0.25)
depths = np.linspace(1, 11, 20)
sources = [(0, z) for z in depths for _ in depths]
receivers = [(8, z) for _ in depths for z in depths]
rays = StraightRays(grid, sources, receivers)
prior = FFTCovariance(Matern(nu=1.5, length=(3.0, 1.5), variance=0.25), grid)
truth = 7 + prior.sample(1, rng)[0]
times = rays.apply(truth) + 0.2 * rng.standard_normal(400)

# %%
# The background slowness is unknown, so it is estimated with the field.

result = solve_with_trend(rays, times, "constant", prior=prior, noise=0.2)
posterior = Posterior(result)
std = posterior.std()
print(f"Background: {posterior.trend.mean[0]:.2f} ± {posterior.trend.std[0]:.2f} ns/m")
print(f"Cells within their 95% interval: {np.mean(abs(result.solution - truth) < 1.96 * std):.0%}")

figure, axes = plt.subplots(1, 4, figsize=(12, 3.6), sharey=True, layout="constrained")
style = {"orientation": "section", "axis_labels": ["Distance (m)", "Depth (m)"], "label": "ns/m"}
panels = {"Truth": truth, "Estimate": result.solution, "One sample": posterior.sample(1, rng)}
for ax, (title, field) in zip(axes, panels.items(), strict=False):
    plot_field(field, grid, ax, vmin=truth.min(), vmax=truth.max(), **style).set_title(title)
plot_field(std, grid, axes[3], cmap="magma", **style).set_title("Standard deviation")
for ax in axes:
    ax.label_outer()

# %%
# Where do the data speak? The answer in one cell is an average of the truth, with the weights on
# the right. They stretch along the rays. A cell above the top ray only repeats that ray.

figure, axes = plt.subplots(1, 3, figsize=(9.5, 3.6), sharey=True, layout="constrained")
style |= {"label": ""}
plot_field(posterior.variance_reduction(), grid, axes[0], vmin=0, vmax=1, **style)
axes[0].set_title("Share of the variance removed")
for ax, cell in zip(axes[1:], [(16, 24), (16, 2)], strict=True):
    index = np.ravel_multi_index(cell, grid.shape)
    weights = posterior.resolution(index)
    most = abs(weights).max()
    plot_field(weights, grid, ax, cmap="RdBu_r", vmin=-most, vmax=most, **style)
    ax.plot(*grid.points[index], "k+")
    ax.set_title("Resolution of the marked cell")
for ax in axes:
    ax.label_outer()

# %%
# The average over a layer is known far better than any cell in it, because their errors cancel.

layer = abs(grid.points[:, 1] - 6) < 1
average = posterior.predict(layer / layer.sum())
print(f"Layer: {average.mean[0]:.3f} ± {average.std[0]:.3f}, truly {truth[layer].mean():.3f}")
print(f"A typical cell in it: ± {np.median(std[layer]):.3f}")
