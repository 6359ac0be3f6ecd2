"""Plots. Each draws on axes that the caller may supply, and imports Matplotlib when called."""

from ._diagnostics import plot_criterion, plot_fit, plot_history
from ._field import plot_field

__all__ = ["plot_criterion", "plot_field", "plot_fit", "plot_history"]
