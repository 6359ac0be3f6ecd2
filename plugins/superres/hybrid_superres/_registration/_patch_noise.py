"""The noise of each frame in each patch, from the residuals of a joint fit.

The image is what the anchor frame shows. Another frame shows it too, but for an error that may be
larger in some patches: where something moves, or the match is poor. Aliasing is no such error,
since one finer image explains it.
"""

import math

import numpy as np
import scipy.ndimage as ndi

import hybrid_core as hc

from .._models._light import Mask
from .._models._motion import relative_to, resampled
from .._restoration._windows import slopes
from ._joint_fit import FINE, Fusion, Sampling

_ROUNDS = 3
_PATCH = 1.5  # pixels, as the width of a Gaussian
# Errors that neighbours share do not average out, so the variance is mostly that of the residuals
# after a blur of one pixel, over the share of white noise's variance which that blur keeps.
_COARSE, _KEPT = 0.75, 0.08
# A patch counts in full up to this many times the usual variance. That is this quantile of all, and
# what a slip of so many pixels leaves, since no match and no fit is exact.
_USUAL, _QUIET, _SLIP = 3.0, 0.2, 0.06
_MOST_GRAINS = 3  # the usual noise is at most so many times the anchor's own finest detail
_FLATTEST = 0.01  # of the mean variance; a sky that is burnt out has no noise to show


def patch_weights(
    mixtures: hc.Array, maps: hc.Array, known: Mask, clipped: Mask, anchor: int
) -> tuple[hc.Array, Fusion]:
    """Return a weight for each pixel that is `known`, and the fusion of the first mixture.

    It falls as the square of the variance, because the frames' errors are alike too: many frames
    that agree on a background must not outvote the anchor.
    """
    sampling, first = Sampling(known.shape[1:], maps), mixtures[0]
    seen = sampling.inside & known
    counts = np.array(hc.parallel_map(_patches, seen.astype(float))) + 1e-6
    finest = np.diff(np.diff(first[anchor], axis=0), axis=1) / 2
    most = (_MOST_GRAINS * np.abs(finest).mean()) ** 2 * math.pi / 2 or math.inf
    # A clipped pixel has no say in the fit, and agrees with any that is brighter.
    fitted = ~clipped
    fitted[anchor] = True
    weights, fusions = known.astype(float), dict[int, Fusion]()
    for done in range(_ROUNDS):
        # Colour alone seldom shows a change, so it joins in late.
        for i, each in enumerate(mixtures if done else mixtures[:1]):
            fusions[i] = sampling.fit(each, weights * fitted, fusions.get(i))
        residuals = fusions[0].residuals
        fine, coarse = _variances(residuals * (seen & ~(clipped & (residuals < 0)))) / counts
        excess = (1 - _COARSE) * fine + _COARSE * coarse
        for each in list(fusions.values())[1:]:
            excess = np.maximum(excess, _variances(each.residuals * (seen & fitted))[1] / counts)
        # Where the anchor misfits, the others have outvoted it.
        excess = np.maximum(excess, _in_each(excess[anchor], relative_to(maps, anchor)))
        typical = fine[seen & fitted]
        usual = min(max(np.quantile(typical, _QUIET), _FLATTEST * typical.mean()), most)
        usual = usual + _SLIP**2 * _in_each(_squared_slopes(fusions[0].image), maps)
        weights = known / np.maximum(excess / (_USUAL * usual + 1e-300), 1) ** 2
        weights[anchor] = known[anchor]
    return weights, fusions[0]


def _in_each(values: hc.Array, maps: hc.Array) -> hc.Array:
    return np.array(hc.parallel_map(lambda one: resampled(values, one, 0), maps))


def _squared_slopes(image: hc.Array) -> hc.Array:
    """Those of a fused `image`, in each patch of a frame."""
    squares = (FINE * slopes(image)) ** 2
    return _patches(squares.reshape(len(image) // FINE, FINE, -1, FINE).mean(axis=(1, 3)))


def _variances(residuals: hc.Array) -> hc.Array:
    def both(frame: hc.Array) -> list[hc.Array]:
        return [_patches(frame**2), _patches(ndi.gaussian_filter(frame, 1.0) ** 2) / _KEPT]

    return np.stack(hc.parallel_map(both, residuals), axis=1)


def _patches(values: hc.Array) -> hc.Array:
    return np.asarray(ndi.gaussian_filter(values, _PATCH, truncate=3.0))
