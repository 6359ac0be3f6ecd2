"""A blurred picture with its model, and the problems that it poses."""

import math
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

import hybrid_core as hc
from hybrid_matern import FFTCovariance, Matern

from .._models._blur import Blur, extended
from .._models._light import Gamma, Light, Mask, Recording, decoded, encoded, noise_of
from .._registration._hot_pixels import MEDIAN_SIZE
from .._restoration._solve import ROUGHLY, Task
from .._restoration._windows import typical_window
from ._whittle import filtered

# The usual lambda is this times the noise over the slope, under a variogram of 1 at one pixel.
_LAMBDA = 1.0
_PRIOR = Matern(0.5, 10.0)  # it only gives lambda its unit
_LAMP = 10.0  # how much larger a jump is expected among clipped pixels
_CHANCE = 3  # standard errors of a misfit, which count for more in a small picture
_CLEAR = 0.98  # of the misfit; on linear pictures the curve leaves 0.99 or more


@attrs.frozen(eq=False)
class Picture:
    """`negative` says whether the scene may fall below no light."""

    recording: Recording
    light: Light
    blur: Blur
    negative: bool

    @cached_property
    def amounts(self) -> hc.Array:
        """The light in each channel."""
        return decoded(self.recording.values, self.light)

    @cached_property
    def brightness(self) -> hc.Array:
        return np.asarray(self.amounts.mean(axis=-1))

    @cached_property
    def known(self) -> Mask:
        """The pixels that are neither missing nor clipped."""
        return np.asarray(~self.recording.missing & ~self.recording.clipped.any(axis=-1))

    @cached_property
    def _noise(self) -> hc.Array:
        return noise_of(self.recording.values, self.light)

    def part(self, side: int, reaches: int) -> Self:
        """A typical part with about the area of a square of this `side`, or of so many `reaches`
        of the blur. It is the whole, unless that is over twice as large.
        """
        area = max(side, reaches * max(self.blur.psf.shape[-2:])) ** 2
        if self.blur.psf.ndim == 3:
            area = max(area, math.prod(self.blur.psf.shape) * reaches**3)
        if self.known.size <= 2 * area:
            return self
        window = typical_window(self.brightness, self.known.astype(float), area)
        recording = self.recording.only(window)
        blur = Blur(recording.missing.shape, self.blur.psf, self.blur.centre)
        return attrs.evolve(self, recording=recording, blur=blur)

    def noise(self, taps: hc.Array) -> float:
        """That of the brightness as it is stored, of which these `taps` leave only noise."""
        left = filtered(self.recording.values.mean(axis=-1), taps)
        return float(np.median(np.abs(left)) / MEDIAN_SIZE / (np.linalg.norm(taps) or 1.0))

    def task(self, axis: hc.Array, prior: Any) -> Task:
        """The problem of one mixture of the channels."""
        data, missing, offset = self.amounts @ axis, self.recording.missing, self.light.offset
        lit = bool((axis >= 0).all())  # so that it is an amount of light, and not a difference
        # The refinement counts gives the variances their shape itself.
        noise = np.exp(np.log(self._noise).mean()) if lit and offset is not None else self._noise
        problem = hc.Problem(
            self.blur,
            data.ravel(),
            prior=prior,
            mean=data.mean(),
            noise=np.ravel(noise) if np.ptp(self._noise) else None,
            bounds=(max(offset or 0, 0) * axis.sum(), None) if lit and not self.negative else None,
            weights=~missing.ravel() if missing.any() else None,
        )
        clipped = lit & self.recording.clipped[..., axis != 0].any(axis=-1)
        # Counts jump by shares of themselves, and a lamp by far more than the picture can show.
        unit = self._noise ** (1 if offset is None else 2) * np.where(clipped, _LAMP, 1)
        start, unit = (extended(x, self.blur) for x in (data, unit))
        return Task(problem, self.blur.grid, start, unit, clipped.ravel(), lit)


def usual_lambda(task: Task, kernel: hc.Kernel, noise: float) -> float:
    """About the lambda that a rule chooses for a photograph with this `noise`."""
    steps = np.vstack([np.zeros(task.grid.ndim), np.eye(task.grid.ndim)])
    own, *beside = kernel(steps[:1], steps)[0]
    return float(_LAMBDA * noise / task.slope * np.sqrt(max(own - np.mean(beside), 0.0)))


def shows_gamma(picture: Picture, noise: float) -> bool:
    """Whether the picture fits clearly better if it was stored under the curve of sRGB.

    Light adds up, and stored values do not. So the blur is undone roughly on both scales, and the
    misfits are compared as stored.
    """
    stored, known = picture.brightness, picture.known
    if stored.min() < 0 or not (noise > 0 and known.any()):
        return False
    grey = Recording(stored[..., None], ~known, np.zeros((*known.shape, 1), bool))

    def misfit(gamma: Gamma) -> float:
        light = attrs.evolve(picture.light, gamma=gamma)
        task = attrs.evolve(picture, recording=grey, light=light).task(np.ones(1), prior)
        fit = ROUGHLY.at(task, usual_lambda(task, _PRIOR, noise))
        return float(np.std((encoded(fit.predicted, light) - stored.ravel())[known.ravel()]))

    prior = FFTCovariance(_PRIOR, picture.blur.grid)
    curves: list[Gamma] = [1.0, "srgb"]
    plain, curved = hc.parallel_map(misfit, curves)
    return bool(curved < min(_CLEAR, 1 - _CHANCE / math.sqrt(known.sum())) * plain)
