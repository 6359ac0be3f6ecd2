"""
9. Errors by parameter rule
===========================

The paper's rules, with UPRE and ``auto`` added. Each runs for 100 steps, and a dot marks where its
own stop ends the solve. DP and UPRE are given the true noise. UPRE hardly regularizes, so its curve
lies on that of λ = 0. The right panel enlarges the foot of the left.
"""

import matplotlib.pyplot as plt

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern
from hybrid_rules import Optimal
from hybrid_superres import mri

case = mri()
prior = FFTCovariance(Matern(0.5, length=0.007), case.grid)
problem = hc.Problem(case.forward, case.data, prior=prior, noise=case.noise)
rules = {"λ = 0": 0, "optimal": Optimal(case.truth)}
rules |= {name: name for name in ["dp", "gcv", "wgcv", "upre", "auto"]}

fig, axes = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
for number, (name, rule) in enumerate(rules.items()):
    steps = hc.HybridSolver(rule=rule, stop=None, max_iterations=100).iterate(problem)
    errors = [case.error(step.solution) for step in steps]
    line, ending = "--" if name == "upre" else "-", ""
    for ax in axes:
        ax.plot(range(1, 101), errors, line, color=f"C{number}", label=name)
    if name not in ("λ = 0", "upre"):  # neither stops near its least error
        result = hc.HybridSolver(rule=rule).solve(problem)
        error = case.error(result.solution)
        axes[1].plot(result.iterations, error, "o", color=f"C{number}")
        ending = f"; stops at step {result.iterations} with {error:.4f}"
    print(f"{name:8} {errors[-1]:.4f} at step 100{ending}")
axes[0].set(xlabel="step", ylabel="relative error", ylim=(0.12, 0.26))
axes[1].set(xlabel="step", ylim=(0.133, 0.143))
axes[0].legend(ncols=2)
plt.show()
