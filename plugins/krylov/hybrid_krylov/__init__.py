"""The subspaces in which a solve looks for its answer, and the LSQR and LSMR projections."""

from ._arnoldi import Arnoldi
from ._auto import AutoSubspace
from ._flexible import Flexible
from ._gengk import GenGK, GenGKRun
from ._gks import GKS
from ._operators import Operators
from ._projections import LSMR, LSQR, DampedLSMR
from ._subspace import SubspaceRun

__all__ = [
    "GKS",
    "LSMR",
    "LSQR",
    "Arnoldi",
    "AutoSubspace",
    "DampedLSMR",
    "Flexible",
    "GenGK",
    "GenGKRun",
    "Operators",
    "SubspaceRun",
]
