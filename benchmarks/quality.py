"""Compare every registered parameter rule with the best lambda there is.

    python benchmarks/quality.py [--seeds 3] [--rule NAME ...] [--projection NAME] [--cases]

A score is the error of the answer over the least error of the exact MAP estimate for any lambda.
Only dp and upre are told the noise, except in the group with known noise.
"""

import argparse
import warnings
from collections import defaultdict

import numpy as np
from families import NOISE_LEVELS, Family, families

import hybrid_core as hc


def score(family: Family, level: float, seed: int, rule: str, projection: str) -> list[float]:
    """The score, steps and products of one solve."""
    truth, data, noise = family.measure(level, seed)
    result = hc.solve(
        family.matrix,
        data,
        prior=family.prior,
        mean=family.mean,
        noise=noise if rule in ("dp", "upre") or family.unequal_noise else None,
        rule=hc.create(hc.ParameterRule, rule, truth=truth) if rule == "optimal" else rule,
        projection=projection,
    )
    ratio = np.linalg.norm(result.solution - truth) / family.least_error(truth, data)
    return [ratio, len(result.history), result.history.products[-1]]


def table(title: str, rows: dict[str, list[list[float]]]) -> None:
    print(f"\n{title:18} cases  median     90%    worst  median steps  median products")
    for name, scores in rows.items():
        ratios, steps, products = np.transpose(scores)
        median, ninth, worst = np.percentile(ratios, [50, 90, 100])
        print(
            f"{name:18} {len(ratios):5} {median:7.3f} {ninth:7.2f} {worst:8.2f}"
            f" {np.median(steps):13.0f} {np.median(products):16.0f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--rule", action="append")
    parser.add_argument("--projection", default="lsqr")
    parser.add_argument("--cases", action="store_true", help="print every case")
    options = parser.parse_args()
    rules = options.rule or hc.available(hc.ParameterRule)
    warnings.simplefilter("ignore", hc.HybridWarning)

    by_rule, by_group = defaultdict(list), defaultdict(list)
    for family in families():
        for level in NOISE_LEVELS:
            for rule in rules:
                seeds = range(options.seeds)
                scores = [score(family, level, seed, rule, options.projection) for seed in seeds]
                by_rule[rule] += scores
                if rule == rules[0]:
                    by_group[family.group] += scores
                if options.cases:
                    shown = "  ".join(f"{ratio:.2f} ({steps})" for ratio, steps, _ in scores)
                    print(f"{family.group}: {family.name}, noise {level}, {rule}: {shown}")
    table("rule", by_rule)
    table(f"{rules[0]}, by group", by_group)


if __name__ == "__main__":
    main()
