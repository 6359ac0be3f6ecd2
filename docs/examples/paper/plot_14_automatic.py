"""
Is the method automatic?
========================

The paper's rules see only the small problem. On its own heat problem, the GCV stop ends them while
the error is still falling (dots). Left to run, WGCV lets λ collapse as the subspace fills. The
``auto`` rule estimates what the whole problem would say.
"""

import matplotlib.pyplot as plt

import hybrid_core as hc
from hybrid_analysis import heat
from hybrid_matern import FFTCovariance, Matern
from hybrid_rules import Optimal

case = heat()
prior = FFTCovariance(Matern(0.5, length=0.5), case.grid)
problem = hc.Problem(case.forward, case.data, prior=prior)
rules = {"optimal": Optimal(case.truth), "gcv": "gcv", "wgcv": "wgcv", "auto": "auto"}

fig, ax = plt.subplots(figsize=(8, 4.5), layout="constrained")
for name, rule in rules.items():
    steps = hc.HybridSolver(rule=rule, stop=None).iterate(problem)
    errors = [case.error(step.solution) for step in steps]
    (line,) = ax.semilogy(range(1, len(errors) + 1), errors, label=name)
    result = hc.HybridSolver(rule=rule).solve(problem)
    error = case.error(result.solution)
    ax.plot(result.iterations, error, "o", color=line.get_color())
    print(
        f"{name:8} stops at step {result.iterations} with {error:.4f}; "
        f"{errors[-1]:.4f} at step {len(errors)}"
    )
ax.set(xlabel="step", ylabel="relative error", ylim=(0.005, 2))
ax.legend()
plt.show()
