"""The accuracy and cost of Posterior on super-resolution, against dense algebra."""

import argparse
import time

import numpy as np

import hybrid_core as hc
from hybrid_bayes import Posterior
from hybrid_matern import FFTCovariance, Matern
from hybrid_superres import mri


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=64, help="pixels along each axis")
    scene = mri(side=parser.parse_args().side)
    grid, (m, n) = scene.grid, scene.forward.shape
    width = grid.bounds[0][1] - grid.bounds[0][0]
    prior = FFTCovariance(Matern(0.5, width / 4), grid)
    result = hc.solve(scene.forward, scene.data, prior=prior, noise=scene.noise)
    # With lambda given, the posterior is one Gaussian, as the dense one is.
    result = hc.HybridSolver(rule=result.regularization).solve(result.problem)

    q = prior.kernel(grid.points, grid.points) / result.regularization**2
    seen = scene.forward.apply_block(q)
    system = scene.forward.apply_block(seen.T) + scene.noise**2 * np.eye(m)
    dense = np.sqrt(np.diag(q) - np.sum(seen * np.linalg.solve(system, seen), axis=0))

    print(f"{m} data, {n} unknowns")
    print("samples  median miss  99% miss  stated error  CPU seconds")
    for samples in (None, 25, 200):
        start = time.process_time()
        posterior = Posterior(result, samples=samples)
        median, worst = np.quantile(np.abs(posterior.std() / dense - 1), [0.5, 0.99])
        print(
            f"{samples or 'default':>7}  {median:11.1%}  {worst:8.1%}  "
            f"{posterior.sampling_error:12.1%}  {time.process_time() - start:11.1f}"
        )


if __name__ == "__main__":
    main()
