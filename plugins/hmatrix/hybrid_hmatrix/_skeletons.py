"""Nested bases by interpolative decomposition (Cheng, Gimbutas, Martinsson and Rokhlin 2005)."""

import attrs
import numpy as np
from scipy.linalg import lapack

import hybrid_core as hc

from ._entries import Entries
from ._tree import Indices

_ROUNDING = 4e-16


@attrs.frozen(eq=False)
class Skeleton:
    """The few points of a cluster from which its far field can be interpolated.

    With the candidates being a leaf's points, or else the skeletons of the two children,
    ``K(far, candidates) = K(far, points) @ transfer`` to within the tolerance.

    Attributes
    ----------
    points : ndarray
        The chosen candidates.
    weights : ndarray
        How many of the cluster's points each stands for: the factor on its squared error.
    transfer : ndarray
        Of shape (points, candidates).
    """

    points: Indices
    weights: hc.Array
    transfer: hc.Array


def skeletonize(
    entries: Entries,
    candidates: tuple[Indices, hc.Array],
    far: tuple[Indices, hc.Array],
    tolerance: float,
) -> Skeleton:
    """Choose among weighted `candidates`, by pivoted QR of their covariances with `far` points."""
    (points, weights), (others, other_weights) = candidates, far
    if len(points) == 0 or len(others) == 0:
        return Skeleton(points[:0], weights[:0], np.zeros((0, len(points))))
    block = entries(points, others) / entries.unit
    # The error is measured against the rows of Q, less the constant that a long length adds.
    variation = (block - entries.constant / entries.unit) ** 2 @ other_weights
    variation += ((entries.variances[points] - entries.constant) / entries.unit) ** 2
    root = np.sqrt(weights)
    block *= np.sqrt(other_weights)
    block *= root[:, None]
    allowed = max(tolerance**2 * (weights @ variation), _ROUNDING**2 * np.vdot(block, block))

    r = block.T
    if len(others) > len(points):  # plain QR is much the faster, and leaves a square to pivot
        r = lapack.dgeqrt(min(16, len(points)), r, overwrite_a=True)[0]
        r = np.triu(r[: len(points)])
    r, pivots = lapack.dgeqp3(r, lwork=34 * (len(points) + 1), overwrite_a=True)[:2]
    r, pivots = np.triu(r[: len(points)]), pivots - 1
    left_out = np.cumsum(np.einsum("ij,ij->i", r, r)[::-1])
    rank = np.count_nonzero(left_out > allowed)

    chosen, rest = pivots[:rank], pivots[rank:]
    transfer = np.zeros((rank, len(points)))
    transfer[np.arange(rank), chosen] = 1.0
    if rank and len(rest):
        weighted = lapack.dtrtrs(r[:rank, :rank], r[:rank, rank:])[0]
        transfer[:, rest] = weighted * root[chosen, None] / root[rest]
    return Skeleton(points[chosen], transfer**2 @ weights, transfer)
