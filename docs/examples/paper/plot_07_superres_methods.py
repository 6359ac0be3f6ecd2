"""
7. Errors by method
===================

With λ = 0 (dashed) the error falls and then rises as the iterates fit the noise; LSMR rises more
slowly than LSQR. The hybrid methods (solid), here with the optimal λ, stay near their least error.
The generalized methods use an exponential kernel of length 0.007, and the others :math:`Q = I`.
"""

import matplotlib.pyplot as plt
import numpy as np

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern
from hybrid_rules import Optimal
from hybrid_superres import mri

case = mri()
priors = {"": None, "gen-": FFTCovariance(Matern(0.5, length=0.007), case.grid)}
methods = [
    ("LSQR", "lsqr", 0, "--"),
    ("LSMR", "lsmr", 0, "--"),
    ("HyBR-opt", "lsqr", Optimal(case.truth), "-"),
    ("HyBR-LSMR-opt", "lsmr", Optimal(case.truth), "-"),
]

fig, ax = plt.subplots(figsize=(9, 4.5), layout="constrained")
for prefix, prior in priors.items():
    problem = hc.Problem(case.forward, case.data, prior=prior)
    for name, projection, rule, line in methods:
        solver = hc.HybridSolver(rule=rule, projection=projection, stop=None, max_iterations=100)
        errors = [case.error(step.solution) for step in solver.iterate(problem)]
        color = f"C{2 * bool(prefix) + (projection == 'lsmr')}"
        ax.plot(range(1, 101), errors, line, color=color, label=prefix + name)
        print(
            f"{prefix + name:18} least {min(errors):.4f} at step {np.argmin(errors) + 1:2}, "
            f"{errors[-1]:.4f} at step 100"
        )
ax.set(xlabel="step", ylabel="relative error", ylim=(0.12, 0.26))
fig.legend(loc="outside right upper")
plt.show()
