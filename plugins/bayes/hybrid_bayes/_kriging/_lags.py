"""Covariances within groups of readings. On a lattice lags repeat, so each is evaluated once."""

from collections.abc import Callable

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc

from ._model import JITTER, Model
from ._neighbours import Matrices
from ._readings import Indices, Readings

# Given one vector for each group, each derivative of its covariance times that, along a last axis.
Changes = Callable[[hc.Array], hc.Array]
Covariances = Callable[[Indices], tuple[hc.Array, Changes]]

_MOST_LAGS = 2**22  # 32 MiB for a table, and a fraction of that for each of its derivatives
_DERIVATIVES = 8  # that fraction's inverse


@attrs.frozen(eq=False)
class Lags:
    """All the lags that groups can hold, of shape (d, n), if they are few; or else None.

    The lag from reading j to reading i is number ``offsets[i] - offsets[j] + n // 2``.
    """

    readings: Readings
    box: hc.Array | None = None
    offsets: Indices = attrs.Factory(lambda: np.zeros(0, dtype=np.intp))

    @classmethod
    def of(cls, readings: Readings, groups: Indices | None = None) -> "Lags":
        """For these `groups`, with derivatives in view, or else for any group."""
        if readings.step is None or (groups is not None and not groups.size):
            return cls(readings)
        cells = np.round((readings.points - readings.points[0]) / readings.step).astype(np.intp)
        reach = (
            np.ptp(cells, axis=0) if groups is None else np.ptp(cells[groups], axis=1).max(axis=0)
        )
        shape = 2 * reach + 1
        if shape.prod() > (_MOST_LAGS if groups is None else _MOST_LAGS / _DERIVATIVES):
            return cls(readings)
        box = (np.indices(shape.tolist()).reshape(len(shape), -1).T - reach) * readings.step
        strides = np.append(np.cumprod(shape[:0:-1])[::-1], 1)
        return cls(readings, box.T, cells @ strides)

    def covariances(self, model: Model, derivatives: bool = False) -> Covariances:
        """A function of groups: their covariances with noise, and the `Changes` of those."""
        readings = self.readings

        def evaluated(groups: Indices) -> tuple[hc.Array, Changes]:
            found = Matrices.of(model, readings, groups, derivatives)
            return found.covariance, found.changes

        if self.box is None or model.offset:
            return evaluated
        values, *slopes = model.at(self.box, derivatives)
        table, centre = (
            np.stack(slopes, axis=1) if slopes else np.zeros((len(values), 0)),
            len(values) // 2,
        )
        diagonal = readings.variances(model.nugget) + JITTER * values[centre]

        def looked_up(groups: Indices) -> tuple[hc.Array, Changes]:
            offsets, size = self.offsets[groups], groups.shape[1]
            index = (offsets + centre)[:, :, None] - offsets[:, None]
            covariance = values.take(index)
            covariance.reshape(len(groups), -1)[:, :: size + 1] += diagonal[groups]

            def changes(x: hc.Array) -> hc.Array:
                parts = (
                    np.repeat(x, size, axis=0).ravel(),
                    index.ravel(),
                    size * np.arange(x.size + 1),
                )
                found = scipy.sparse.csr_array(parts, (x.size, len(values))) @ table
                found = found.reshape(*x.shape, -1) + JITTER * x[..., None] * table[centre]
                own = [(model.nugget * readings.noise[groups] * x)[..., None]] * model.learns_nugget
                return np.concatenate([found, *own], axis=2)

            return covariance, changes

        return looked_up
