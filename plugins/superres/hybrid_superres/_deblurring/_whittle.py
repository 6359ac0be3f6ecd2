"""How likely a picture is under a point spread function, by Whittle's (1953) approximation.

The spectrum of the picture is |H|^2 S + N. Those of the scene and of the noise, S and N, are smooth
and unknown. So what tells one function from another is where its transfer function H is near 0.
"""

import itertools
from functools import cached_property

import attrs
import numpy as np
import scipy.fft

import hybrid_core as hc

_LEAST_TILE, _REACHES = 64, 4  # a tile has so many pixels a side, or so many widths of the function
_MOST_TILES = 16  # along each axis
_COARSEST = 2.5  # waves across a tile; the taper mixes longer ones with the mean
_STEPS, _SETTLED = 30, 1e-5  # of Fisher's scoring, and its least gain for each frequency


@attrs.frozen(eq=False)
class Periodogram:
    """Welch's (1967) sum of the periodograms of tapered tiles, of any number of dimensions."""

    power: hc.Array
    sides: tuple[int, ...]
    soft: bool = False  # whether S may fall as a Gaussian does, as after a lens or a compression

    @classmethod
    def of(cls, picture: hc.Array, known: np.ndarray, reach: tuple[int, ...]) -> "Periodogram":
        """Tiles in which every pixel is `known` are used, or else the half with most of those."""
        sides = np.minimum(np.maximum(np.multiply(reach, _REACHES), _LEAST_TILE), picture.shape)
        starts = (
            np.linspace(0, n - k, min(-(-2 * n // k) - 1, _MOST_TILES), dtype=int)
            for n, k in zip(picture.shape, sides, strict=True)
        )
        tiles = [tuple(map(slice, at, at + sides)) for at in itertools.product(*starts)]
        shares = np.array([known[tile].mean() for tile in tiles])
        least = 1 if shares.max() == 1 else np.median(shares)
        taper = _outer([_taper(k) for k in sides])
        spectra = (
            np.abs(scipy.fft.rfftn(taper * (picture[tile] - picture[tile].mean()))) ** 2
            for tile in itertools.compress(tiles, shares >= least)
        )
        return cls(np.asarray(sum(spectra)), tuple(sides.tolist()))

    def fit(self, psf: hc.Array, start: hc.Array | None = None) -> tuple[float, hc.Array]:
        """The greatest log likelihood for each frequency, and the coefficients of S and N there."""
        scene, noise = self._terms
        passed, power = self._passed(psf), self.power[self._heeded]
        power = power / np.quantile(power, 0.25) + 1e-12

        def parts(x: hc.Array) -> tuple[hc.Array, hc.Array, float]:
            signal, rest = passed * np.exp(x[: len(scene)] @ scene), np.exp(x[len(scene) :] @ noise)
            return signal, rest, -float(np.mean(np.log(signal + rest) + power / (signal + rest)))

        if (x := start) is None:
            x = np.zeros(len(scene) + len(noise))
            x[:2] = np.log(np.sum(power) / np.sum(passed * np.exp(-scene[1]))), -1
        signal, rest, level = parts(x)
        for _ in range(_STEPS):
            slopes = np.vstack([scene * signal, noise * rest]) / (signal + rest)
            right = slopes @ (power / (signal + rest) - 1)
            step = np.linalg.lstsq(slopes @ slopes.T, right, rcond=1e-10)[0]
            step /= max(np.abs(step).max(), 1)
            while (tried := parts(x + step))[2] < level and np.abs(step).max() > _SETTLED:
                step /= 2
            x, gain, (signal, rest, level) = x + step, tried[2] - level, tried
            if gain < _SETTLED:
                break
        return level, x

    def noise_filter(self, psf: hc.Array) -> hc.Array:
        """The taps that leave of the picture what Wiener's filter takes for noise."""
        (scene, noise), x = self._terms, self.fit(psf)[1]
        ratio = self._passed(psf) * np.exp(x[: len(scene)] @ scene - x[len(scene) :] @ noise)
        share = np.zeros(self.power.shape)
        share[self._heeded] = 1 / (1 + ratio) ** 2
        taps = scipy.fft.fftshift(scipy.fft.irfftn(share, self.sides))
        halves = [(n // 2, min(k, n // 8)) for n, k in zip(self.sides, psf.shape, strict=True)]
        window = _outer([_taper(2 * reach + 1) for _, reach in halves])
        taps = window * taps[tuple(slice(at - reach, at + reach + 1) for at, reach in halves)]
        return np.asarray(taps - taps.sum() * window / window.sum())

    @cached_property
    def _frequencies(self) -> list[hc.Array]:
        lines = [*map(scipy.fft.fftfreq, self.sides[:-1]), scipy.fft.rfftfreq(self.sides[-1])]
        return list(np.meshgrid(*lines, indexing="ij"))

    @cached_property
    def _heeded(self) -> np.ndarray:
        waves = sum((k * n) ** 2 for k, n in zip(self._frequencies, self.sides, strict=True))
        return np.asarray(waves > _COARSEST**2)

    @cached_property
    def _terms(self) -> tuple[hc.Array, hc.Array]:
        """Those of log S, a power law that depends on the direction, and of log N."""
        k = np.sin(np.pi * np.array([each[self._heeded] for each in self._frequencies]))
        squared = np.sum(k**2, axis=0)
        turns = [f(n * np.arctan2(k[-2], k[-1])) for n in (2, 4) for f in (np.cos, np.sin)]
        one = np.ones(squared.size)
        return np.array([one, np.log(squared), *turns, *[squared] * self.soft]), np.array(
            [one, squared]
        )

    def _passed(self, psf: hc.Array) -> hc.Array:
        """|H|^2, as the taper smooths it."""
        shape = [2 * n for n in psf.shape]
        lags = scipy.fft.irfftn(np.abs(scipy.fft.rfftn(psf / psf.sum(), shape)) ** 2, shape)
        for axis, side in enumerate(self.sides):
            at, taper = scipy.fft.fftfreq(shape[axis], 1 / shape[axis]), _taper(side)
            overlap = np.correlate(taper, taper, "full") / (taper @ taper)
            fold = (at[:, None].round() % side == np.arange(side)) * np.interp(
                at, np.arange(1 - side, side), overlap
            )[:, None]
            lags = np.tensordot(lags, fold, (0, 0))
        return np.asarray(np.maximum(scipy.fft.rfftn(lags).real[self._heeded], 1e-12))


def filtered(values: hc.Array, taps: hc.Array) -> hc.Array:
    """Their convolution where it needs nothing from beyond the border, flat."""
    spectrum = scipy.fft.rfftn(values) * scipy.fft.rfftn(taps, values.shape)
    whole = scipy.fft.irfftn(spectrum, values.shape)
    return np.asarray(whole[tuple(slice(n - 1, None) for n in taps.shape)].ravel())


def _taper(count: int) -> hc.Array:
    return np.hanning(count + 2)[1:-1]


def _outer(lines: list[hc.Array]) -> hc.Array:
    return np.asarray(np.prod(np.meshgrid(*lines, indexing="ij"), axis=0))
