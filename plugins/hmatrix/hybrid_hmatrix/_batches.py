"""Stack small dense matrices of like shape, so that one array operation multiplies many."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc

from ._tree import Indices

ENTRIES = 2**17  # a batch this large is still in cache for its second, transposed product
_SLACK = 2**11  # padding that costs less than another batch would


@attrs.frozen(eq=False)
class Panel:
    """A dense matrix, and the rows and columns of a larger one at which it lies."""

    values: hc.Array
    rows: Indices
    columns: Indices


def like_shapes(heights: Indices, widths: Indices) -> Iterator[Indices]:
    """Yield groups of panels that are worth padding to one shape."""
    bands = np.ceil(6 * np.log2(np.maximum(heights, 1)))
    order = np.lexsort([widths, bands])
    first = height = width = filled = 0
    for i, (h, w) in enumerate(zip(heights[order].tolist(), widths[order].tolist(), strict=True)):
        height, width, filled = max(height, h), max(width, w), filled + h * w
        padded = (i + 1 - first) * height * width
        if i > first and (padded > ENTRIES or padded > 1.15 * filled + 4 * _SLACK):
            yield order[first:i]
            first, height, width, filled = i, h, w, h * w
    if len(order):
        yield order[first:]


class Batch:
    """Panels padded to one shape. Padding points at the last row of a vector, which stays 0."""

    def __init__(self, panels: Sequence[Panel]) -> None:
        height, width = np.max([panel.values.shape for panel in panels], axis=0)
        self.values = np.zeros((len(panels), height, width))
        self.rows = np.full((len(panels), height), -1)
        self.columns = np.full((len(panels), width), -1)
        for i, panel in enumerate(panels):
            h, w = panel.values.shape
            self.values[i, :h, :w] = panel.values
            self.rows[i, :h], self.columns[i, :w] = panel.rows, panel.columns

    @property
    def nbytes(self) -> int:
        return self.values.nbytes + self.rows.nbytes + self.columns.nbytes

    def times(self, x: hc.Array) -> hc.Array:
        """Each panel times its part of `x`, to go at `rows`."""
        return self.values @ x.take(self.columns, axis=0)

    def transposed_times(self, x: hc.Array) -> hc.Array:
        """Each panel's transpose times its part of `x`, to go at `columns`."""
        return self.values.mT @ x.take(self.rows, axis=0)


class MirroredBatch(Batch):
    """Panels that stand for their transposes too, and may share rows and columns."""

    def __init__(self, panels: Sequence[Panel]) -> None:
        super().__init__(panels)
        places = np.append(self.rows, self.columns)
        self.targets, target = np.unique(places, return_inverse=True)
        self._sum: Any = scipy.sparse.csc_array(
            (np.ones(len(places)), target.astype(np.int32), np.arange(len(places) + 1, dtype="i4"))
        )

    @property
    def nbytes(self) -> int:
        parts = self.targets, self._sum.data, self._sum.indices, self._sum.indptr
        return super().nbytes + sum(part.nbytes for part in parts)

    def symmetric_times(self, x: hc.Array) -> hc.Array:
        """The panels and their transposes times `x`, to be added at `targets`."""
        parts = self.times(x), self.transposed_times(x)
        return self._sum @ np.concatenate([part.reshape(-1, x.shape[1]) for part in parts])
