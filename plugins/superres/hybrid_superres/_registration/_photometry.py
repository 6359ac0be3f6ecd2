"""Compare the brightness, the contrast and the sharpness of two frames where they overlap."""

import math

import numpy as np
import scipy.ndimage as ndi

import hybrid_core as hc

from .._models._motion import enlarged, pixel_sources, relative_to, resampled

# These are empirical.
_ENOUGH = 100**2  # pixels; frames with four times as many are reduced
_LEAST_SHARED = 16  # pixels from which it is judged at all
_BRIGHTNESS_BLUR = 2.0  # takes out aliasing, and small errors in the motion
_BLURRED_PER_SAMPLE = 50  # pixels to an independent one after it: 4 pi times its square
_SIGNIFICANT, _LEAST_GAIN = 4, 0.005  # a change must exceed so many standard errors, and this
_REFITS, _FAR = 4, 4.5  # each refit leaves out what lies this many median residuals away


def levels(stack: hc.Array, maps: hc.Array, anchor: int) -> hc.Array:
    """The gains and the offsets against the frame `anchor`: (2, count, channels)."""
    by = max(min(math.isqrt(stack[0, ..., 0].size // _ENOUGH), min(stack.shape[1:3]) // 8), 1)
    rows, columns = (n // by for n in stack.shape[1:3])
    blocks = stack[:, : rows * by, : columns * by].reshape(len(stack), rows, by, columns, by, -1)
    small, maps = blocks.mean(axis=(2, 4)), enlarged(relative_to(maps, anchor), 1 / by)

    def of_frame(k: int) -> list[tuple[float, float]]:
        pairs = zip(small[anchor].T.mT, small[k].T.mT, strict=True)
        return [(1.0, 0.0) if k == anchor else _brightness(*pair, maps[k]) for pair in pairs]

    return np.array(hc.parallel_map(of_frame, range(len(stack)))).transpose(2, 0, 1)


def _brightness(reference: hc.Array, frame: hc.Array, motion: hc.Array) -> tuple[float, float]:
    """Return the gain and offset of `frame`: 1 and 0 unless the overlap shows otherwise.

    Pixels that are NaN have no say.
    """
    shape, points = np.reshape(frame.shape, (2, 1)), pixel_sources(motion, frame.shape)
    inside = (np.abs(points - shape / 2) <= shape / 2 - 0.5).all(axis=0).reshape(frame.shape)
    moved = ndi.map_coordinates(reference, points - 0.5, order=1).reshape(frame.shape)
    pair = np.array([np.ones(frame.shape), moved, frame, ndi.laplace((moved + frame) / 2)])
    if (inside := inside & np.isfinite(pair[3])).sum() < _LEAST_SHARED:
        return 1.0, 0.0
    pair[:, ~inside] = 0
    cover, *sums = ndi.gaussian_filter(pair, _BRIGHTNESS_BLUR, axes=(1, 2))[:, inside]
    a, b, bending = (x / cover for x in sums)
    gain, shared = 1.0, (a, b, bending)
    for _ in range(_REFITS):  # something may have moved in
        off = shared[1] - gain * shared[0]
        off = np.abs(off - np.median(off))
        a, b, bending = (x[off <= _FAR * np.median(off)] for x in shared)
        # The bending takes up a difference in sharpness, which would pass for one in contrast.
        bending = bending - bending.mean()
        rest = [x - x.mean() - bending * (bending @ x) / (bending @ bending or 1) for x in (a, b)]
        if not rest[0].any() or not rest[1].any():
            return 1.0, 0.0
        gain = rest[1].std() / rest[0].std()
    error = np.std(rest[1] - gain * rest[0]) / math.sqrt(max(len(a) / _BLURRED_PER_SAMPLE, 1))
    if abs(gain - 1) < _LEAST_GAIN + _SIGNIFICANT * error / rest[0].std():
        gain = 1.0
    offset = b.mean() - gain * a.mean()
    return float(gain), float(offset) if gain != 1 or abs(offset) > _SIGNIFICANT * error else 0.0


def sharpness(grey: hc.Array, maps: hc.Array, anchor: int) -> hc.Array:
    """Each frame's local contrast over that of the `anchor`, from which `maps` are measured."""

    def contrast(frame: hc.Array) -> hc.Array:
        return np.sqrt(ndi.gaussian_filter((frame - ndi.gaussian_filter(frame, 1.0)) ** 2, 1.0))

    def ratio(k: int) -> float:
        # Busy parts count most, so that glints on flat ones do not pass for sharpness.
        busy = resampled(ours, maps[k], order=1, outside=0.0)
        return float(np.sum(busy * contrast(grey[k])) / np.sum(busy**2)) if busy.any() else 1.0

    ours = contrast(grey[anchor])
    return np.array(hc.parallel_map(ratio, range(len(grey))))
