"""The spectrum of a problem that is small enough to factor."""

from ._gsvd import GSVD
from ._heat import heat
from ._picard import Picard, plot_picard

__all__ = ["GSVD", "Picard", "heat", "plot_picard"]
