"""How a camera records light: its gamma, its offset, and the pixels that it loses."""

import numbers
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np
import scipy.ndimage as ndi
from numpy.typing import ArrayLike, NDArray

import hybrid_core as hc

Gamma: TypeAlias = float | Literal["srgb"]
Mask: TypeAlias = NDArray[np.bool_]

_MOST_GAMMA = 5
# The curve of IEC 61966-2-1: its power, its offset, the value up to which it is straight, and
# the slope there.
_POWER, _OFFSET, _KNEE, _TOE = 2.4, 0.055, 0.04045, 1 / 12.92
# Values within this share of the greatest are clipped, since compression scatters them, if the
# greatest is white or is held by so many times as many pixels as the next.
_NEAR_WHITE, _PILED_UP = 0.01, 4


@attrs.frozen(kw_only=True)
class Light:
    """How the values of a picture were taken to stand for light.

    Attributes
    ----------
    gamma : float or "srgb"
        The light is the value to this power, or follows the curve of sRGB.
    white : float
        The value at which that curve reaches 1: the least of 1, 255 and 65,535 that holds the
        picture.
    offset : float or None
        What a pixel reads with no light, if the values were taken for counts of photons.
    missing, clipped : int
        How many pixels were left out, and how many only say that there was at least so much light.
    """

    gamma: Gamma = 1.0
    white: float = 1.0
    offset: float | None = None
    missing: int = 0
    clipped: int = 0


def decoded(values: hc.Array, light: Light) -> hc.Array:
    """The light that `values` stand for, in a unit that leaves white as it is."""
    if light.gamma == 1:
        return values
    x = values / light.white
    if light.gamma != "srgb":
        return np.asarray(light.white * np.sign(x) * np.abs(x) ** light.gamma)
    curved = ((np.maximum(x, _KNEE) + _OFFSET) / (1 + _OFFSET)) ** _POWER
    return light.white * np.where(x < _KNEE, _TOE * x, curved)


def encoded(amounts: hc.Array, light: Light) -> hc.Array:
    """The inverse of `decoded`."""
    if light.gamma != "srgb":
        return decoded(amounts, attrs.evolve(light, gamma=1 / light.gamma))
    x = amounts / light.white
    curved = (1 + _OFFSET) * np.maximum(x, _TOE * _KNEE) ** (1 / _POWER) - _OFFSET
    return light.white * np.where(x < _TOE * _KNEE, x / _TOE, curved)


def noise_of(values: hc.Array, light: Light) -> hc.Array:
    """How the noise in the light varies, for `values` whose last axis holds the channels.

    Noise is even in the values as stored, or else is that of counts.
    """
    level = ndi.uniform_filter(values.mean(axis=-1), 3, axes=(-2, -1))
    if light.offset is not None:
        amounts = np.maximum(level - light.offset, 0.0)
        return np.asarray(np.sqrt(amounts / (amounts.mean() or 1.0) + _TOE))
    step = 1e-3 * light.white
    slope = (decoded(level + step, light) - decoded(level, light)) / step
    return np.ones(level.shape) if light.gamma == 1 else np.maximum(slope, _TOE)


@attrs.frozen(eq=False)
class Recording:
    """Pictures as they were given, with their channels last.

    Attributes
    ----------
    values : ndarray
        Each pixel that is `missing` has those of the nearest that is not.
    missing, clipped : ndarray
        The first has no axis of channels, and the second has.
    """

    values: hc.Array
    missing: Mask
    clipped: Mask

    @classmethod
    def of(cls, values: hc.Array) -> "Recording":
        """NaN marks what is missing."""
        missing = np.asarray(np.isnan(values).any(axis=-1))
        if missing.all():
            raise hc.InputError("Every pixel is missing. Give a picture that shows something.")
        if missing.any():
            apart = [float(missing.size)] * (missing.ndim - 2) + [1, 1]  # each plane fills its own
            nearest = ndi.distance_transform_edt(missing, apart, False, return_indices=True)
            values = values[tuple(nearest)]
        most = values.max()
        below = values.max(where=values < most, initial=-np.inf)
        piled = np.sum(values == most) > _PILED_UP * np.sum(values == below) or most == _white(most)
        limit = most - _NEAR_WHITE * (most - values.min()) if piled else np.inf
        return cls(values, missing, (values > limit) & ~missing[..., None])

    @property
    def burnt_out(self) -> Mask:
        """The pixels that are clipped in every channel."""
        return np.asarray(self.clipped.all(axis=-1))

    def only(self, part: Any) -> "Recording":
        """The `part` that an index of its leading axes selects."""
        return Recording(self.values[part], self.missing[part], self.clipped[part])

    def light(self, gamma: Gamma | None) -> Light:
        """Its light under this `gamma`, which is 1 if it is not known."""
        power = isinstance(gamma, numbers.Real) and 1 / _MOST_GAMMA <= gamma <= _MOST_GAMMA
        if not (power or gamma is None or gamma == "srgb"):
            raise hc.InputError(
                f'gamma is {gamma!r}. Give "srgb", or a power from {1 / _MOST_GAMMA:g} to '
                f"{_MOST_GAMMA}, such as 2.2, or 1 for values that are proportional to light."
            )
        return Light(
            gamma=gamma or 1.0,
            white=_white(self.values.max()),
            missing=int(self.missing.sum()),
            clipped=int(self.clipped.any(axis=-1).sum()),
        )


def with_gaps(values: ArrayLike, name: str) -> hc.Array:
    """As `hybrid_core.as_array`, but NaN, infinity and masked entries all become NaN."""
    given: Any = np.ma.asarray(values)
    given = np.ma.masked_invalid(given) if given.dtype.kind == "f" else given
    if not np.ma.is_masked(given):
        return hc.as_array(given.data, name)
    return np.where(given.mask, np.nan, hc.as_array(given.filled(0), name))


def _white(most: float) -> float:
    # Noise may carry values that were not rounded somewhat beyond white.
    return next((each for each in (1.0, 255.0) if most < 1.25 * each), 65535.0)
