"""Models and priors for images whose last axis is colour."""

import attrs
import numpy as np

import hybrid_core as hc


@attrs.frozen
class EachChannel(hc.ForwardModel):
    """A kron I: one model, applied to each channel."""

    model: hc.ForwardModel
    channels: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.model.shape[0] * self.channels, self.model.shape[1] * self.channels

    def apply(self, s: hc.Array) -> hc.Array:
        return self.model.apply_block(s.reshape(-1, self.channels)).ravel()

    def adjoint(self, r: hc.Array) -> hc.Array:
        return self.model.adjoint_block(r.reshape(-1, self.channels)).ravel()


@attrs.frozen(eq=False)
class ImagePrior(hc.Covariance):
    """(D K D) kron C: K is `spatial`, D holds the `spread` of each cell, and C is `colour`."""

    spatial: hc.Covariance
    spread: hc.Array = attrs.field(repr=False)
    colour: hc.Array = attrs.field(repr=False)

    @property
    def size(self) -> int:
        return self.spatial.size * len(self.colour)

    @property
    def accuracy(self) -> float:
        return self.spatial.accuracy

    def apply(self, x: hc.Array) -> hc.Array:
        channels = (self.colour @ x.reshape(-1, len(self.colour)).T) * self.spread
        return np.column_stack([self.spread * self.spatial.apply(c) for c in channels]).ravel()

    def diagonal(self) -> hc.Array:
        return np.kron(self.spread**2 * self.spatial.diagonal(), np.diagonal(self.colour))
