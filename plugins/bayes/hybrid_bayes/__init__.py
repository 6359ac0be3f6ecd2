"""Posterior spread, trends, point data and learning the prior."""

from ._choose import ChosenPrior, choose_prior
from ._infer import Inference, infer
from ._kriging._krige import Kriging
from ._kronecker import Kronecker
from ._learn import Learned, learn
from ._mixture import Mixture
from ._points import Points
from ._posterior import Posterior, Prediction
from ._trend import solve_with_trend

__all__ = [
    "ChosenPrior",
    "Inference",
    "Kriging",
    "Kronecker",
    "Learned",
    "Mixture",
    "Points",
    "Posterior",
    "Prediction",
    "choose_prior",
    "infer",
    "learn",
    "solve_with_trend",
]
