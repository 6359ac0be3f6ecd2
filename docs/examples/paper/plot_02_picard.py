"""
2. Picard plots
===============

The inverse heat problem without a prior (the SVD) and with an exponential kernel of length 1/2
(the GSVD). The generalized singular values fall faster. In both plots the data's coefficients level
off at the noise, about 1e-6, and from there the solution's coefficients grow.
"""

import matplotlib.pyplot as plt

import hybrid_core as hc
from hybrid_analysis import GSVD, heat, plot_picard
from hybrid_matern import FFTCovariance, Matern

case = heat()
priors = {"SVD": None, "GSVD": FFTCovariance(Matern(0.5, length=0.5), case.grid)}

fig, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for ax, (name, prior) in zip(axes, priors.items(), strict=True):
    gsvd = GSVD(hc.Problem(case.forward, case.data, prior=prior))
    plot_picard(gsvd.picard(), ax=ax)
    ax.axhline(case.noise, color="gray", linestyle=":")
    ax.set(title=name, ylim=(1e-12, 1e4))
    print(f"{name}: value 50 is {gsvd.values[49] / gsvd.values[0]:.1e} of value 1")
plt.show()
