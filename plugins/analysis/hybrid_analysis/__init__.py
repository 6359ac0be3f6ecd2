"""GSVD, Picard data, plots and the benchmark of rules for hybrid methods."""

from ._benchmark import RuleScores, score_rule
from ._figures import plot_kriging, plot_result, plot_section
from ._plots import plot_criterion, plot_field, plot_fit, plot_history
from ._spectral import GSVD, Picard, heat, plot_picard

__all__ = [
    "GSVD",
    "Picard",
    "RuleScores",
    "heat",
    "plot_criterion",
    "plot_field",
    "plot_fit",
    "plot_history",
    "plot_kriging",
    "plot_picard",
    "plot_result",
    "plot_section",
    "score_rule",
]
