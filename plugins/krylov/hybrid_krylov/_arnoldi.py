"""Hybrid GMRES (Calvetti, Morigi, Reichel and Sgallari 2000; Gazzola, Novati and Russo 2015)."""

import attrs

import hybrid_core as hc

from ._gengk import as_memory_limit
from ._subspace import SubspaceRun


@attrs.frozen(kw_only=True)
class Arnoldi(hc.Bidiagonalizer):
    """The Krylov subspace of W A Q and the whitened data, times Q. It needs no product with A'.

    So A must be square, and the data must look like the unknowns, as a blurred picture does. The
    subspace need not come near the optimum before it fills the whole space, and the run does not
    know how far off it is. Only if the subspace ends early is A' used, to go on from there.

    Parameters
    ----------
    memory_limit : float, optional
        As for `GKS`.
    """

    memory_limit: float | None = attrs.field(default=None, converter=as_memory_limit)

    def start(self, problem: hc.Problem) -> hc.Bidiagonalization:
        """Return a new run on `problem`."""
        if problem.shape[0] != problem.shape[1]:
            raise hc.InputError(
                f"The bidiagonalizer arnoldi needs as many data as unknowns, but there are "
                f"{problem.shape[0]} and {problem.shape[1]}. Use gen-gk or gks."
            )
        return _Run(problem, self.memory_limit)


class _Run(SubspaceRun):
    method = "arnoldi"

    def direction(self) -> hc.Array:
        return self.newest_residual()
