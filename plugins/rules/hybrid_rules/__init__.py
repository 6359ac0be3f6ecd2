"""Rules that choose the regularization parameter and end the solve."""

from ._auto import Auto
from ._projected import GCV, UPRE, WGCV, Discrepancy, Optimal
from ._stops import AutoStop, GCVStop, ResidualStop

__all__ = [
    "GCV",
    "UPRE",
    "WGCV",
    "Auto",
    "AutoStop",
    "Discrepancy",
    "GCVStop",
    "Optimal",
    "ResidualStop",
]
