"""Compare every registered parameter rule with the best lambda there is.

    python benchmarks/quality.py [--seeds 3] [--rule NAME ...] [--projection NAME] [--cases]

A score is the error of the answer over the least error of the exact MAP estimate for any lambda.
Only dp and upre are told the noise, except in the group with known noise.
"""

import argparse

import hybrid_core as hc
from hybrid_analysis import score_rule


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--rule", action="append")
    parser.add_argument("--projection", default="lsqr")
    parser.add_argument("--cases", action="store_true", help="print every case")
    options = parser.parse_args()
    for rule in options.rule or hc.available(hc.ParameterRule):
        found = score_rule(rule, seeds=options.seeds, projection=options.projection)
        print(f"\n{rule}\n{found}", flush=True)
        if options.cases:
            cases = zip(found.families, found.levels, found.scores, found.steps, strict=True)
            for name, level, score, steps in cases:
                print(f"{name}, noise {level}: {score:.2f} ({steps} steps)")


if __name__ == "__main__":
    main()
