"""Score a parameter rule against the best lambda there is."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

import hybrid_core as hc

from ._families import NOISE_LEVELS, Family, families


@attrs.frozen(eq=False, repr=False)
class RuleScores:
    """How a rule did, with one entry for each case. Printed, it is a table by kind of problem.

    Attributes
    ----------
    groups, families : ndarray of str
        The kind of problem, and the family's name.
    levels : ndarray
        The norm of the noise over that of the signal.
    scores : ndarray
        The error over the least error of the exact MAP estimate for any lambda, so 1 is perfect.
    steps, products : ndarray
        What the solve took. The products include those of probe runs.
    """

    groups: np.ndarray
    families: np.ndarray
    levels: hc.Array
    scores: hc.Array
    steps: np.ndarray
    products: np.ndarray

    def __repr__(self) -> str:
        lines = [f"{'':18} cases  median     90%    worst  median steps  median products"]
        rows = {name: self.groups == name for name in self.groups}
        for name, row in (rows | {"all": np.ones(self.scores.size, bool)}).items():
            median, ninth, worst = np.percentile(self.scores[row], [50, 90, 100])
            lines.append(
                f"{name:18} {row.sum():5} {median:7.3f} {ninth:7.2f} {worst:8.3g}"
                f" {np.median(self.steps[row]):13.0f} {np.median(self.products[row]):16.0f}"
            )
        return "\n".join(lines)


def score_rule(
    rule: str | hc.ParameterRule,
    *,
    seeds: int = 1,
    levels: Sequence[float] = NOISE_LEVELS,
    only: Collection[str] | None = None,
    **settings: Any,
) -> RuleScores:
    """Solve problems of many kinds whose truths are known, and compare with the best lambda.

    A rule is told the noise only if it refuses to work without it, or if the noise is unequal.
    The same call gives the same problems.

    Parameters
    ----------
    rule : str or ParameterRule
        A registered name or an instance. ``"optimal"`` is given each truth.
    seeds : int
        How many truths and draws of noise each family gets at each level.
    levels : sequence of float
        The noise, as a share of the signal's norm.
    only : collection of str, optional
        The groups or families to use. The default is all.
    **settings
        ``projection``, ``stop`` and the rest, as for `hybrid_core.HybridSolver`.

    Examples
    --------
    >>> scores = score_rule("auto", only=["slope"]).scores
    >>> scores.size, bool(scores.max() < 1.2)
    (3, True)
    """
    levels = [hc.as_positive(level, "Each of levels") for level in hc.as_vector(levels, "levels")]
    cases = [
        (family.group, family.name, level, *_score(family, level, seed, rule, settings))
        for family in _selected(only)
        for level in levels
        for seed in range(hc.as_count(seeds, "seeds"))
    ]
    if not cases:
        raise hc.InputError("There is nothing to score: levels or only is empty.")
    return RuleScores(*map(np.array, zip(*cases, strict=True)))


def _selected(only: Collection[str] | None) -> Iterator[Family]:
    """The families that `only` names, one at a time, since each keeps a dense factorisation."""
    waiting = list(families())
    known = dict.fromkeys(name for each in waiting for name in (each.group, each.name))
    wanted = set(known if only is None else [only] if isinstance(only, str) else only)
    if unknown := sorted(wanted - set(known)):
        raise hc.InputError(
            f"There is no group or family {unknown[0]!r}. There are: {'; '.join(known)}."
        )
    while waiting:
        if {(family := waiting.pop(0)).group, family.name} & wanted:
            yield family


def _score(
    family: Family, level: float, seed: int, rule: Any, settings: dict[str, Any]
) -> tuple[float, int, int]:
    """The score, steps and products of one solve."""
    truth, data, noise = family.measure(level, seed)
    if rule == "optimal":
        rule = hc.create(hc.ParameterRule, rule, truth=truth)
    solver = hc.HybridSolver(rule=rule, **settings)
    told = hc.Problem(family.matrix, data, prior=family.prior, mean=family.mean, noise=noise)
    try:
        result = solver.solve(
            told if family.unequal_noise else attrs.evolve(told, noise=None), warn=False
        )
    except hc.InputError:  # the rule needs the noise; any other fault comes again
        result = solver.solve(told, warn=False)
    error = float(np.linalg.norm(result.solution - truth))
    return error / family.least_error(truth, data), len(result.history), result.history.products[-1]
