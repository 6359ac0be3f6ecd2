"""
Learning the prior
==================

A layered field is read at 500 places. :func:`~hybrid_bayes.learn` starts from a round kernel that
is too short, and finds the two lengths, the variance and the noise.
"""

import matplotlib.pyplot as plt
import numpy as np

import hybrid_core as hc
from hybrid_analysis import plot_field
from hybrid_bayes import Points, learn, solve_with_trend
from hybrid_matern import FFTCovariance, Matern

rng = np.random.default_rng(0)
grid = hc.Grid((60, 40))
truth = 10 + FFTCovariance(Matern(1.5, length=(15.0, 3.0), variance=4.0), grid).sample(1, rng)[0]
forward = Points(grid, rng.uniform(0, grid.shape, (500, 2)))
data = forward.apply(truth) + 0.5 * rng.standard_normal(500)

# %%
# A first guess with one length for each axis asks for one to be learned for each.

guess = FFTCovariance(Matern(1.5, length=(1.5, 1.5)), grid)
learned = learn(forward, data, prior=guess, trend="constant")
print(learned)

# %%
# Choosing lambda alone cannot make up for the wrong shape.

fields = {
    "Guessed prior": solve_with_trend(forward, data, prior=guess).solution,
    "Learned prior": learned.solve().solution,
}
figure, axes = plt.subplots(1, 3, figsize=(11, 2.9), layout="constrained")
style = {"vmin": truth.min(), "vmax": truth.max()}
plot_field(truth, grid, axes[0], **style).set_title("Truth")
for ax, (title, field) in zip(axes[1:], fields.items(), strict=True):
    error = np.sqrt(np.mean((field - truth) ** 2))
    plot_field(field, grid, ax, **style).set_title(f"{title}: RMS error {error:.2f}")
