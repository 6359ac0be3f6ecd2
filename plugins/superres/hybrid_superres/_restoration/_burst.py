"""Registered frames, and the problems that they pose."""

import math
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
import scipy.ndimage as ndi

import hybrid_core as hc

from .._models._camera import Camera, model, noise_gain, unsharpened
from .._models._frames import Frames, covered, points_of
from .._models._light import Light, Mask, decoded, noise_of
from .._models._motion import as_motion, coverage, relative_to, resampled
from ._solve import Task
from ._windows import Window

# The safe lambda, in units of 1 over the slope, and the power by which it grows with the
# number of frames, and as they agree less. Where the model holds, a rule may go down to a share of
# it. That share rises to 1 as the mean weight falls by the last number. All are empirical.
_SAFE, _SHARED, _TRUSTED, _IN_DOUBT = 0.7, 0.4, 0.25, 0.1
_OF_CELLS = 0.8  # the scene is not even within a cell, and this gives the error that that leaves
_SPLAT, _PASSES = 0.3, 4  # pixels over which shift-and-add spreads a sample, and how often
_SPARSE = 0.1  # of the density of one frame's samples; a cell with less keeps what it had


@attrs.frozen(eq=False)
class Burst:
    """Frames of equal brightness, of shape (count, rows, columns, channels), and their weights."""

    frames: hc.Array
    maps: hc.Array
    weights: hc.Array
    clipped: Mask
    noise: float  # of a pixel that counts in full, as it is stored
    anchor: int  # the frame whose version of the scene stands

    @cached_property
    def picture(self) -> hc.Array:
        """The anchor, in grey."""
        return np.asarray(self.frames[self.anchor].mean(axis=-1))

    @cached_property
    def coverage(self) -> hc.Array:
        """For each pixel of an unmoved frame, the weight of all the frames there."""
        return coverage(self.weights, self.maps)

    def only(self, chosen: Any) -> Self:
        """The burst of the frames whose indices are `chosen`, which must include the anchor."""
        parts = (each[chosen] for each in (self.frames, self.maps, self.weights, self.clipped))
        return type(self)(*parts, self.noise, list(chosen).index(self.anchor))  # type: ignore[call-arg]

    def cut(self, window: Window) -> Self:
        """The part of each frame that shows a `window` of the anchor, if it shows half of it."""
        shape = np.array(self.picture.shape)
        start, sides = np.array([[each.start, each.stop - each.start] for each in window]).T
        centre = start + (sides - shape) / 2
        maps = relative_to(self.maps, self.anchor) @ as_motion([centre])
        seen = maps[:, :2, 2] / maps[:, 2:, 2]
        starts = np.clip(np.rint(seen + (shape - sides) / 2), 0, shape - sides).astype(int)
        maps = as_motion(as_motion((shape - sides) / 2 - starts) @ maps)
        parts = [np.s_[k, i : i + sides[0], j : j + sides[1]] for k, (i, j) in enumerate(starts)]
        arrays: list[Any] = [self.frames, self.weights, self.clipped]
        frames, weights, clipped = (np.array([x[part] for part in parts]) for x in arrays)
        near = (np.abs(maps[:, :2, 2]) <= sides / 2).all(axis=1) & weights.any(axis=(1, 2))
        near[self.anchor] = True
        return type(self)(frames, maps, weights, clipped, self.noise, self.anchor).only(
            np.flatnonzero(near)
        )

    def through(self, camera: Camera, light: Light, factor: int) -> "Filmed":
        """The burst as this camera took it."""
        forward = model(camera, self.picture.shape, self.maps, factor)
        values = np.moveaxis(unsharpened(np.moveaxis(self.frames, 3, 0), camera), 0, 3)
        return Filmed(self, camera, forward, values, light, self.weights * covered(forward))


@attrs.frozen(eq=False)
class Filmed:
    """A burst with its model.

    Attributes
    ----------
    values : ndarray
        The frames before they were sharpened.
    weights : ndarray
        Pixels that see past the grid have none.
    """

    burst: Burst
    camera: Camera
    forward: Frames
    values: hc.Array
    light: Light
    weights: hc.Array

    def data(self, axis: hc.Array) -> hc.Array:
        """The light in one mixture of the channels."""
        return decoded(self.values, self.light) @ axis

    def task(self, axis: hc.Array, prior: Any, start: hc.Array) -> Task:
        """The problem of one mixture, about its mean."""
        data, plain, lit = self.data(axis).ravel(), self.light.gamma == 1, bool((axis >= 0).all())
        problem = hc.Problem(
            self.forward,
            data,
            prior=prior,
            mean=data.mean(),
            noise=self._noise * (1.0 if plain else noise_of(self.values, self.light).ravel()),
            bounds=(0, None) if lit and not plain else None,
            weights=self.weights.ravel(),
        )
        unit = np.ones(1)
        if not plain:
            unit = self._enlarged(noise_of(self.values[self.burst.anchor], self.light), 1).ravel()
        return Task(problem, self.forward.grid, start, unit, self.burst.clipped.ravel() & lit, lit)

    def safe_lambda(self, task: Task) -> float:
        """A lambda that suits most real frames."""
        frames, factor = len(self.weights) / self.burst.weights.mean(), self.forward.factor
        error = math.hypot(1, _OF_CELLS * task.slope / factor**2 / self._noise)
        return float(_SAFE * frames**_SHARED * error / (task.slope * factor**2))

    def least_lambda(self, task: Task) -> float:
        """The least that a rule may choose.

        A rule takes each error for independent. Frames that disagree, or that a camera has thinned
        or sharpened, share errors that it would fit as detail. So do cells of half a pixel, and
        too few frames cannot show such errors.
        """
        plain = (
            self.camera == Camera(blur=self.camera.blur)
            and 2 < self.forward.factor <= len(self.weights) ** 0.5
        )
        doubt = min((1 - self.burst.weights.mean()) / _IN_DOUBT, 1) if plain else 1
        return float(_TRUSTED + (1 - _TRUSTED) * doubt) * self.safe_lambda(task)

    def fused(self, axis: hc.Array) -> hc.Array:
        """Shift-and-add, as a correction to a cubic enlargement of the anchor frame.

        It undoes next to no blur, and so cannot go far wrong.
        """
        data = self.data(axis)
        image = self._enlarged(data[self.burst.anchor], 3)
        for _ in range(_PASSES):
            missed = data.ravel() - self._points.apply(image.ravel())
            image += self._spread(self.weights.ravel() * missed) / self._density
        return image.ravel()

    @property
    def _noise(self) -> float:
        return self.burst.noise / noise_gain(self.camera)

    @cached_property
    def _points(self) -> hc.ForwardModel:
        return points_of(self.forward)

    @cached_property
    def _density(self) -> hc.Array:
        return self._spread(self.weights.ravel()) + _SPARSE / self.forward.factor**2

    def _spread(self, values: hc.Array) -> hc.Array:
        image = self._points.adjoint(values).reshape(self.forward.grid.shape)
        return np.asarray(ndi.gaussian_filter(image, _SPLAT * self.forward.factor, truncate=3.0))

    def _enlarged(self, frame: hc.Array, order: int) -> hc.Array:
        """The anchor's `frame` on the grid, by splines."""
        grid, factor = self.forward.grid, self.forward.factor
        if not np.array_equal(own := self.burst.maps[self.burst.anchor], np.eye(3)):
            frame = resampled(frame, np.linalg.inv(own), order)
        first = np.add(grid.origin, 0.5 / factor - 0.5)
        scales = [1 / factor] * 2
        return np.asarray(
            ndi.affine_transform(frame, scales, first, grid.shape, order=order, mode="nearest")
        )
