"""Straight-ray travel-time tomography."""

from ._crosswell import crosswell
from ._rays import StraightRays

__all__ = ["StraightRays", "crosswell"]
