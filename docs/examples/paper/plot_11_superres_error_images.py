"""
11. Error images
================

The absolute errors of the previous figure's four solves at step 100, on one scale; white is 0.
What remains with the better priors lies along edges that are finer than the frames can show.
"""

import matplotlib.pyplot as plt
import numpy as np

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern
from hybrid_superres import mri

case = mri()
priors = {
    "Q = I": None,
    "Q₁": FFTCovariance(Matern(0.5, 0.007), case.grid),
    "Q₂": FFTCovariance(Matern(0.5, 0.003), case.grid),
    "Q₃": FFTCovariance(Matern(np.inf, 0.007), case.grid),
}
solver = hc.HybridSolver(rule="wgcv", stop=None, max_iterations=100)

fig, axes = plt.subplots(2, 2, figsize=(7.5, 7), layout="constrained")
for ax, (name, prior) in zip(axes.flat, priors.items(), strict=True):
    *_, last = solver.iterate(hc.Problem(case.forward, case.data, prior=prior))
    error = np.abs(last.solution - case.truth).reshape(case.grid.shape)
    image = ax.imshow(error, cmap="gray_r", vmin=0, vmax=0.3)
    ax.set(title=f"{name}: error {case.error(last.solution):.3f}", xticks=[], yticks=[])
fig.colorbar(image, ax=axes, label="absolute error", extend="max", shrink=0.6)
plt.show()
