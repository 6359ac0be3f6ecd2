"""The stationary operator that is nearest to A'A, from a few products with random signs."""

import math

import numpy as np
import scipy.fft

import hybrid_core as hc
from hybrid_native import dot

from .._operators import Operators
from ._inverse import MARGIN
from ._torus import Torus, autocorrelation, middle, separable

_PROBES = 4
# Lags are kept up to an eighth of a side, or this many cells. With more, the estimate is noisier,
# and to underrate A'A at some frequency slows a solve more than to overrate it.
_REACH, _LEAST_REACH = 8, 8
_FAINT = 0.05  # of the usual response to a constant: less cannot be told from none
_MOST_UNSEEN = 0.2
# Blurs and frames have an unevenness of up to 0.2. CT has up to 0.5, from the streaks of its views,
# which cost few steps. Rays between wells have 0.55 or more, and leave cells unseen.
_UNEVEN, _UNEVEN_WITH_GAPS = 0.6, 0.3
_DETERMINED = 1 / 8  # the share of the data or cells at which unevenness is measured


class NormalSymbol:
    """Blackman and Tukey's (1958) estimate of the spectrum of A' r, for white r.

    That spectrum is A'A's, averaged over the grid. A includes the whitening.

    Attributes
    ----------
    lags : ndarray
        Its table of lags.
    coverage : ndarray or None
        A'A times a constant, over its median: how well each cell is seen. It is None if that says
        nothing, as for a model that takes differences.
    """

    def __init__(self, operators: Operators, shape: tuple[int, ...]) -> None:
        rng = np.random.default_rng(0)
        padded = [scipy.fft.next_fast_len(math.ceil(n * (1 + MARGIN)), True) for n in shape]
        taper, power, workers = separable([_tukey(n) for n in shape]), 0.0, hc.get_threads()
        for _ in range(_PROBES):
            field = operators.adjoint(2.0 * rng.integers(0, 2, operators.shape[0]) - 1)
            values = scipy.fft.rfftn(taper * field.reshape(shape), padded, workers=workers)
            power = power + values.real**2 + values.imag**2
        sums = scipy.fft.irfftn(power, padded, workers=workers) / (_PROBES * np.sum(taper**2))
        reach = [max(min(n // 2, _LEAST_REACH), n // _REACH, 1) for n in shape]
        windows = [autocorrelation(np.hanning(n + 2)[1:-1]) for n in reach]
        window = separable([each / each.max() for each in windows])
        self.lags = middle(scipy.fft.fftshift(sums), reach) * window
        seen = np.array(operators.adjoint(operators.forward(np.ones(math.prod(shape)))))
        usual = float(np.median(seen))
        telling = usual > _FAINT * self.lags.max() and seen.min() > -_FAINT * usual
        self.coverage = seen / usual if telling else None

    def obstacle(self, operators: Operators, torus: Torus, prior: hc.Array) -> str | None:
        """Why A'A is too far from stationary for this to precondition it, or None if it is not.

        `prior` is the spectrum of the prior's covariance on `torus`.
        """
        if self.coverage is None:
            return "the forward model hardly sees a constant field"
        unseen = np.mean(self.coverage < _FAINT)
        if unseen > _MOST_UNSEEN:
            return "much of the grid is not seen"
        if self._unevenness(operators, torus, prior) > (_UNEVEN_WITH_GAPS if unseen else _UNEVEN):
            return "the forward model differs from place to place"
        return None

    def _unevenness(self, operators: Operators, torus: Torus, prior: hc.Array) -> float:
        """How far A'A is from stationary where it matters, from 0 to 1.

        Preconditioned on both sides, a stationary A'A would be the filter that lambda applies. This
        is the squared sine of the angle between their products with noise, away from the border.
        """
        signal = np.maximum(torus.spectrum(self.lags), 0.0) * prior
        if not signal.any():
            return 1.0
        share = _DETERMINED * min(operators.data_count / math.prod(torus.shape), 1.0)
        shift = max(float(np.quantile(signal, 1 - share)), 1e-12 * signal.max())
        root = torus.filter(np.sqrt(prior / (signal + shift)))
        kept = torus.filter(signal / (signal + shift))
        taper = separable([_tukey(n) for n in torus.shape]).ravel()
        noise = taper * kept(np.random.default_rng(1).standard_normal(taper.size))
        expected = taper * kept(noise)
        found = taper * root(operators.adjoint(operators.forward(root(noise))))
        return 1 - dot(found, expected) ** 2 / (dot(found, found) * dot(expected, expected) or 1.0)


def _tukey(count: int) -> hc.Array:
    """A taper that falls to 0 over the outer quarters."""
    places = (np.arange(count) + 0.5) / count
    return np.asarray(np.sin(2 * np.pi * np.minimum(np.minimum(places, 1 - places), 0.25)) ** 2)
