"""Bounds, refinements and nonlinear models, as rounds around the hybrid loop."""

from ._loop import ROUND_LIMIT, Rounds

__all__ = ["ROUND_LIMIT", "Rounds"]
