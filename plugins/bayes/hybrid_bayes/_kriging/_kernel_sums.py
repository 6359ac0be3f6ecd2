"""KernelSums of kernels centred on the readings, at the readings themselves or anywhere else."""

import inspect
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_matern import FFTCovariance

from .._blocks import pieces
from ._lattice import Lattice
from ._model import JITTER, Model
from ._readings import Indices

_MOST_PAIRS = 4e8  # that are summed one by one, in some seconds; beyond it an H-matrix is built
_CHUNK_VALUES = 2**17  # coordinates of lags in one such sum: 1 MiB, which stays in cache
# In 1, 2 and 3 dimensions. A wider stencil is more exact, but these already have up to 512 nodes.
_STENCIL_HALF_WIDTHS = 8, 5, 4
_WIDENED_CELLS = 2**22  # 32 MiB a vector; a large lattice may still double along each axis


def takes_grid(covariance: str) -> bool:
    """Whether the covariance of this name lies on a grid rather than on points."""
    takes = inspect.signature(hc.lookup(hc.Covariance, covariance).factory).parameters
    if "kernel" not in takes or not {"grid", "points"} & set(takes):
        raise hc.InputError(
            f"The covariance {covariance} is not built from a kernel and a grid or points, so it "
            "cannot be used for kriging. Use dense, fft or hmatrix."
        )
    return "points" not in takes


@attrs.frozen(eq=False)
class KernelSums:
    """Multiplies by the covariance called `name`, which lies on `lattice` if that is given."""

    model: Model
    points: hc.Array
    lattice: Lattice | None
    name: str
    settings: Mapping[str, Any]

    def at_readings(self, weights: hc.Array) -> hc.Array:
        """For a block of weights."""
        if self.lattice is None:
            return self._covariance.apply_block(weights)
        spread = np.zeros((self._covariance.size, weights.shape[1]), order="F")
        np.add.at(spread, self._cells, weights)  # readings that were kept apart may share a cell
        return self._covariance.apply_block(spread)[self._cells]

    def at(self, targets: hc.Array, weights: hc.Array) -> hc.Array:
        """For one vector of weights."""
        sums, left = np.empty(len(targets)), np.ones(len(targets), dtype=bool)
        if self.lattice is not None:
            # The lattice is widened to hold the targets, within a limit on its size.
            shape = np.array(self.lattice.grid.shape)
            growth = max(2.0, (_WIDENED_CELLS / shape.prod()) ** (1 / len(shape)))
            from_middle = np.abs(self.lattice.position(targets) - (shape - 1) / 2)
            left = (from_middle > growth * shape / 2).any(axis=1)
            if not left.all():
                sums[~left] = self._from_nodes(self.lattice, targets[~left], weights)
        if left.any():
            sums[left] = self._anywhere(targets[left], weights)
        return sums

    @cached_property
    def _covariance(self) -> hc.Covariance:
        where = {"points": self.points} if self.lattice is None else {"grid": self.lattice.grid}
        return hc.create(hc.Covariance, self.name, kernel=self.model, **where, **self.settings)

    @cached_property
    def _cells(self) -> Indices:
        assert self.lattice is not None
        return np.ravel_multi_index(
            tuple(self.lattice.cells(self.points).T), self.lattice.grid.shape
        )

    def _from_nodes(self, lattice: Lattice, targets: hc.Array, weights: hc.Array) -> hc.Array:
        """Sum on the nodes by FFT. Between them, krige the sum from the nodes all around."""
        grid, half = lattice.grid, _STENCIL_HALF_WIDTHS[lattice.grid.ndim - 1]
        cells = lattice.cells(targets)
        low = np.minimum(cells.min(axis=0) - half, 0)
        shape = np.maximum(cells.max(axis=0) + half + 1, grid.shape) - low
        field = np.zeros(shape)
        np.add.at(field, tuple((lattice.cells(self.points) - low).T), weights)
        wide = FFTCovariance(self.model, hc.Grid(shape.tolist(), grid.spacing))
        field = wide.apply(field.reshape(-1)).reshape(shape)
        sums, between = field[tuple((cells - low).T)], np.flatnonzero(~lattice.holds(targets))

        stencil = np.indices([2 * half] * grid.ndim).reshape(grid.ndim, -1).T + 1 - half
        nodes = stencil * np.array(grid.spacing)
        matrix = self.model(nodes, nodes)
        matrix += JITTER * matrix[0, 0] * np.eye(len(nodes))
        for part in pieces(len(between), len(nodes)):
            position = lattice.position(targets[between[part]])
            corners = np.floor(position).astype(np.intp)
            shares = np.linalg.solve(matrix, self.model(nodes, (position - corners) * grid.spacing))
            around = field[tuple((corners[:, None] + stencil - low).T)]
            level = around.mean(axis=0)
            sums[between[part]] = level + np.sum(shares * (around - level), axis=0)
        return sums

    def _anywhere(self, targets: hc.Array, weights: hc.Array) -> hc.Array:
        points = self.points
        if len(targets) * len(points) <= _MOST_PAIRS or points.shape[1] > 3:
            parts = np.array_split(
                targets, min(len(targets), math.ceil(targets.size * len(points) / _CHUNK_VALUES))
            )
            return np.concatenate(hc.parallel_map(lambda x: self.model(x, points) @ weights, parts))
        settings = self.settings if self.name == "hmatrix" else {}
        both = np.vstack([targets, points])
        covariance = hc.create(hc.Covariance, "hmatrix", kernel=self.model, points=both, **settings)
        return covariance.apply(np.append(np.zeros(len(targets)), weights))[: len(targets)]
