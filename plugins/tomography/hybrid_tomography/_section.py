"""The picture of the ground that a survey gives."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc
from hybrid_bayes import Inference

from ._layout import as_rays
from ._plan import Plan
from ._ranks import Ranks, shared_rays


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Section:
    """What `invert` returns. Fields are flat, in the order of the grid's cells.

    Attributes
    ----------
    slowness : ndarray
        The estimate, in the survey's units of time over length.
    coverage : ndarray
        The total length of the rays within each cell.
    sources, receivers : ndarray
        The ends of each ray in the grid's coordinates, of shape (m, grid.ndim).
    times, predicted : ndarray
        The measured time of each ray, and the time that the estimate gives it.
    mean : float
        The slowness at the centre of the prior.
    inference : hybrid_bayes.Inference
        The prior's kernel, what was learned, and the posterior.
    """

    slowness: hc.Array
    coverage: hc.Array
    sources: hc.Array
    receivers: hc.Array
    times: hc.Array
    predicted: hc.Array
    mean: float
    inference: Inference
    _plan: Plan
    _ranks: Ranks | None

    @property
    def result(self) -> hc.Result:
        """The solve: lambda, the noise, and how it ended."""
        return self.inference.result

    @property
    def grid(self) -> hc.Grid:
        """The cells."""
        return self._plan.grid

    @property
    def velocity(self) -> hc.Array:
        """One over the slowness; NaN where that is not positive."""
        return 1 / np.where(self.slowness > 0, self.slowness, np.nan)

    @property
    def std(self) -> hc.Array | None:
        """The standard deviation of the slowness, if the spread was found."""
        return self.inference.std

    @property
    def axes(self) -> tuple[str, ...]:
        """The name of each of the grid's coordinates, such as ``("x", "depth")``."""
        return self._plan.axes

    @property
    def upward(self) -> bool:
        """Whether the grid's last coordinate is drawn upward."""
        return self._plan.upward

    @property
    def plane(self) -> hc.Array | None:
        """If x, y and z were solved in one vertical plane, where that lies.

        The two rows are the (x, y) of its distance 0, and its direction.
        """
        return self._plan.plane

    def predict(self, sources: ArrayLike, receivers: ArrayLike) -> hc.Array:
        """Return the times of other rays, which are given in the survey's coordinates.

        They must lie within the grid, which ``Layout(cover=...)`` ensures.
        """
        return self._trace(sources, receivers).apply(self.slowness)

    def predict_std(self, sources: ArrayLike, receivers: ArrayLike) -> hc.Array:
        """Return the standard deviation of a new measurement of each ray, with typical noise."""
        if (posterior := self.inference.posterior) is None:
            raise hc.InputError("This section has no spread. Invert with spread=True.")
        std = posterior.predict(self._trace(sources, receivers)).std
        return np.hypot(std, self.result.noise_level)

    def labels(self, length_unit: str = "", time_unit: str = "") -> dict[str, str]:
        """Return the names and units that plots and exports use, keyed as in a saved result."""
        either, both = length_unit or time_unit, length_unit and time_unit
        return {
            "quantity": "slowness",
            "unit": both and f"{time_unit}/{length_unit}",
            "velocity_unit": either and f"{length_unit or 'length'}/{time_unit or 'time'}",
            "data": "time",
            "data_unit": time_unit,
            "axis_unit": length_unit,
            "orientation": "map" if self.upward else "section",
            **{f"axis{i}": name for i, name in enumerate(self.axes)},
        }

    def _trace(self, sources: ArrayLike, receivers: ArrayLike) -> hc.ForwardModel:
        plan = self._plan
        rays = plan.further(as_rays(sources, receivers, dimensions=(plan.station.size,)))
        return shared_rays(plan.grid, plan.ends(rays), self._ranks)

    def __repr__(self) -> str:
        cells = " x ".join(map(str, self.grid.shape))
        return f"Section of {cells} cells in {', '.join(self.axes)}\n{self.result!r}"
