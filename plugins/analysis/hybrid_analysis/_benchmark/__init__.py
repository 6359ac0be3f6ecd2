"""The benchmark of parameter rules."""

from ._scores import RuleScores, score_rule

__all__ = ["RuleScores", "score_rule"]
