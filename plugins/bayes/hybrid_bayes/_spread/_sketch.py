"""What the spread needs of H = W A Q A' W', found once for every scale of the prior and noise."""

from functools import cached_property
from typing import Self

import attrs
import numpy as np
import scipy.linalg

import hybrid_core as hc

from .._blocks import pieces, unit_vectors
from .._dataspace import DataSpace

MOST_VALUES = 2**25  # in a basis or its fields: 256 MiB
# Up to so many fields, combining stored ones is quicker than a product with A' and Q for each.
_MOST_STORED = 1000


@attrs.frozen(eq=False)
class Sketch:
    """H on an orthonormal `basis` U of the data, where None stands for the identity.

    Attributes
    ----------
    image : ndarray
        H U.
    fields : ndarray or None
        Q A' W' U, if it is worth keeping.
    complete : bool
        Whether H is 0 outside the basis.
    """

    basis: hc.Array | None
    image: hc.Array
    fields: hc.Array | None
    complete: bool

    @classmethod
    def of(cls, space: DataSpace, span: hc.Array | None = None, complete: bool = True) -> Self:
        """On all the data, or on the columns of `span`, which is overwritten."""
        m, n = space.problem.shape
        basis = (
            span if span is None else scipy.linalg.qr(span, mode="economic", overwrite_a=True)[0]
        )
        count = m if basis is None else basis.shape[1]
        image = np.empty((m, count), order="F")
        fields = np.empty((n, count), order="F") if is_stored(n, count) else None
        for part in pieces(count, max(m, n)):
            some = space.field(unit_vectors(m, part) if basis is None else basis[:, part])
            image[:, part] = space.forward(some)
            if fields is not None:
                fields[:, part] = some
        image = hc.as_array(image, "A product with forward and prior")
        return cls(basis, image, fields, complete or count == m)

    @property
    def size(self) -> int:
        return int(self.image.shape[1])

    @cached_property
    def small(self) -> hc.Array:
        """U' H U."""
        return self.along(self.image)

    def along(self, data: hc.Array) -> hc.Array:
        """U' times `data`."""
        return data if self.basis is None else self.basis.T @ data

    def whitening(self, weight: float) -> hc.Array:
        """A square T for which T' (I + `weight` U' H U) T = I."""
        matrix = weight * self.small
        matrix[np.diag_indices_from(matrix)] += 1
        if self.basis is None:
            try:
                factor = scipy.linalg.cholesky(matrix, overwrite_a=True, check_finite=False)
                return np.asarray(scipy.linalg.lapack.dtrtri(factor, overwrite_c=True)[0])
            except np.linalg.LinAlgError:  # the prior's own errors outweigh the noise
                matrix = weight * self.small + np.eye(self.size)
        values, vectors = np.linalg.eigh(matrix)
        return np.asarray(vectors / np.sqrt(np.maximum(values, 1.0)))


def is_stored(unknowns: int, count: int) -> bool:
    """Whether a sketch keeps its `count` fields."""
    return count <= _MOST_STORED and unknowns * count <= MOST_VALUES
