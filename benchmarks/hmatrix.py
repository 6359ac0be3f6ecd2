"""Build time, memory, error and product time of the hierarchical-matrix covariance.

Run ``python benchmarks/hmatrix.py``. It needs 4 GiB of memory, most of it for the dense matrix,
and prints a table in reStructuredText. ``--scale 0.1`` uses a tenth of the points.
"""

import argparse
import time
import timeit

import numpy as np

import hybrid_core as hc
from hybrid_hmatrix import HMatrixCovariance
from hybrid_matern import DenseCovariance, Matern

KERNEL = Matern(nu=1.5, length=0.2)
TOLERANCE = 1e-6


def clustered(count, dimensions):
    """Twelve Gaussian clusters, 0.002 to 0.06 wide, in the unit cube, and 5% spread evenly."""
    rng = np.random.default_rng(0)
    centres, widths = rng.uniform(0.1, 0.9, (12, dimensions)), np.geomspace(0.002, 0.06, 12)
    which = rng.integers(0, 12, count)
    points = centres[which] + widths[which, None] * rng.standard_normal((count, dimensions))
    points[: count // 20] = rng.random((count // 20, dimensions))
    return points


def product_seconds(covariance):
    x = np.random.default_rng(1).standard_normal(covariance.size)
    return min(timeit.repeat(lambda: covariance.apply(x), number=1, repeat=20))


def product_error(covariance):
    """The worst relative error over four random vectors and a smooth one, on 1,000 exact rows."""
    rng, points = np.random.default_rng(2), covariance.points
    block = np.column_stack([rng.standard_normal((len(points), 4)), np.sin(6 * points[:, 0])])
    rows = rng.permutation(len(points))[:1000]
    exact = np.vstack([KERNEL(points[[row]], points) @ block for row in rows])
    errors = np.linalg.norm(covariance.apply_block(block)[rows] - exact, axis=0)
    return (errors / np.linalg.norm(exact, axis=0)).max()


def measure(count, dimensions):
    """Print one row of the table, and return the time of a product."""
    points, start = clustered(count, dimensions), time.perf_counter()
    covariance = HMatrixCovariance(KERNEL, points, TOLERANCE)
    build, product = time.perf_counter() - start, product_seconds(covariance)
    print(
        f'   "{count:,}", {dimensions}, {build:.1f}, {covariance.nbytes / 2**20:.0f}, '
        f"{1e3 * product:.1f}, {product_error(covariance):.0e}",
        flush=True,
    )
    return product


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="factor on the number of points")
    scale = parser.parse_args().scale
    small, medium, large = (round(scale * count) for count in (10_000, 20_000, 100_000))

    print(".. csv-table::")
    print("   :header: Points, Dimensions, Build (s), Memory (MiB), Product (ms), Error\n")
    seconds = {count: measure(count, 2) for count in (small, medium, large)}
    measure(large, 3)
    dense = product_seconds(DenseCovariance(KERNEL, clustered(medium, 2)))
    print(
        f"\nIn the plane, a product on {large:,} points costs {seconds[large] / seconds[small]:.1f}"
        f" times one on {small:,}.\nOn {medium:,} points it is {dense / seconds[medium]:.1f} times"
        f" as fast as the dense product, which takes {1e3 * dense:.0f} ms."
        f"\nThreads: {hc.get_threads()}."
    )


if __name__ == "__main__":
    main()
