"""Move model vectors between the slabs that own them and the rows that use them."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

import hybrid_core as hc

from ._team import Team, length

Cells: TypeAlias = slice | np.ndarray  # within one slab


class Columns:
    """The cells that this rank's rows touch in each slab, and that others touch in its own.

    A sparse matrix shows which those are, if the model's products are `plain` ones with it. Any
    other model may touch them all.
    """

    def __init__(
        self, team: Team, slabs: list[slice], forward: hc.ForwardModel, plain: bool
    ) -> None:
        self._team, self._slabs = team, slabs
        touched = _touched(forward, plain)
        size = length(slabs[team.rank])
        self._wanted = [_cells(touched[slab]) for slab in slabs]
        self._offered = list(self._wanted)
        bits = np.empty(-(-size // 8), np.uint8)
        with team.exchange("listing cells") as rounds:
            for target, source in rounds:
                team.swap(np.packbits(touched[slabs[target]]), target, bits, source)
                self._offered[source] = _cells(np.unpackbits(bits, count=size))
        self._whole = np.zeros(forward.shape[1])  # pages that are never written take no memory
        self._buffer = np.empty(max(map(length, slabs)))

    def fetch(self, part: hc.Array) -> hc.Array:
        """Return a whole vector, right wherever this rank's rows touch it. It is reused."""
        team, part = self._team, np.ascontiguousarray(part)
        self._whole[self._slabs[team.rank]] = part
        with team.exchange("fetching cells") as rounds:
            for target, source in rounds:
                slab, cells = self._whole[self._slabs[source]], self._wanted[source]
                direct = isinstance(cells, slice)
                incoming = slab[cells] if direct else self._buffer[: _count(cells)]
                team.swap(part[self._offered[target]], target, incoming, source)
                if not direct:
                    slab[cells] = incoming
        return self._whole

    def add_up(self, whole: hc.Array) -> hc.Array:
        """Return this rank's slab of the sum of all ranks' vectors, added in a fixed order."""
        team, whole = self._team, np.ascontiguousarray(whole)
        total = whole[self._slabs[team.rank]].copy()
        with team.exchange("adding cells") as rounds:
            for target, source in rounds:
                cells = self._offered[source]
                incoming = self._buffer[: _count(cells)]
                team.swap(
                    whole[self._slabs[target]][self._wanted[target]], target, incoming, source
                )
                total[cells] += incoming
        return total


def _touched(forward: hc.ForwardModel, plain: bool) -> np.ndarray:
    rows, columns = forward.shape
    matrix: Any = forward.matrix if plain and isinstance(forward, hc.MatrixModel) else None
    if not scipy.sparse.issparse(matrix):
        return np.full(columns, rows > 0)
    touched = np.zeros(columns, bool)
    for first in range(0, matrix.nnz, 2**20):  # indexing copies its indices, so take few at once
        touched[matrix.indices[first : first + 2**20]] = True
    return touched


def _cells(touched: np.ndarray) -> Cells:
    """The marked cells, or the run that spans them if they fill half: a run needs no packing."""
    cells = np.flatnonzero(touched)
    run = slice(int(cells[0]), int(cells[-1]) + 1) if cells.size else slice(0, 0)
    return run if length(run) <= 2 * cells.size else cells


def _count(cells: Cells) -> int:
    return length(cells) if isinstance(cells, slice) else len(cells)
