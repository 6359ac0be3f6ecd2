"""First arrivals along bent rays: a search on a lattice, and then bending off it."""

from ._model import BentRays
from ._surface import Surface

__all__ = ["BentRays", "Surface"]
