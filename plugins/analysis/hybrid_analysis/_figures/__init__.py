"""Whole figures, as the commands draw them. Each imports Matplotlib when it is called."""

from ._kriging import plot_kriging
from ._result import plot_result
from ._section import plot_section

__all__ = ["plot_kriging", "plot_result", "plot_section"]
