"""Products in the space of the whitened data, whose covariance is I + W A P A' W'."""

from typing import cast

import attrs
import numpy as np

import hybrid_core as hc

from ._blocks import pieces, unit_vectors


@attrs.frozen(eq=False)
class DataSpace:
    """Block products of a problem whose prior covariance is P = `weight` times Q."""

    problem: hc.Problem
    weight: float = 1.0

    def __attrs_post_init__(self) -> None:
        if self.problem.bounds is not None:
            raise hc.InputError("Learning and trends are Gaussian, so they cannot take bounds.")
        if not isinstance(self.problem.forward, hc.ForwardModel):
            raise hc.InputError(
                "Learning and trends need a linear model, and forward is nonlinear. Learn by "
                "infer(..., learn=True); or solve, and use them on result.linearized."
            )

    @property
    def model(self) -> hc.ForwardModel:
        """A."""
        return cast("hc.ForwardModel", self.problem.forward)

    def forward(self, block: hc.Array) -> hc.Array:
        """W A times `block`."""
        return self.problem.whiten(self.model.apply_block(block))

    def adjoint(self, block: hc.Array) -> hc.Array:
        """A' W' times `block`."""
        return self.model.adjoint_block(self.problem.whiten_adjoint(block))

    def prior(self, block: hc.Array) -> hc.Array:
        """P times `block`."""
        return self.weight * self.problem.prior.apply_block(block)

    def field(self, block: hc.Array) -> hc.Array:
        """P A' W' times `block`: the field that these weights on the data stand for."""
        return self.prior(self.adjoint(block))

    def signal(self, block: hc.Array | None = None) -> hc.Array:
        """H = W A P A' W' times `block`, or H itself."""
        m = self.problem.shape[0]
        image = np.empty((m, m if block is None else block.shape[1]), order="F")
        for part in pieces(image.shape[1], max(self.problem.shape)):
            columns = unit_vectors(m, part) if block is None else block[:, part]
            image[:, part] = self.forward(self.field(columns))
        return hc.as_array(image, "A product with forward and prior")

    def departure(self) -> hc.Array:
        """W (d - A mean), as one column."""
        problem = self.problem
        return problem.whiten(problem.data - self.model.apply(np.array(problem.mean)))[:, None]
