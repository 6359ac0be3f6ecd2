"""Match one frame to another: a search of every shift, then Gauss-Newton from coarse to fine."""

import math

import attrs
import numpy as np
import scipy.ndimage as ndi

import hybrid_core as hc

from ._motion import angles, nudged, pixel_sources, sensitivities, source
from ._search import LEAST_OVERLAP, Search

_SEARCH_PIXELS = 16_000  # frames are halved until they hold no more
_SAMPLES = 40_000  # pixels that steer a Gauss-Newton step
_SMOOTHING = 0.9  # pixels; takes out most of the aliasing, which differs between frames
_CERTAIN = 0.98  # a likeness that needs no second opinion
_ALIKE = 0.8  # a correlation that aliasing or noise could bring the true match down to


@attrs.frozen(eq=False)
class _Level:
    """A frame at one size, in three bands."""

    smooth: hc.Array  # places it precisely
    shapes: hc.Array  # recognises it through noise; shading, which fits anywhere, is taken out
    grain: hc.Array  # tells one line of print, or one brick, from the next

    @classmethod
    def of(cls, image: hc.Array) -> "_Level":
        def blurred(width: float) -> hc.Array:
            return ndi.gaussian_filter(image, width, mode="nearest")

        smooth = blurred(_SMOOTHING)
        return cls(smooth, smooth - blurred(4.0), blurred(0.5) - smooth)


@attrs.frozen(eq=False)
class Match:
    """Where a frame lies, and how sure that is."""

    motion: hc.Array
    likeness: float = 0.0  # the correlation of the frames' shapes; 0 if chance could give it
    score: float = -math.inf  # ranks rival matches


def _pyramid(frame: hc.Array) -> list[_Level]:
    """Copies of `frame` about one centre, each half the size of the one before."""
    levels = [_Level.of(frame - frame.mean())]
    while (image := levels[-1].smooth).size > _SEARCH_PIXELS and min(image.shape) >= 32:
        for _ in range(2):
            image = (image[::2] if len(image) % 2 else (image[::2] + image[1::2]) / 2).T
        levels.append(_Level.of(image))
    return levels


class Reference:
    """A frame made ready for others to be matched to it."""

    def __init__(self, frame: hc.Array, rotation: bool) -> None:
        self.levels, self.rotation = _pyramid(frame), rotation
        self.shapes, self.grain = Search(self.levels[-1].shapes), Search(self.levels[-1].grain)

    def match(self, frame: hc.Array) -> Match:
        """Return the best match of `frame`, searching more widely while there is doubt."""
        levels = _pyramid(frame)
        coarse, start = levels[-1], self.shapes.best(levels[-1].shapes)[1]
        found = self._descend(levels, start)
        if found.likeness < _CERTAIN or np.abs(start[:, 2]).max() > 2:
            found = self._best(levels, found, [self.grain.best(coarse.grain)[1], np.eye(2, 3)])
        if self.rotation and (found.likeness < 0.9 or found.score < 1.4):
            starts = self.shapes.best_turned(coarse.shapes, 2)
            found = self._best(levels, found, starts + self.grain.best_turned(coarse.grain, 2))
        return found

    def repeats(self) -> bool:
        """Return whether the frame would match in more than one place."""
        shapes, grain = self.shapes.echoes(), self.grain.echoes()
        # A pattern too fine to show among the shapes must be all the clearer in the grain.
        alike = np.maximum((shapes + grain) / 2, grain - 0.1)
        peaks = alike == ndi.maximum_filter(alike, 3, mode="wrap")
        peaks[0, 0] = False
        return bool((alike[peaks] > _ALIKE).any())

    def nearest(self, frame: hc.Array) -> Match:
        """Return the match of `frame` that is reached from no motion at all."""
        return self._descend(_pyramid(frame), np.eye(2, 3))

    def turn(self, frame: hc.Array, motion: hc.Array) -> float:
        """Return the angle of `frame` near `motion`, or 0 if an angle fits hardly better."""
        level = _Level.of(frame - frame.mean())
        plain, turned = (_polish(self.levels[0], level, motion, free) for free in (False, True))
        better = 1 - turned.likeness < 0.6 * (1 - plain.likeness)
        return float(angles(turned.motion)) if better else 0.0

    def _best(self, levels: list[_Level], found: Match, starts: list[hc.Array]) -> Match:
        for start in starts:
            if np.abs(start - found.motion / [1, 1, 2 ** (len(levels) - 1)]).max() > 0.8 or (
                abs(angles(start) - angles(found.motion)) > 3
            ):
                found = max(found, self._descend(levels, start), key=lambda match: match.score)
        return found

    def _descend(self, levels: list[_Level], motion: hc.Array) -> Match:
        for ours, theirs in zip(self.levels[:0:-1], levels[:0:-1], strict=True):
            motion = _polish(ours, theirs, motion, self.rotation).motion * [1, 1, 2]
        return _polish(self.levels[0], levels[0], motion, self.rotation)


def _polish(reference: _Level, frame: _Level, motion: hc.Array, rotation: bool) -> Match:
    """Fit frame = gain * moved reference + offset, away from the edges that smoothing spoils."""
    shape, stride = frame.smooth.shape, math.ceil(math.sqrt(frame.smooth.size / _SAMPLES))
    rim, last = min(2, min(shape) // 8), np.reshape(shape, (2, 1)) - 1
    rows, columns = (np.arange(rim, n - rim, stride) for n in shape)
    sample = np.ix_(rows, columns)
    pixels = frame.smooth[sample].ravel()
    spline = ndi.spline_filter(reference.smooth, mode="nearest")
    slopes = np.gradient(reference.smooth)
    for _ in range(20):
        points = source(motion, shape, rows + 0.5, columns + 0.5).reshape(2, -1) - 0.5
        inside = ((points >= rim) & (points <= last - rim)).all(axis=0)
        if inside.mean() < LEAST_OVERLAP / 2:
            return Match(motion)
        points = points[:, inside]
        moved = ndi.map_coordinates(spline, points, mode="nearest", prefilter=False)
        gradient = np.array([ndi.map_coordinates(slope, points, order=1) for slope in slopes])
        design = np.array([moved, *sensitivities(gradient, points - last / 2, rotation)])
        fit = _robust_fit(design, pixels[inside])
        if fit[0] <= 0:
            return Match(motion)
        step = fit[1:] / fit[0]
        size = np.abs(step * [1, 1, max(shape) / 2][: len(step)]).max()
        motion = nudged(motion, step / max(size, 1))
        if size < 5e-3:
            break
    likeness, grain = (
        _correlation(theirs[sample].ravel()[inside], ndi.map_coordinates(ours, points, order=1))
        for ours, theirs in [(reference.shapes, frame.shapes), (reference.grain, frame.grain)]
    )
    # Five standard errors of Fisher's z, with some 15 smoothed pixels to an independent one.
    chance = min(max(math.tanh(5 / math.sqrt(inside.sum() * stride**2 / 15)), 0.25), 0.8)
    # A pattern that repeats fits in several ways, and then the least motion is meant.
    score = (likeness + grain) * inside.mean() ** 0.2 + 0.02 * motion[0, 0]
    return Match(motion, likeness, score) if likeness > chance else Match(motion)


def _robust_fit(design: hc.Array, values: hc.Array) -> hc.Array:
    """Regress `values` on the rows of `design` and a constant, heeding little what is far off."""
    weights = np.ones(len(values))
    for _ in range(3):
        centred = design - np.average(design, axis=1, weights=weights, keepdims=True)
        weighted = centred * weights
        fit = np.linalg.lstsq(weighted @ centred.T, weighted @ values, rcond=1e-12)[0]
        residual = np.abs(values - np.average(values, weights=weights) - fit @ centred)
        weights = 1 / (1 + (residual / (4 * residual.mean() or 1)) ** 2)  # Cauchy's
    return np.asarray(fit, np.float64)


def _correlation(a: hc.Array, b: hc.Array) -> float:
    return float(a @ b / max(np.linalg.norm(a) * np.linalg.norm(b), np.finfo(float).tiny))


def brightness(reference: hc.Array, frame: hc.Array, motion: hc.Array) -> tuple[float, float]:
    """Return the gain and offset of `frame`: 1 and 0 unless the overlap shows otherwise."""
    shape, points = np.reshape(frame.shape, (2, 1)), pixel_sources(motion, frame.shape)
    inside = (np.abs(points - shape / 2) <= shape / 2 - 0.5).all(axis=0).reshape(frame.shape)
    if inside.sum() < 16:
        return 1.0, 0.0
    moved = ndi.map_coordinates(reference, points - 0.5, order=1).reshape(frame.shape)
    pair = np.array([np.ones(frame.shape), moved, frame, ndi.laplace((moved + frame) / 2)])
    cover, *sums = ndi.gaussian_filter(pair * inside, 2.0, axes=(1, 2))[:, inside]
    a, b, bending = (x / cover for x in sums)
    # The bending takes up a difference in sharpness, which would pass for one in contrast.
    bending -= bending.mean()
    rest = [x - x.mean() - bending * (bending @ x) / (bending @ bending or 1) for x in (a, b)]
    if not rest[0].any() or not rest[1].any():
        return 1.0, 0.0
    gain = rest[1].std() / rest[0].std()
    error = np.std(rest[1] - gain * rest[0]) / math.sqrt(max(len(a) / 50, 1))
    if abs(gain - 1) < 0.005 + 4 * error / rest[0].std():
        gain = 1.0
    offset = b.mean() - gain * a.mean()
    return float(gain), float(offset) if gain != 1 or abs(offset) > 4 * error else 0.0
