"""The covariance that users see."""

import logging
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc

from ._build import ROUNDING, Builder
from ._entries import Entries
from ._matrix import NestedMatrix, bytes_needed
from ._metric import isotropic_coordinates
from ._tree import cluster, partition

_log = logging.getLogger("hybrid_hmatrix")

_COLUMNS = 32  # vectors that are multiplied in one pass
_TRIAL = 20_000  # points from which the least memory of a far larger request is estimated


def _points(value: Any) -> hc.Array:
    points = hc.as_points(value).copy()
    if points.shape[1] > 3:
        raise hc.InputError(
            f"points has shape {points.shape}, but hmatrix serves one to three dimensions. Give "
            "one row for each point, or use the dense covariance."
        )
    points.flags.writeable = False
    return points


def _tolerance(value: Any) -> float:
    if not 1e-15 <= hc.as_positive(value, "tolerance") < 1:
        raise hc.InputError(f"tolerance must be at least 1e-15 and below 1, not {value!r}.")
    return float(value)


def _memory_limit(value: Any) -> float | None:
    return None if value is None else hc.as_positive(value, "memory_limit")


@attrs.frozen(eq=False)
class _Built:
    matrix: NestedMatrix
    merge: Any  # sparse: adds up repeated points, and puts them in the tree's order
    error: float


@attrs.frozen(eq=False)
class HMatrixCovariance(hc.Covariance):
    """Any kernel on scattered points, in memory and time proportional to their number.

    It is a hierarchical matrix with nested bases, and is exactly symmetric. It is built at once,
    checked against exact rows, and built again with more care if it misses the tolerance.

    Parameters
    ----------
    kernel : Kernel
        The covariance function. It need not be stationary.
    points : array_like
        Of shape (n, d) with d from 1 to 3, or (n,) on a line. They may repeat.
    tolerance : float
        The relative error of a product with a random or a smooth vector.
    memory_limit : float, optional
        Bytes that the matrix may take. The default is half of the usable memory.
    progress : callable, optional
        Is called during the build with the fraction done, which rises from 0 to 1. The logger
        ``hybrid_hmatrix`` reports the same at level INFO.

    Raises
    ------
    InputError
        If the matrix would exceed `memory_limit`. The message gives the estimate.

    Warns
    -----
    AccuracyWarning
        If the tolerance cannot be met. `accuracy` is then the error that was measured.

    Examples
    --------
    >>> import hybrid_core as hc
    >>> kernel = hc.create(hc.Kernel, "matern", nu=0.5, length=1.0)
    >>> prior = HMatrixCovariance(kernel, np.linspace(0, 1, 1000))
    >>> prior.apply(np.eye(1000)[0])[[0, -1]].round(5)
    array([1.     , 0.36788])
    """

    kernel: hc.Kernel
    points: hc.Array = attrs.field(converter=_points, repr=lambda p: f"<{len(p)} points>")
    tolerance: float = attrs.field(default=1e-6, converter=_tolerance)
    memory_limit: float | None = attrs.field(
        default=None, converter=_memory_limit, kw_only=True, repr=False
    )
    progress: Callable[[float], object] | None = attrs.field(default=None, kw_only=True, repr=False)
    _built: _Built = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.kernel, hc.Kernel):
            raise hc.InputError(f"kernel is {type(self.kernel).__name__}, not a Kernel.")
        if not (self.progress is None or callable(self.progress)):
            raise hc.InputError(f"progress is {self.progress!r}. Give a function of one number.")
        self.kernel(self.points[:1], self.points[:1])  # fails now if it does not suit the points
        object.__setattr__(self, "_built", self._build())
        if self._built.error > max(self.tolerance, ROUNDING):
            warnings.warn(
                f"The hierarchical matrix has a relative error of {self._built.error:.1e}, above "
                f"its tolerance of {self.tolerance:g}. The kernel may be rough or noisy between "
                "distant points. Raise the tolerance, or use the dense covariance.",
                hc.AccuracyWarning,
                stacklevel=3,
            )

    @property
    def size(self) -> int:
        """The number of points."""
        return len(self.points)

    @property
    def accuracy(self) -> float:
        """The tolerance, or the error that was measured if that is larger."""
        return max(self.tolerance, self._built.error)

    @property
    def nbytes(self) -> int:
        """The bytes of memory held."""
        merge = self._built.merge
        parts = self.points, merge.data, merge.indices, merge.indptr
        return self._built.matrix.nbytes + sum(part.nbytes for part in parts)

    def apply(self, x: hc.Array) -> hc.Array:
        """Return Q x."""
        return self.apply_block(hc.as_vector(x, "x", self.size)[:, None])[:, 0]

    def apply_block(self, block: hc.Array) -> hc.Array:
        """Return Q times the columns of `block`, several times faster than one by one."""
        block = hc.as_array(block, "block")
        if block.ndim != 2 or len(block) != self.size:
            raise hc.InputError(f"block has shape {block.shape}, not ({self.size}, count).")
        matrix, merge, result = self._built.matrix, self._built.merge, np.empty(block.shape)
        for first in range(0, block.shape[1], _COLUMNS):
            columns = slice(first, first + _COLUMNS)
            result[:, columns] = matrix.times(merge @ block[:, columns]).take(merge.indices, axis=0)
        return result

    def diagonal(self) -> hc.Array:
        """Return the variances, which are exact."""
        return self.kernel.diagonal(self.points)

    def _build(self) -> _Built:
        report = _Reporter(self.size, self.progress)
        report("clustering", 0.0)
        distinct, place, counts = _distinct(self.points)
        if len(distinct) > 10 * _TRIAL:
            # Blocks between neighbours cost the same for each point, however many there are.
            some = np.random.default_rng(0).choice(distinct, _TRIAL, replace=False)
            tree = cluster(isotropic_coordinates(self.kernel, some))
            least = bytes_needed(tree, partition(tree), np.zeros(len(tree)))
            self._require(least * len(distinct) / _TRIAL, "at least")
        tree = cluster(isotropic_coordinates(self.kernel, distinct))
        entries = Entries(self.kernel, distinct[tree.order], counts[tree.order])
        # The factorisations are small and many: BLAS's own threads would only slow them.
        with hc.one_blas_thread():
            matrix, error = Builder(entries, tree, self.tolerance, self._require, report).build()
        merge = scipy.sparse.csc_array(
            (np.ones(self.size), np.argsort(tree.order)[place], np.arange(self.size + 1))
        )
        report(f"done, in {matrix.nbytes / 2**20:,.0f} MiB with an error of {error:.1e}", 1.0)
        return _Built(matrix, merge, error)

    def _require(self, needed: float, bound: str = "about") -> None:
        limit = self.memory_limit or hc.usable_memory() / 2
        if needed > limit:
            raise hc.InputError(
                f"A hierarchical matrix on {self.size:,} points at tolerance {self.tolerance:g} "
                f"needs {bound} {_in_units(needed)} of memory, more than the {_in_units(limit)} "
                "it may take here. Raise tolerance or memory_limit, use fewer points, or use the "
                "fft covariance on a regular grid."
            )


def _distinct(points: hc.Array) -> tuple[hc.Array, Any, hc.Array]:
    """As `numpy.unique` on rows, with the inverse and the counts, but several times faster."""
    order = np.lexsort(points.T)
    ordered = points[order]
    new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    place = np.empty_like(order)
    place[order] = np.cumsum(new) - 1
    return ordered[new], place, np.bincount(place).astype(float)


def _in_units(count: float) -> str:
    return f"{count / 2**30:,.1f} GiB" if count >= 2**30 else f"{count / 2**20:.3g} MiB"


@attrs.define
class _Reporter:
    """Passes progress to the log and to the caller, to whom it never goes backwards."""

    size: int
    callback: Callable[[float], object] | None
    _done: float = 0.0
    _logged: tuple[str, int] | None = None

    def __call__(self, stage: str, fraction: float) -> None:
        if self._logged != (stage, int(10 * fraction)):
            self._logged = stage, int(10 * fraction)
            _log.info("hmatrix on %d points, %.0f%%: %s", self.size, 100 * fraction, stage)
        self._done = max(self._done, fraction)
        if self.callback is not None:
            self.callback(self._done)
