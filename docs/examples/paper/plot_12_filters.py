r"""
The filters of the iterates
===========================

Every iterate is a filtered GSVD solution. At a fixed λ the filters of ``lsqr`` and ``damped-lsmr``
tend to Tikhonov's, :math:`\sigma^2 / (\sigma^2 + \lambda^2)`, which gives the MAP estimate. That of
``lsmr``, the subproblem that the paper prints, tends to :math:`\sigma^4 / (\sigma^4 + \lambda^2)`.
"""

import matplotlib.pyplot as plt

import hybrid_core as hc
from hybrid_analysis import GSVD, heat
from hybrid_matern import FFTCovariance, Matern

case = heat(relative_noise=0.01)
prior = FFTCovariance(Matern(0.5, length=0.5), case.grid)
problem = hc.Problem(case.forward, case.data, prior=prior)
gsvd, regularization = GSVD(problem), 0.01
sigma = gsvd.values[:60]
tikhonov = sigma**2 / (sigma**2 + regularization**2)

fig, axes = plt.subplots(1, 3, figsize=(9, 3.5), sharey=True, layout="constrained")
for ax, projection in zip(axes, ["lsqr", "damped-lsmr", "lsmr"], strict=True):
    ax.plot(sigma, tikhonov, color="0.8", linewidth=6, label="Tikhonov")
    solver = hc.HybridSolver(
        rule=regularization, projection=projection, stop=None, max_iterations=40
    )
    for step in solver.iterate(problem):
        if step.iteration in (4, 8, 40):
            factors = gsvd.filter_factors(step.solution)[:60]
            ax.plot(sigma, factors, ".-", linewidth=0.8, label=f"step {step.iteration}")
    ax.set(title=projection, xlabel="generalized singular value", xscale="log")
    print(f"{projection:12} error {case.error(step.solution):.3f} at step 40")
print(f"MAP estimate error {case.error(gsvd.tikhonov(regularization)):.3f}")
axes[0].set_ylabel("filter factor")
axes[2].legend()
plt.show()
