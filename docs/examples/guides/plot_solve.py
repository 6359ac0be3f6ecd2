"""
A prior chosen from the data
============================

Two fields are read at the same 400 places. :func:`~hybrid_bayes.infer`, which is what
:doc:`hybrid solve </solve>` calls, finds a smooth kernel for one and a layered kernel for the
other. The middle column keeps the first guess at a prior, and chooses only lambda.
"""

import matplotlib.pyplot as plt
import numpy as np

import hybrid_core as hc
from hybrid_analysis import plot_field
from hybrid_bayes import Points, infer

rng = np.random.default_rng(0)
grid = hc.Grid((60, 40))
x, z = grid.points.T
truths = {
    "Hills": 10 + np.sin(x / 9) * np.cos(z / 8),
    "Layers": 10 + np.sin(z + np.sin(x / 20)) + np.sin(z / 3),
}
forward = Points(grid, rng.uniform(0, grid.shape, (400, 2)))

figure, axes = plt.subplots(2, 3, figsize=(11, 5.4), layout="constrained")
for row, (name, truth) in zip(axes, truths.items(), strict=True):
    data = forward.apply(truth) + 0.1 * rng.standard_normal(400)
    style = {"vmin": truth.min(), "vmax": truth.max()}
    plot_field(truth, grid, row[0], **style).set_title(name)
    for ax, title, choose in (row[1], "First guess", False), (row[2], "Chosen", True):
        found = infer(forward, data, grid, choose=choose)
        error = np.sqrt(np.mean((found.result.solution - truth) ** 2))
        plot_field(found.result.solution, grid, ax, **style)
        ax.set_title(f"{title}: RMS error {error:.3f}")
    print(name, found.kernel)
