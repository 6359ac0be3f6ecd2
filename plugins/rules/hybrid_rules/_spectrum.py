"""The spectrum of the whole problem, as far as a few runs reveal it.

Let M be the whitened A Q A'. A run from the vector b gives a Gauss-Radau rule for b' f(M) b
(Golub and Meurant 2010): its nodes are the squared singular values of B_k, and 0. From the data
this gives the misfit at any lambda, and from random signs the trace of f(M) (Hutchinson 1990).
What the run has not resolved is lumped at the node 0, where it looks like noise. So too few steps
suggest too large a lambda, never a false minimum far below.
"""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np
import scipy.linalg

import hybrid_core as hc

# After so many steps B B' is factored in place of B, at a fraction of the cost, if its least
# eigenvalue is far enough above the rounding of its largest.
_LONG, _RESOLVED = 100, 1e-13
_TINY = 1e-30  # stands in for a singular value of 0 in a divisor; every filter removes that term


@attrs.frozen(eq=False)
class Spectrum:
    """Eigenvalues of M, over the largest, with what lies at each.

    Attributes
    ----------
    largest : float
        The largest singular value.
    data_nodes, energy : ndarray
        Eigenvalues, the last being 0, and the share of the squared data at each.
    probe_nodes, counts : ndarray
        Eigenvalues, and how many of the m lie at each.
    components : ndarray
        Column i is the part of the unregularized coefficients z that belongs to data node i.
    """

    largest: float
    data_nodes: hc.Array
    energy: hc.Array
    probe_nodes: hc.Array
    counts: hc.Array
    components: hc.Array

    @classmethod
    def estimate(cls, data: hc.Bidiagonal, probes: Sequence[hc.Bidiagonal]) -> Self:
        sigma, first, right = _factor(data)
        sigmas, firsts, _ = zip(*map(_factor, probes), strict=True)
        largest = max(values[0] for values in (sigma, *sigmas))
        return cls(
            largest,
            data_nodes=(sigma / largest) ** 2,
            energy=first**2,
            probe_nodes=(np.concatenate(sigmas) / largest) ** 2,
            counts=np.concatenate(firsts) ** 2 * data.data_count / len(probes),
            components=right.T * (first[:-1] / np.maximum(sigma[:-1] / largest, _TINY)),
        )


def _factor(small: hc.Bidiagonal) -> tuple[hc.Array, hc.Array, hc.Array]:
    """B's singular values and a 0, the first entry of each left vector, and the right vectors."""
    if small.steps == 0:
        return np.zeros(1), np.ones(1), np.zeros((0, 0))
    if small.steps >= _LONG:
        alphas, betas = small.alphas[:-1] / small.scale, small.betas[1:] / small.scale
        diagonal = np.append(alphas**2, 0.0) + np.append(0.0, betas**2)
        squares, left = scipy.linalg.eigh_tridiagonal(diagonal, alphas * betas)
        if squares[1] > _RESOLVED:
            sigma, left = np.sqrt(squares[:0:-1]), left[:, ::-1]
            right = (alphas[:, None] * left[:-1, :-1] + betas[:, None] * left[1:, :-1]) / sigma
            return np.append(small.scale * sigma, 0.0), left[0], right.T
    try:
        left, sigma, right = scipy.linalg.svd(small.dense())
    except np.linalg.LinAlgError:  # the quick driver fails on rare, clustered spectra
        left, sigma, right = scipy.linalg.svd(small.dense(), lapack_driver="gesvd")
    return np.append(sigma, 0.0), left[0], right
