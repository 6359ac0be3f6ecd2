"""The prior on an image's fine detail, shaped by a quick first fit."""

from typing import Any

import attrs
import numpy as np
import scipy.ndimage as ndi

import hybrid_core as hc

# The shape of the variance at edges. All of these are empirical.
_SMOOTHING = 6  # a frame's pixel over the width that keeps the pilot's noise out of its slopes
_BEND_DIVISOR = 4  # bends count a quarter as much as slopes, both being taken per pixel
_FLOOR = 0.05  # of the mean; it leaves room for faint detail
_CAP = 10  # times the mean; it bounds the norm of Q, and so the steps
_POWER = 0.85  # below 1, since the pilot's edges are themselves uncertain


@attrs.frozen(eq=False)
class Modulated(hc.Covariance):
    """D K D: the covariance `base`, scaled by a `spread` for each cell."""

    base: hc.Covariance
    spread: hc.Array = attrs.field(repr=False)

    @property
    def size(self) -> int:
        return self.base.size

    @property
    def accuracy(self) -> float:
        return self.base.accuracy

    def apply(self, x: hc.Array) -> hc.Array:
        return self.spread * self.base.apply(self.spread * x)

    def diagonal(self) -> hc.Array:
        return self.spread**2 * self.base.diagonal()


def edge_spread(pilots: list[hc.Array], factor: int) -> hc.Array:
    """Return a standard deviation for each cell: high at slopes and bends, with an RMS of 1."""
    width = factor / _SMOOTHING
    energy: Any = 0.0
    for image in pilots:
        smooth = ndi.gaussian_filter(image, width, mode="nearest")
        energy += np.hypot(*np.gradient(smooth, 1 / factor)) ** 2
        energy += (factor**2 / _BEND_DIVISOR * ndi.laplace(smooth)) ** 2
    energy = ndi.gaussian_filter(energy, width).ravel()
    variance = np.minimum(energy / (energy.mean() or 1) + _FLOOR, _CAP) ** _POWER
    return np.sqrt(variance / variance.mean())


def colour_axes(frame: hc.Array) -> hc.Array:
    """Return orthogonal mixtures of the channels, as rows, whose detail is uncorrelated.

    The first has the most detail, and is near to the channels' mean in most scenes.
    """
    steps = np.concatenate([np.diff(frame, axis=i).reshape(-1, frame.shape[2]) for i in (0, 1)])
    axes = np.linalg.eigh(steps.T @ steps)[1].T[::-1] / np.sqrt(frame.shape[2])
    return np.where(axes.sum(axis=1, keepdims=True) < 0, -axes, axes)
