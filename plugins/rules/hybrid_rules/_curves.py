"""Functions of lambda for the whole problem, on the one grid that the default rule chooses from."""

from typing import Self

import attrs
import numpy as np

import hybrid_core as hc

from ._spectrum import Spectrum

# Candidate cutoffs over the largest singular value. A step of 12% changes no error by 1%.
CUTOFFS = np.logspace(-8, 3, 221)
_SHIFTS = CUTOFFS**2


@attrs.frozen(eq=False)
class Curves:
    """One value for each of `CUTOFFS`. H is the influence matrix, and f are its filter factors.

    The band of a cutoff is the components near it, with the weights 4 f (1 - f). They are what a
    slightly smaller lambda would add to the solution.

    Attributes
    ----------
    count : int
        m, the number of data.
    misfit : ndarray
        The squared misfit over the squared data.
    freedom, trace_squared : ndarray
        The traces of I - H and of H^2.
    residual_count : ndarray
        How many equal components the residual is worth: tr(I - H)^2 / tr((I - H)^2).
    resolved : ndarray
        The trace of H within the subspace. It has no error from probes, but may be far too small.
    band_count, band_data : ndarray
        The number of components in the band, and their share of the squared data.
    band_solution, band_prior : ndarray
        Their squared norm in the unregularized solution, up to a common factor: as the user sees
        it, and in the prior's norm.
    """

    count: int
    misfit: hc.Array
    freedom: hc.Array
    trace_squared: hc.Array
    residual_count: hc.Array
    resolved: hc.Array
    band_count: hc.Array
    band_data: hc.Array
    band_solution: hc.Array
    band_prior: hc.Array
    _filters: hc.Array
    _images: hc.Array

    @classmethod
    def of(cls, spectrum: Spectrum, sketch: hc.Array, count: int) -> Self:
        kept, left = _filters(spectrum.data_nodes)
        probe_kept, probe_left = _filters(spectrum.probe_nodes)
        band, images = (4 * kept * left)[:-1], sketch @ spectrum.components
        return cls(
            count,
            misfit=spectrum.energy @ left**2,
            freedom=spectrum.counts @ probe_left,
            trace_squared=spectrum.counts @ probe_kept**2,
            residual_count=(spectrum.counts @ probe_left) ** 2 / (spectrum.counts @ probe_left**2),
            resolved=kept.sum(axis=0),
            band_count=spectrum.counts @ (4 * probe_kept * probe_left) ** 2,
            band_data=spectrum.energy[:-1] @ band**2,
            band_solution=np.sum((images @ band) ** 2, axis=0),
            band_prior=np.sum(spectrum.components**2, axis=0) @ band**2,
            filters=kept[:-1],
            images=images,
        )

    @property
    def parameters(self) -> hc.Array:
        """The trace of H. Where it is small, the probes can fall short of the subspace's count."""
        return np.maximum(self.count - self.freedom, self.resolved)

    @property
    def variance(self) -> hc.Array:
        """The noise's variance as the misfit suggests it, over the squared data."""
        return self.misfit / self.freedom

    @property
    def gcv(self) -> hc.Array:
        """Generalized cross-validation, over the squared data."""
        return self.count * self.misfit / self.freedom**2

    def distance_from(self, filters: hc.Array) -> hc.Array:
        """How far each solution lies from the one that has these `filters` at the data's nodes."""
        return np.asarray(np.linalg.norm(self._images @ (self._filters - filters[:, None]), axis=0))


def _filters(nodes: hc.Array) -> tuple[hc.Array, hc.Array]:
    """Tikhonov's f and 1 - f, for each node (rows) and cutoff (columns)."""
    total = nodes[:, None] + _SHIFTS
    return nodes[:, None] / total, _SHIFTS / total
