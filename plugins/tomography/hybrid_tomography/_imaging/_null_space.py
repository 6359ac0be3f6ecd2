"""Keep the null space of straight rays between boreholes out of the prior of bent ones.

A straight ray between two boreholes crosses every column between them, so it sees the mean of those
columns' slownesses and not how that is shared out. Bent rays see the shares faintly. That lets a
fit explain any small error by a false fast channel between the boreholes. So the shares are not
fitted: they are held at what the prior expects of them, given the rest of the ground.
"""

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc
from hybrid_rays import StraightRays

from .._geometry._layout import Rays
from .._geometry._plan import Plan

_ONE_HOLE = 0.1  # of the survey's width: stations that are nearer than this, seen from above
_MOST_HOLES = 8
# The variance of a rough set of means over that of a tilt, and of a tilt over a level.
_STIFF = 1e-4


@attrs.frozen(eq=False)
class ColumnProjection(hc.ForwardModel):
    """The projection that gives a grid's columns the smoothest means that look the same.

    They are seen by the panels between pairs of boreholes.

    Attributes
    ----------
    shares : ndarray
        The weight of each cell in its column's mean, of shape (columns, cells in a column).
    panels, spread : ndarray
        ``panels @ means`` is what each panel sees, and ``spread @ panels @ means`` is the smoothest
        set of means in which they see the same.
    """

    shares: hc.Array
    panels: hc.Array
    spread: hc.Array

    @classmethod
    def of(cls, plan: Plan, rays: Rays) -> "ColumnProjection | None":
        """Those of a survey, or None unless its stations lie in a few boreholes."""
        grid = plan.grid
        places, numbers = np.unique(
            plan.ends(rays)[..., :-1].reshape(-1, grid.ndim - 1), axis=0, return_inverse=True
        )
        width, hole = np.ptp(places, axis=0).max(), np.full(len(places), -1)
        for number in range(_MOST_HOLES):
            if (free := hole < 0).any():
                near = np.linalg.norm(places - places[free][0], axis=-1) <= _ONE_HOLE * width
                hole[free & near] = number
        if plan.is_map or (hole < 0).any() or not width or plan.share_along_surface(rays) > 0.5:
            return None
        _, panel = np.unique(
            np.sort(hole[numbers].reshape(2, -1), axis=0), axis=1, return_inverse=True
        )
        paths = StraightRays(grid, *plan.ends(rays)).matrix
        member = scipy.sparse.csr_array((np.ones(panel.size), (panel, np.arange(panel.size))))
        coverage = (member @ paths).toarray().reshape(member.shape[0], -1, grid.shape[-1])
        panels, shares = coverage.sum(axis=2), coverage.sum(axis=0)
        panels /= panels.sum(axis=1, keepdims=True)
        shares += ~shares.any(axis=1, keepdims=True)
        centres = grid.points[:: grid.shape[-1], :-1] / width
        centres -= centres.mean(axis=0)
        # A polynomial kernel, which spares a matrix of the columns squared.
        products = [centres[:, 0] * centres[:, -1] * (grid.ndim == 3)]
        shapes = np.column_stack([np.full(len(centres), _STIFF**-0.5), centres, *products])
        spread = shapes @ (panels @ shapes).T + _STIFF * panels.T * len(centres)
        return cls(
            shares / shares.sum(axis=1, keepdims=True),
            panels,
            spread @ np.linalg.pinv(panels @ spread),
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.shares.size, self.shares.size

    def apply(self, s: hc.Array) -> hc.Array:
        return self.apply_block(s[:, None])[:, 0]

    def adjoint(self, r: hc.Array) -> hc.Array:
        return self.adjoint_block(r[:, None])[:, 0]

    def apply_block(self, block: hc.Array) -> hc.Array:
        fields = block.reshape(*self.shares.shape, -1)
        means = np.einsum("ij,ijk->ik", self.shares, fields)
        unseen = means - self.spread @ (self.panels @ means)
        return np.reshape(fields - unseen[:, None], block.shape)

    def adjoint_block(self, block: hc.Array) -> hc.Array:
        fields = block.reshape(*self.shares.shape, -1)
        sums = fields.sum(axis=1)
        unseen = sums - self.panels.T @ (self.spread.T @ sums)
        return np.reshape(fields - self.shares[..., None] * unseen[:, None], block.shape)
