"""Simulated data with a known truth, for trying methods."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ._adapters import as_forward_model
from ._arrays import Array, as_vector
from ._errors import InputError
from ._forward import ForwardModel
from ._grid import Grid


@attrs.frozen(eq=False)
class Synthetic:
    """A simulated experiment whose answer is known.

    Attributes
    ----------
    forward : ForwardModel
        A.
    data : ndarray
        A times the truth, plus white noise.
    noise : float
        The standard deviation of that noise.
    truth : ndarray
        The field that gave the data, flat.
    grid : Grid
        Where the field lies.
    """

    forward: ForwardModel
    data: Array = attrs.field(repr=False)
    noise: float
    truth: Array = attrs.field(repr=False)
    grid: Grid

    @classmethod
    def simulate(
        cls,
        forward: Any,
        truth: ArrayLike,
        grid: Grid,
        relative_noise: float,
        rng: np.random.Generator | int | None = 0,
    ) -> "Synthetic":
        """Measure `truth`, adding noise whose norm is `relative_noise` times that of the data."""
        if not 0 <= relative_noise < math.inf:
            raise InputError(f"relative_noise must be 0 or more, not {relative_noise!r}.")
        model = as_forward_model(forward)
        field = as_vector(truth, "truth", model.shape[1])
        clean = model.apply(field)
        error = np.random.default_rng(rng).standard_normal(clean.size)
        error *= relative_noise * np.linalg.norm(clean) / np.linalg.norm(error)
        return cls(model, clean + error, math.sqrt(np.mean(error**2)), field, grid)

    def error(self, solution: Array) -> float:
        """Return the norm of ``solution - truth`` over the norm of the truth."""
        return float(np.linalg.norm(solution - self.truth) / np.linalg.norm(self.truth))
