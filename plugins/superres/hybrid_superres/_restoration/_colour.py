"""Split colour into mixtures of the channels that can be solved one by one."""

import numpy as np
import scipy.ndimage as ndi

import hybrid_core as hc

_NO_COLOUR = 1e-9  # of the main mixture's contrast: a mixture below it is rounding
_LAPLACE_GAIN = 20  # of the variance of white noise
_FAINT = 0.12  # of its fine detail: a mixture below it holds about 1% of what there is to gain


def colour_axes(picture: hc.Array) -> hc.Array:
    """Return orthogonal mixtures of the channels, as rows, whose detail is uncorrelated.

    The first has the most detail, and is near to the channels' mean in most scenes.
    """
    channels = picture.shape[-1]
    steps = np.concatenate([np.diff(picture, axis=i).reshape(-1, channels) for i in (-3, -2)])
    axes = np.linalg.eigh(steps.T @ steps)[1].T[::-1] / np.sqrt(channels)
    return np.where(axes.sum(axis=1, keepdims=True) < 0, -axes, axes)


def mixed(pictures: hc.Array, axes: hc.Array) -> hc.Array:
    """The mixtures of `pictures`, whose channels come last, along a new first axis."""
    return np.tensordot(axes, pictures, (1, -1))


def unmixed(mixtures: list[hc.Array], axes: hc.Array) -> hc.Array:
    """The picture, with its channels last, that has these `mixtures`."""
    return np.stack(mixtures, axis=-1) @ np.linalg.inv(axes).T


def varied(mixtures: hc.Array) -> list[int]:
    """The mixtures that are worth a solve: the first, and any other that is not even."""
    least = _NO_COLOUR * mixtures[0].std()
    return [i for i, each in enumerate(mixtures) if not i or each.std() > least]


def detailed(mixtures: hc.Array, noise: float) -> list[int]:
    """Those of the `varied` mixtures of a frame whose fine detail counts beside the first one's."""
    fine = [ndi.laplace(each).var() - _LAPLACE_GAIN * noise**2 for each in mixtures]
    return [i for i in varied(mixtures) if not i or fine[i] >= _FAINT**2 * max(fine[0], 0.0)]
