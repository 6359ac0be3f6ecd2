"""Posterior spread, trends, point data and learning the prior."""

from ._kriging._krige import Kriging
from ._kronecker import Kronecker
from ._learn import Learned, learn
from ._points import Points
from ._posterior import Posterior, Prediction
from ._trend import solve_with_trend

__all__ = [
    "Kriging",
    "Kronecker",
    "Learned",
    "Points",
    "Posterior",
    "Prediction",
    "learn",
    "solve_with_trend",
]
