r"""
3. Singular value approximation
===============================

On the heat problem, the singular values of :math:`B_k` approach the generalized singular values
(grey), largest first. Those of :math:`\overline{B}{}_k` interlace their squares. Without
reorthogonalisation the large values appear again and again, and the small ones are not reached.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import svdvals

import hybrid_core as hc
from hybrid_analysis import GSVD, heat
from hybrid_krylov import GenGK
from hybrid_matern import FFTCovariance, Matern

case = heat()
prior = FFTCovariance(Matern(0.5, length=0.5), case.grid)
problem = hc.Problem(case.forward, case.data, prior=prior)
exact = GSVD(problem).values[:50]

fig, axes = plt.subplots(1, 2, figsize=(9, 5), sharey=True, layout="constrained")
for ax, reorthogonalize in zip(axes, [True, False], strict=True):
    run = GenGK(reorthogonalize=reorthogonalize).start(problem)
    ax.plot(range(1, 51), exact, color="0.8", linewidth=6, label=r"$\sigma_i(\hat{A})$")
    for number, k in enumerate([5, 20, 35, 50]):
        while run.bidiagonal.steps < k:
            run.extend()
        b, index = run.bidiagonal.dense(), range(1, k + 1)
        bbar = np.vstack([b.T @ b, run.bidiagonal.alphas[-1] * b[-1]])
        style = {"color": f"C{number}", "markersize": 4, "zorder": 9 - number}
        ax.plot(index, svdvals(b), ".-", linewidth=0.8, label=f"$k$ = {k}", **style)
        ax.plot(index, svdvals(bbar), "o", fillstyle="none", **style)
        ax.plot(index, svdvals(b) ** 2, "+", **style)
    title = "With" if reorthogonalize else "Without"
    ax.set(title=f"{title} reorthogonalisation", xlabel="$i$", yscale="log")
    found = np.isclose(svdvals(b), exact, rtol=0.01, atol=0).sum()
    print(f"{title}: {found} of the 50 values are within 1% at step 50")

for marker, label in (
    (".-", r"\sigma_i(B_k)"),
    ("o", r"\sigma_i(\bar{B}_k)"),
    ("+", r"\sigma_i^2(B_k)"),
):
    ax.plot([], [], marker, color="black", fillstyle="none", label=f"${label}$")
ax.legend(ncols=2, loc="lower left")
plt.show()
