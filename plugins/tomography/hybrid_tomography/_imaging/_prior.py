"""The kernels that the ground may have, and the prior of all the unknowns."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

import hybrid_core as hc

# The smoothness, and the length across and down in units of the median ray. Rays see structure at
# that scale and below. The prior is a sum of these, so it can lie anywhere between them.
_ISOTROPIC = [(0.5, 0.5, 0.5), (2.5, 0.3, 0.3)]
_LAYERED = [(0.5, 8.0, 0.5), (1.5, 1.5, 0.2)]


def candidates(
    kernel: hc.Kernel | Callable[[float, float], hc.Kernel], size: float, ndim: int, is_map: bool
) -> list[hc.Kernel]:
    """The distinct kernels that `kernel` makes for rays of length `size`, isotropic first."""
    if isinstance(kernel, hc.Kernel):
        return [kernel]
    found: list[hc.Kernel] = []
    for nu, across, down in _ISOTROPIC if is_map else _ISOTROPIC + _LAYERED:
        lengths = [share * size for share in [*[across] * (ndim - 1), down]]
        made = kernel(nu, lengths[0] if across == down else tuple(lengths))  # type: ignore[arg-type]
        if repr(made) not in map(repr, found):
            found.append(made)
    return found


def projected(prior: hc.Covariance, projection: hc.ForwardModel | None) -> hc.Covariance:
    return prior if projection is None else hc.TransformedCovariance(prior, projection)


@attrs.frozen(eq=False)
class JointPrior(hc.Covariance):
    """The cells have the projected `field` plus `trends`, and the corrections are independent."""

    field: hc.Covariance
    projection: hc.ForwardModel | None = attrs.field(repr=False)
    trends: hc.Array = attrs.field(repr=False)
    variances: hc.Array = attrs.field(repr=False)

    @property
    def size(self) -> int:
        return self.field.size + self.variances.size

    @property
    def accuracy(self) -> float:
        return self.field.accuracy

    @cached_property
    def _cells(self) -> hc.Covariance:
        return projected(self.field, self.projection)

    def apply(self, x: hc.Array) -> hc.Array:
        cells, rest = x[: self.field.size], x[self.field.size :]
        field = np.ravel(self._cells.apply(cells)) + self.trends @ (cells @ self.trends)
        return np.concatenate([field, self.variances * rest])

    def apply_block(self, block: hc.Array) -> hc.Array:
        cells, rest = block[: self.field.size], block[self.field.size :]
        field = self._cells.apply_block(cells) + self.trends @ (self.trends.T @ cells)
        return np.vstack([field, self.variances[:, None] * rest])

    def diagonal(self) -> hc.Array:
        """The variances before the projection, which are only a little too large."""
        return np.append(self.field.diagonal() + np.sum(self.trends**2, axis=1), self.variances)

    def sample(self, count: int = 1, rng: np.random.Generator | int | None = None) -> hc.Array:
        rng = np.random.default_rng(rng)
        levels = rng.standard_normal((count, self.trends.shape[1])) @ self.trends.T
        rest = np.sqrt(self.variances) * rng.standard_normal((count, self.variances.size))
        return np.hstack([self._cells.sample(count, rng) + levels, rest])
