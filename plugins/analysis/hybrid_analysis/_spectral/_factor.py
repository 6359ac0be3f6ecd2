"""The dense square root of a prior, and the refusal of problems too large for it."""

import numpy as np
import scipy.linalg

import hybrid_core as hc

_COPIES = 6  # arrays of the largest size that are alive at once, LAPACK's workspace included


def refuse_large(shape: tuple[int, int], max_size: int) -> None:
    """Raise, before anything is allocated, if A or Q is too large to factor."""
    m, n = shape
    entries = max(m, n) * n
    needed = 8 * _COPIES * entries
    if entries > max_size**2:
        limit, remedy = f"{max_size:,} x {max_size:,}", ", or raise max_size"
    elif needed > hc.usable_memory():
        limit, remedy = f"the {hc.usable_memory() / 2**30:.1f} GiB of memory here", ""
    else:
        return
    raise hc.InputError(
        f"A problem with {m:,} data and {n:,} unknowns is too large for the GSVD: it would factor "
        f"a dense {max(m, n):,} x {n:,} matrix in about {needed / 2**30:,.1f} GiB, and the limit "
        f"is {limit}. Analyse it on a coarser grid{remedy}. hybrid_core.solve needs no factors."
    )


def square_root(prior: hc.Covariance) -> tuple[hc.Array, hc.Array]:
    """Return C and D, each of shape (n, rank), with C C' = Q and D' C = I."""
    q = hc.as_array(prior.apply_block(np.eye(prior.size)), "The prior's matrix")
    # Factoring the correlations keeps unknowns whose variances differ by many orders.
    scale = np.sqrt(np.abs(np.diagonal(q)))[:, None]
    scale[scale == 0] = scale.max() or 1.0
    q = q / scale / scale.T
    tolerance = max(1e-6, 10 * prior.accuracy)
    if np.linalg.norm(q - q.T) > 100 * tolerance * np.linalg.norm(q):
        raise hc.InputError("prior is not symmetric. Give the covariance itself, not a factor.")
    if np.count_nonzero(q) == np.count_nonzero(np.diagonal(q)):
        values, vectors = np.diagonal(q), np.eye(len(q))
    else:
        values, vectors = scipy.linalg.eigh((q + q.T) / 2, overwrite_a=True, driver="evd")
    if values.min() < -tolerance * values.max():
        raise hc.InputError(
            f"prior is not positive semi-definite: its correlation matrix has eigenvalues from "
            f"{values.min():.3g} to {values.max():.3g}. Check the kernel."
        )
    kept = values > np.finfo(float).eps * values.max()
    vectors, roots = vectors[:, kept], np.sqrt(values[kept])
    return scale * vectors * roots, vectors / scale / roots
