"""
1. Matérn kernels and samples
=============================

Three kernels of length 0.25, and one draw from each. A larger ν flattens the kernel at distance 0,
and so smooths the field.
"""

import matplotlib.pyplot as plt
import numpy as np

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern

grid = hc.Grid(500, spacing=1 / 500)
distance = np.linspace(0, 1, 200)
rng = np.random.default_rng(0)

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for name, nu in {"1/2": 0.5, "3/2": 1.5, "5/2": 2.5}.items():
    kernel = Matern(nu, length=0.25)
    left.plot(distance, kernel(distance, [0.0]), label=rf"$\nu$ = {name}")
    right.plot(grid.axes[0], FFTCovariance(kernel, grid).sample(rng=rng)[0])
left.set(title="Kernels", xlabel="distance", ylabel="covariance")
right.set(title="Samples", xlabel="position")
left.legend()
plt.show()
