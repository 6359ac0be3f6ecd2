"""GSVD, Picard data and plots for hybrid methods."""

from ._plots import *  # noqa: F403
from ._spectral import *  # noqa: F403
