"""Find photon noise by the photon transfer curve: how the noise's variance grows with the light."""

import numpy as np
import scipy.ndimage as ndi

import hybrid_core as hc

from .._models._light import Mask
from .._restoration._windows import slopes
from ._whittle import filtered

_SAMPLED, _FEWEST = 50_000, 500  # pixels
_RANGE = 9.0  # of the logarithm of the floor, about that of the mean
_CLEAR = 0.05  # a gain in log likelihood for each pixel; few photographs with even noise reach it


def dark_level(picture: hc.Array, known: Mask, taps: hc.Array) -> float | None:
    """The value at which the variance would fall to 0, or None unless it clearly grows with light.

    That is a little below the camera's offset, by the noise of reading. `taps` leave only noise,
    and some of the sharpest edges, so the light must explain more of it than the slope does.
    """
    middle = tuple(
        slice(k // 2, n - k // 2) for n, k in zip(picture.shape, taps.shape, strict=True)
    )
    rows = np.flatnonzero(filtered((~known).astype(float), taps**2) <= 1e-4 * np.sum(taps**2))
    rows = rows[:: 1 + rows.size // _SAMPLED]
    smooth = ndi.gaussian_filter(picture, 1.0)
    level, steep = (x[middle].ravel()[rows] for x in (smooth, slopes(smooth)))
    squares = filtered(picture, taps)[rows] ** 2
    if rows.size < _FEWEST or not (squares.any() and np.ptp(level)):
        return None
    darkest = np.quantile(level, 0.01)
    by_light, floor = _regressed(squares, np.maximum(level - darkest, 0))
    clear = by_light > max(_CLEAR, _regressed(squares, steep**2)[0])
    return float(darkest - floor) if clear else None


def _regressed(squares: hc.Array, cause: hc.Array) -> tuple[float, float]:
    """For a variance in proportion to `cause` + floor: its gain in log likelihood over an even one,
    and the likeliest floor.
    """
    from scipy.optimize import minimize_scalar

    def loss(log_floor: float) -> float:
        variances = cause + (cause.mean() or 1.0) * np.exp(log_floor)
        return float(
            np.log(np.mean(squares / variances) / squares.mean()) + np.log(variances).mean()
        )

    found = minimize_scalar(loss, bounds=(-_RANGE, _RANGE), method="bounded")
    return -found.fun / 2, cause.mean() * np.exp(found.x)
