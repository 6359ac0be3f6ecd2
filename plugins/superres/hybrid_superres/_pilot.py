"""A quick first fit to the frames, from which the prior takes its mean and its edges."""

import attrs
import numpy as np
import scipy.ndimage as ndi

import hybrid_core as hc

from ._frames import Frames
from ._fusion import descend, smooth_fit, stiffness

# Total variation has the weight _VARIATION * noise^1.5 / slope^0.5, for the scene's mean slope.
# Laplace's prior would give noise^2 / slope, which is too weak on clean frames: their misfit is
# mostly aliasing and error in the motion, and does not average out as noise does.
_VARIATION = 0.9
_STEPS = 15  # of conjugate gradients, between renewals of the weights
_HELD_OUT = 0.2  # of the pixels: enough to judge by, and the fits hardly miss them
# The rest are empirical.
_ROUNDS, _FURTHER_ROUNDS = 4, 2  # of reweighting: from the smooth fit, then with every pixel
_SOFTENING = 3  # the mean is blurred by a pixel over this, or half that if it keeps edges
_SPLAT = 0.3  # pixels over which each sample is spread in the first guess
_NO_SAMPLES = 1e-9  # keeps that guess finite where no frame looks
_SLACKER = 0.6  # times the stiffness that judges frames, since this fit is to show detail
_FLAT = 0.6  # of the noise's slope, below which a slope counts as flat


@attrs.frozen(eq=False)
class Pilot:
    """A fit with the shape of the grid, and the share in it of the fit that keeps edges."""

    image: hc.Array
    sharpness: float = 0.0

    def mean(self, factor: int) -> hc.Array:
        """The fit without its finest detail, which is left for the data to decide."""
        width = factor / (_SOFTENING + _SOFTENING * self.sharpness)
        return ndi.gaussian_filter(self.image, width, mode="nearest")


def pilot(forward: Frames, frames: hc.Array, noise: float, edges: bool) -> Pilot:
    """Return a fit to grey `frames`. Without `edges` it is smooth.

    Total variation keeps edges, but makes terraces of gentle slopes. So its fit is mixed with the
    smooth one, in the proportion that best predicts pixels which neither has seen.
    """
    level = frames.mean()
    whole = _Fits(forward, frames - level, noise)
    if not edges:
        return Pilot(level + whole.smooth())
    held = np.random.default_rng(0).random(frames.size) < _HELD_OUT
    part = attrs.evolve(whole, used=~held)
    smooth = part.smooth()
    sharp = part.sharp(smooth, rounds=_ROUNDS)
    missed = (whole.frames.ravel() - forward.apply(smooth.ravel()))[held]
    change = forward.apply((sharp - smooth).ravel())[held]
    # The estimate is lowered by its standard error, since chance alone must not bring terraces.
    size = np.linalg.norm(change) or 1.0
    share = float(np.clip((change @ missed / size - noise) / size, 0, 1))
    # Each fit that has a share is then made again from every pixel. Most often only one has.
    if share > 0:
        sharp = whole.sharp(sharp, rounds=_FURTHER_ROUNDS)
    if share < 1:
        smooth = whole.smooth()
    return Pilot(level + (share * sharp + (1 - share) * smooth), share)


@attrs.frozen(eq=False)
class _Fits:
    """Penalised least-squares fits to the pixels of `frames` that are `used`."""

    forward: Frames
    frames: hc.Array
    noise: float
    used: np.ndarray | bool = True

    def smooth(self) -> hc.Array:
        """The fit that penalises curvature."""
        shape, factor = self.forward.grid.shape, self.forward.factor
        right = self._back(self.frames.ravel())
        sums, counts = (
            ndi.gaussian_filter(x.reshape(shape), _SPLAT * factor, mode="nearest")
            for x in (right, self._back(np.ones(self.frames.size)))
        )
        weight = _SLACKER * stiffness(self.frames[0], self.noise, factor)
        return smooth_fit(self._normal, right, sums / (counts + _NO_SAMPLES), weight)

    def sharp(self, image: hc.Array, rounds: int) -> hc.Array:
        """Move `image` towards the fit that penalises total variation, by reweighting."""
        right, faint = self._back(self.frames.ravel()), self.noise / self.forward.factor

        def product(x: hc.Array) -> hc.Array:
            slopes = _slopes(x.reshape(image.shape))
            pulls = (np.diff(weights * slope, axis=i, prepend=0) for i, slope in enumerate(slopes))
            return self._normal(x) - np.ravel(sum(pulls))

        for _ in range(rounds):
            steepness = np.hypot(np.hypot(*_slopes(image)), _FLAT * faint)
            weights = _VARIATION * faint**1.5 / steepness.mean() ** 0.5 / steepness
            image = descend(product, right, image, _STEPS)
        return image

    def _back(self, values: hc.Array) -> hc.Array:
        return self.forward.adjoint(self.used * values)

    def _normal(self, image: hc.Array) -> hc.Array:
        return self._back(self.forward.apply(image))


def _slopes(image: hc.Array) -> tuple[hc.Array, hc.Array]:
    return np.diff(image, axis=0, append=image[-1:]), np.diff(image, axis=1, append=image[:, -1:])
