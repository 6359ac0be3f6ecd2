"""The rows that the caller gave, with all that is known of each."""

from collections.abc import Callable

import attrs
import numpy as np

import hybrid_core as hc

from ._box_cox import Transform
from ._readings import Indices, Mask, Readings
from ._repeats import without_shared_errors

_MOST_NAMED = 10  # rows in one message


@attrs.frozen(eq=False, kw_only=True)
class Sample:
    """Readings row by row, in their own units.

    Attributes
    ----------
    points, values : ndarray
        Where each was taken, and what was read.
    std : ndarray or None
        The standard deviation of each one's noise, up to a common factor.
    errors : ndarray
        A further standard deviation that is known; 0 if none is.
    covariates : ndarray
        A row for each, perhaps empty.
    censored : ndarray
        -1 where the truth lies below the value, 1 where it lies above, and otherwise 0.
    rows : ndarray of int
        The index by which the caller knows each.
    groups : ndarray of int, or None
        The number of each one's group.
    """

    points: hc.Array
    values: hc.Array
    std: hc.Array | None
    errors: hc.Array
    covariates: hc.Array
    censored: hc.Array
    rows: Indices
    groups: Indices | None = None

    def __len__(self) -> int:
        return len(self.values)

    def without(self, rows: Mask) -> "Sample":
        columns = attrs.asdict(self, recurse=False)
        return attrs.evolve(self, **{k: x[~rows] for k, x in columns.items() if x is not None})

    @property
    def guesses(self) -> hc.Array:
        """The values, with each limit moved some way to the side where the truth lies."""
        moved = self.values + self.censored * self.values.std() / 2
        return np.where(self.values > 0, np.maximum(moved, self.values / 2), moved)

    def relative_noise(self, transform: Transform) -> hc.Array:
        """`std` after the transform."""
        return np.ones(len(self)) if self.std is None else self.std * transform.slope(self.guesses)

    def known_variance(self, transform: Transform) -> hc.Array:
        """The square of `errors` after the transform."""
        return (self.errors * transform.slope(self.guesses)) ** 2

    def readings(self, transform: Transform, careful: bool = True) -> Readings:
        """Transformed and merged. If `careful`, repeats that agree too well count as one."""
        values, std = transform(self.guesses), self.relative_noise(transform)
        known, apart = self.known_variance(transform), self.censored != 0
        merged = Readings.merge(
            self.points, values, std, known, self.covariates, apart, self.groups
        )
        return without_shared_errors(merged, values) if careful else merged

    def named(self, rows: Mask, where: Callable[[int], str]) -> str:
        """Some of `rows` with their values, for a message."""
        pairs = list(zip(self.rows[rows].tolist(), self.values[rows], strict=True))
        text = "; ".join(f"{where(row)} ({value:g})" for row, value in pairs[:_MOST_NAMED])
        return text + f"; and {len(pairs) - _MOST_NAMED} more" * (len(pairs) > _MOST_NAMED)
