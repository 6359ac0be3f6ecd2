"""
Is α a length?
==============

The paper's formula makes α an inverse length, but its super-resolution values work only as lengths
on the unit square. Read by the formula, the first two priors give one and the same slow curve, and
the third leaves a handful of components with which to draw the image. All use the optimal λ.
"""

import matplotlib.pyplot as plt
import numpy as np

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern
from hybrid_rules import Optimal
from hybrid_superres import mri

case = mri()
solver = hc.HybridSolver(rule=Optimal(case.truth), stop=None, max_iterations=100)
readings = {"length = α": lambda alpha: alpha, "length = 1/α": lambda alpha: 1 / alpha}
priors = [("Q₁", 0.5, 0.007, "-"), ("Q₂", 0.5, 0.003, "--"), ("Q₃", np.inf, 0.007, ":")]

fig, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for ax, (reading, length) in zip(axes, readings.items(), strict=True):
    for name, nu, alpha, line in priors:
        prior = FFTCovariance(Matern(nu, length(alpha)), case.grid)
        steps = solver.iterate(hc.Problem(case.forward, case.data, prior=prior))
        errors = [case.error(step.solution) for step in steps]
        ax.plot(range(1, len(errors) + 1), errors, line, linewidth=2, label=name)
        print(f"{name}, {reading:12} {errors[-1]:.4f} at step {len(errors)}")
    ax.set(title=reading, xlabel="step")
axes[0].set(ylabel="relative error", ylim=(0, 0.85))
axes[0].legend()
plt.show()
