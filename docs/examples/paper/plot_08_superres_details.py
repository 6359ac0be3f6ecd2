"""
8. Reconstructed details
========================

Part of the image after 100 steps with the optimal λ. With :math:`Q = I` the frames' coarse pixels
show through; the exponential kernel gives a smoother image. Errors are of the whole image.
"""

import matplotlib.pyplot as plt

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern
from hybrid_rules import Optimal
from hybrid_superres import mri

case = mri()
priors = {"HyBR-opt": None, "gen-HyBR-opt": FFTCovariance(Matern(0.5, length=0.007), case.grid)}
solver = hc.HybridSolver(rule=Optimal(case.truth), stop=None, max_iterations=100)

images = {"Truth": case.truth}
for name, prior in priors.items():
    *_, last = solver.iterate(hc.Problem(case.forward, case.data, prior=prior))
    images[f"{name}: error {case.error(last.solution):.3f}"] = last.solution

fig, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image.reshape(case.grid.shape)[16:80, 32:96], cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
plt.show()
