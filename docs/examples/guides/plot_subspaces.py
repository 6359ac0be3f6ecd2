"""
Two ways to one answer
======================

A blurred image, solved by gen-GK and by the preconditioned subspace that the default takes. Both
choose lambda as they go, and the products include those of the rule's probe.
"""

import matplotlib.pyplot as plt
import numpy as np

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern
from hybrid_superres import Blur, point_spread

forward = Blur((90, 90), point_spread("gaussian", 1.5))
prior = FFTCovariance(Matern(nu=0.5, length=30.0), forward.grid)
truth = prior.sample(1, rng=0)[0]
data = np.random.default_rng(0).normal(forward.apply(truth), 0.01)

figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
for name in "gen-gk", "auto":
    curve = []

    def record(step, curve=curve):
        error = np.linalg.norm(step.solution - truth) / np.linalg.norm(truth)
        curve.append((step.products, error))

    # Forming each step's solution takes products too, so they are counted in a solve of their own.
    result = hc.solve(forward, data, prior=prior, bidiagonalizer=name)
    hc.solve(forward, data, prior=prior, bidiagonalizer=name, callback=record)
    axes.loglog(result.history.products, [error for _, error in curve], label=result.method)
axes.set(xlabel="products with A, its transpose and Q", ylabel="relative error")
axes.legend()
