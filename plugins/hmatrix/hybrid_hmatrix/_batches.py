"""Stack small dense matrices of like shape, so that one array operation multiplies many."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc

from ._tree import Indices

ENTRIES = 2**17  # a batch this large is still in cache for its second, transposed product
_SLACK = 2**13  # padding that costs less than another batch would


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
        if i > first and (padded > ENTRIES or padded > 1.15 * filled + _SLACK):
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
        self._places = np.append(self.rows, self.columns)
        self.rows = self._places[: self.rows.size].reshape(self.rows.shape)
        self.columns = self._places[self.rows.size :].reshape(self.columns.shape)
        self._targets, target = np.unique(self._places, return_inverse=True)
        count = len(target)
        self._sum = scipy.sparse.csc_array(
            (np.ones(count), target.astype(np.int32), np.arange(count + 1, dtype=np.int32))
        )

    @property
    def nbytes(self) -> int:
        parts = self._targets, self._sum.data, self._sum.indices, self._sum.indptr
        return super().nbytes + sum(part.nbytes for part in parts)

    def symmetric_times(self, x: hc.Array) -> tuple[Indices, hc.Array]:
        """The panels and their transposes times `x`, as `add_rows` takes them."""
        parts = self.times(x), self.transposed_times(x)
        values = np.concatenate([part.reshape(-1, x.shape[1]) for part in parts])
        return (self._places, values) if x.shape[1] == 1 else (self._targets, self._sum @ values)


def add_rows(y: hc.Array, rows: Indices, values: hc.Array) -> None:
    """``y[rows] += values``. Rows may repeat if `y` has one column."""
    if y.shape[1] == 1:  # the only case in which add.at is fast
        np.add.at(y[:, 0], rows.ravel(), values.ravel())
    else:
        y[rows] = y.take(rows, axis=0) + values
