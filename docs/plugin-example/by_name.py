"""Differentiate a noisy curve, with each of the plugin's components asked for by name."""

import numpy as np

import hybrid_core as hc

grid = hc.Grid((200,), spacing=1 / 200)
truth = np.sin(5 * grid.points[:, 0])
forward = hc.create(hc.ForwardModel, "running-sum", count=200)
data = forward.apply(truth) + 0.5 * np.random.default_rng(0).standard_normal(200)

walk = hc.create(hc.Covariance, "random-walk", grid=grid)
kernel = hc.create(hc.Kernel, "cauchy", length=0.3)
smooth = hc.create(hc.Covariance, "fft", kernel=kernel, grid=grid)

for prior, settings in [
    (walk, {}),
    (smooth, {}),
    (walk, {"rule": "likelihood"}),
    (walk, {"rule": "likelihood", "stop": "stalled"}),
    (walk, {"bidiagonalizer": "textbook-gk"}),
    (smooth, {"rule": 5.0, "projection": "truncated-svd"}),
]:
    result = hc.HybridSolver(**settings).solve(hc.Problem(forward, data, prior=prior))
    error = np.linalg.norm(result.solution - truth) / np.linalg.norm(truth)
    print(f"{type(prior).__name__} {settings}: error {error:.1%}")
    assert result.converged and error < 0.1

# Find absorptions from the light that gets through. Three of the readings are far too high.
layers = hc.create(hc.NonlinearModel, "transmission", count=200)
absorption = 1.5 + truth
light = layers.predict(absorption) + 0.002 * np.random.default_rng(1).standard_normal(200)
light[[30, 90, 150]] += 0.3
result = hc.solve(layers, light, prior=smooth, mean=1.0, refine="huber")
error = np.linalg.norm(result.solution - absorption) / np.linalg.norm(absorption)
print(f"Transmission, in {result.rounds} rounds: error {error:.1%}")
assert result.converged and error < 0.1 and {30, 90, 150} <= set(result.weighted_down)

np.save("light.npy", light)
np.save("matrix.npy", forward.apply_block(np.eye(200)))
np.save("data.npy", data)
