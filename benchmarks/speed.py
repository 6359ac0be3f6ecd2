"""Time hybrid against hand-written SciPy, PyLops with lsqr, and its own bare products.

    python benchmarks/speed.py [SIDE ...] [--rounds 5] [--plot FIGURE.png]

Each method takes 50 steps at a known lambda and pays for its own set-up. The methods take turns
within each round, and a speed is the recipe's time over the method's in the same round. If
mkl_fft is installed, the recipe is also run with it.
"""

import argparse
import multiprocessing
import time
import warnings
from collections import defaultdict

import numpy as np
from rivals import METHODS, peak_mib, task

import hybrid_core as hc

STEPS = 50
PROBLEMS = ("crosswell", "superres")

warnings.simplefilter("ignore", hc.ConvergenceWarning)


def peak_of(method: str, name: str, side: int) -> float:
    METHODS[method](task(name, side), STEPS)
    return peak_mib()


def compare(name: str, side: int, rounds: int, pool: "multiprocessing.pool.Pool") -> dict:
    job, seconds, fields = task(name, side), defaultdict(list), {}
    for _ in range(rounds):
        for method, solve in METHODS.items():
            start = time.perf_counter()
            fields[method] = solve(job, STEPS)
            seconds[method].append(time.perf_counter() - start)
    for method, times in seconds.items():
        low, middle, high = np.percentile(np.divide(seconds["recipe"], times), [0, 50, 100])
        error = "" if method == "products" else f"{job.case.error(fields[method]):.4f}"
        print(
            f"{name:10}{side:5}  {method:9}{np.median(times):8.3f}{middle:7.2f}"
            f" ({low:.2f} to {high:.2f}){pool.apply(peak_of, (method, name, side)):7.0f}  {error}",
            flush=True,
        )
    loss = np.linalg.norm(fields["single"] - fields["hybrid"]) / np.linalg.norm(fields["hybrid"])
    print(f"{name:10}{side:5}  single precision moves the answer by {loss:.1e}")
    return {method: np.median(times) for method, times in seconds.items()}


def plot(medians: dict, sides: list[int], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.4), layout="constrained")
    labels = {
        "pylops": "PyLops and lsqr",
        "recipe": "SciPy recipe",
        **({"mkl": "The recipe with MKL"} if "mkl" in METHODS else {}),
        "hybrid": "hybrid",
        "products": "bare products",
    }
    for ax, name in zip(figure.subplots(1, 2, sharey=True), PROBLEMS, strict=True):
        for method, label in labels.items():
            times = [1e3 * medians[name, side][method] / STEPS for side in sides]
            ax.loglog(sides, times, "k:" if method == "products" else "o-", label=label)
        ax.set(title=name, xlabel="cells along each side")
        ax.set_xticks(sides, map(str, sides))
        ax.set_xticks([], minor=True)
    figure.axes[0].set_ylabel("milliseconds per step")
    figure.axes[0].legend()
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sides", nargs="*", type=int, default=[128, 512, 1024])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--plot")
    options = parser.parse_args()
    print(f"{hc.get_threads()} threads")
    print("problem    side  method    seconds  speed (range)          MiB  error")
    # Peaks come from fresh processes, forked from one that never holds a problem.
    with multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool:
        medians = {
            (name, side): compare(name, side, options.rounds, pool)
            for name in PROBLEMS
            for side in options.sides
        }
    for name in PROBLEMS:
        for small, large in zip(options.sides, options.sides[1:], strict=False):
            ratio = medians[name, large]["hybrid"] / medians[name, small]["hybrid"]
            growth = ratio ** (1 / np.log10(large**2 / small**2))
            print(
                f"{name}, {small} to {large}: ten times the cells cost {growth:.1f} times as much"
            )
    if options.plot:
        plot(medians, options.sides, options.plot)


if __name__ == "__main__":
    main()
