"""Generalized Golub-Kahan bidiagonalization, and the LSQR and LSMR projections."""

from ._gengk import GenGK, GenGKRun
from ._operators import Operators
from ._projections import LSMR, LSQR, DampedLSMR

__all__ = ["LSMR", "LSQR", "DampedLSMR", "GenGK", "GenGKRun", "Operators"]
