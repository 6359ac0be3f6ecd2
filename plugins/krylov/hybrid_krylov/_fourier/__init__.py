"""Preconditioners for a prior that is stationary on a grid, by the FFT."""

from ._directions import FEWEST_CELLS, FEWEST_DATA, Directions
from ._preconditioner import FourierPreconditioner

__all__ = ["FEWEST_CELLS", "FEWEST_DATA", "Directions", "FourierPreconditioner"]
