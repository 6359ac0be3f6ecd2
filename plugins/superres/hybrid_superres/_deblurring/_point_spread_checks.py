"""Check a point spread function: its centre, its ground, and its size and angle."""

import math
from collections.abc import Sequence

import attrs
import numpy as np
import scipy.ndimage as ndi
from numpy.typing import ArrayLike

import hybrid_core as hc

from .._models._blur import centre_of, scaled
from .._models._point_spread import point_spread
from ._whittle import Periodogram

_SHAPES = {"gaussian": "gaussian:SIGMA", "disc": "disc:RADIUS", "streak": "streak:LENGTH[,ANGLE]"}
_TAIL = 1e-6  # of the light; outer layers with less are cut off
# The border of a function of more than so many pixels is a ground if that would hold the first
# share of its light and the next layer is as bright, or if it would hold the second.
_SMALL, _FLAT_GROUND, _ANY_GROUND = 49, 0.05, 0.25
# Gains in log likelihood for each frequency. Chance gives about the first. The second is clear:
# errors of 15% or 8 degrees give more, and photographs under the right function give less.
_CHANCE, _CLEAR = 0.003, 0.025
_TRIED = np.array([-0.3, -0.2, -0.1, 0.1, 0.2, 0.3])  # logarithms of the size, and radians


@attrs.frozen(eq=False)
class Function:
    """A point spread function with its centre in the middle, and its shape if that has a name."""

    values: hc.Array
    shape: tuple[str, float, float] | None = None

    @classmethod
    def of(cls, psf: ArrayLike | str, centre: Sequence[int] | None, mend: bool) -> "Function":
        """That which the user gave, after the checks that need no picture."""
        shape = _parsed(psf) if isinstance(psf, str) else None
        values = point_spread(*shape) if shape else hc.as_array(psf, "psf")
        values = scaled(values, 3 if values.ndim == 3 else 2)
        if shape and centre is None:
            return cls(values, shape)
        if centre is None or not np.any(centre):
            values, centre = _unwrapped(values, centre)
        return cls(_centred(_on_dark_ground(values, mend), centre))

    @property
    def name(self) -> str | None:
        if self.shape is None:
            return None
        kind, size, angle = self.shape
        return f"{kind}:{size:.3g}" + f",{angle:.3g}" * bool(angle)

    def changed(self, scale: float, turn: float) -> "Function":
        """The function, `scale` times as large and turned anticlockwise by so many degrees."""
        if self.shape:
            shape = self.shape[0], self.shape[1] * scale, self.shape[2] + turn
            return Function(point_spread(*shape), shape)
        cos, sin = math.cos(math.radians(turn)), math.sin(math.radians(turn))
        back, middle = np.array([[cos, sin], [-sin, cos]]) / scale, np.array(self.values.shape) // 2
        reach = np.ceil(np.abs(np.linalg.inv(back)) @ (middle + 0.5)).astype(int)
        values = ndi.affine_transform(
            self.values, back, middle - back @ reach, tuple(2 * reach + 1), mode="grid-constant"
        )
        return Function(_centred(np.maximum(values, 0) / np.maximum(values, 0).sum(), None))


def fitted(given: Function, spectrum: Periodogram, refine: bool) -> Function:
    """Return the likeliest size and angle if asked to `refine`, or else warn of a better one."""
    from scipy.optimize import minimize

    kind = given.shape[0] if given.shape else None
    # A Gaussian cannot be told from a soft scene, so with it the scene is taken to be sharp.
    spectrum = attrs.evolve(spectrum, soft=kind != "gaussian")
    (level, start), free = spectrum.fit(given.values), 1 if kind in ("gaussian", "disc") else 2

    def other(x: hc.Array) -> Function:
        return given.changed(math.exp(np.clip(x[0], -1, 1)), math.degrees(sum(x[1:])))

    def loss(x: hc.Array) -> float:
        return level - spectrum.fit(other(x).values, start)[0]

    first = min([np.zeros(free), *np.kron(np.eye(free), _TRIED[:, None])], key=loss)
    simplex = first + 0.04 * np.eye(free + 1, free, -1)
    options = {"initial_simplex": simplex, "xatol": 0.003, "fatol": _CHANCE / 10}
    found = minimize(loss, first, method="Nelder-Mead", options=options)
    if -found.fun < (_CHANCE if refine else _CLEAR):
        return given
    if refine:
        return other(found.x)
    change = f"one that is {math.exp(found.x[0]):.2f} times as large"
    if free > 1 and loss(found.x * [1, 0]) - found.fun > _CLEAR / 2:
        change += f" and turned anticlockwise by {math.degrees(found.x[1]):.0f} degrees"
    text = (
        "The picture fits another point spread function clearly better: "
        f"{other(found.x).name or change}. Give that, or ask for the function to be refined."
    )
    hc.Notice(hc.ModelWarning(text)).issue()
    return given


def _parsed(text: str) -> tuple[str, float, float]:
    kind, _, numbers = text.lower().replace("disk", "disc").partition(":")
    try:
        size, angle = map(float, (numbers if "," in numbers else f"{numbers},0").split(","))
        return kind, size, angle
    except ValueError:
        forms = _SHAPES.get(kind) or f"an array, or one of {', '.join(_SHAPES.values())}"
        raise hc.InputError(f"The blur is {text!r}. Give {forms}, in pixels.") from None


def _unwrapped(
    psf: hc.Array, centre: Sequence[int] | None
) -> tuple[hc.Array, Sequence[int] | None]:
    """Bring to the middle a function that wraps round its first entry, as the FFT keeps one."""
    rolled = np.fft.fftshift(psf)
    if _spread(rolled)[1] >= _spread(psf)[1] / 2:
        return psf, centre
    if centre is None:
        text = (
            "The point spread function wraps round its corners, so its first entry is taken as "
            "its centre."
        )
        hc.Notice(hc.DataWarning(text)).issue()
    return rolled, None


def _spread(psf: hc.Array) -> tuple[hc.Array, float]:
    """The centre of the brighter part of the light, and its RMS distance from there."""
    cells = np.argwhere(psf > psf.max() / 10)
    weights = psf[tuple(cells.T)]
    middle = np.average(cells, axis=0, weights=weights)
    return middle, math.sqrt(np.average(np.sum((cells - middle) ** 2, axis=1), weights=weights))


def _on_dark_ground(psf: hc.Array, mend: bool) -> hc.Array:
    if min(psf.shape[-2:]) < 3 or psf.size <= _SMALL or psf.min() == psf.max():
        return psf
    rows, columns = (np.minimum(np.arange(n), np.arange(n)[::-1]) for n in psf.shape[-2:])
    ground, inner = (np.median(psf[..., np.minimum.outer(rows, columns) == i]) for i in (0, 1))
    share = ground * psf.size
    if share < (_FLAT_GROUND if inner < 1.25 * ground else _ANY_GROUND):
        return psf
    if mend and share < 1:
        return np.asarray((psf - ground) / (1 - share))
    text = (
        "The border of the point spread function is not dark: a ground of that level holds "
        f"{min(share, 1):.0%} of its light. Subtract the ground, ask for the function to be "
        "refined, or invert a drawing that is dark on white."
    )
    hc.Notice(hc.DataWarning(text)).issue()
    return psf


def _centred(psf: hc.Array, centre: Sequence[int] | None) -> hc.Array:
    """`psf` with its `centre` in the middle, and without tails that hold no light."""
    given = centre_of(psf, centre)
    middle, radius = _spread(psf)
    if centre is None and (away := math.dist(middle, given)) > 2 * radius + 1:
        index = ", ".join(f"{each:.0f}" for each in middle)
        text = (
            f"The light of the point spread function lies {away:.0f} pixels from its middle, so "
            f"the image is shifted by as much. Give the centre ({index})."
        )
        hc.Notice(hc.DataWarning(text)).issue()
    for axis, at in enumerate(given):
        light = np.abs(np.moveaxis(psf, axis, 0)).reshape(psf.shape[axis], -1).sum(axis=1)
        offsets = np.arange(len(light)) - at
        reach = int(np.sum(np.cumsum(np.bincount(np.abs(offsets), light)[::-1]) > _TAIL)) - 1
        kept = offsets[np.abs(offsets) <= reach]
        pads = [(0, 0)] * psf.ndim
        pads[axis] = reach + kept[0], reach - kept[-1]
        psf = np.pad(psf.take(kept + at, axis), pads)
    return psf
