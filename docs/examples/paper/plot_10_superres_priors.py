"""
10. Errors by prior
===================

Three Matérn priors and :math:`Q = I`, with λ from WGCV. A length of 0.007 is 0.9 pixels. One of
0.003 leaves neighbouring pixels almost independent, and gains less.
"""

import matplotlib.pyplot as plt
import numpy as np

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern
from hybrid_superres import mri

case = mri()
priors = {
    "Q = I": None,
    "Q₁: ν = 1/2, length 0.007": FFTCovariance(Matern(0.5, 0.007), case.grid),
    "Q₂: ν = 1/2, length 0.003": FFTCovariance(Matern(0.5, 0.003), case.grid),
    "Q₃: ν = ∞, length 0.007": FFTCovariance(Matern(np.inf, 0.007), case.grid),
}
solver = hc.HybridSolver(rule="wgcv", stop=None, max_iterations=100)

fig, ax = plt.subplots(figsize=(8, 4.5), layout="constrained")
for name, prior in priors.items():
    steps = solver.iterate(hc.Problem(case.forward, case.data, prior=prior))
    errors = [case.error(step.solution) for step in steps]
    ax.plot(range(1, 101), errors, label=name)
    print(f"{name:26} least {min(errors):.4f}, {errors[-1]:.4f} at step 100")
ax.set(xlabel="step", ylabel="relative error", ylim=(0.125, 0.2))
ax.legend()
plt.show()
