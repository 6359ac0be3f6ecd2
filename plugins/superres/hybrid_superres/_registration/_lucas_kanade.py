"""Match two frames: a search of every shift, then pyramidal Lucas-Kanade (Gauss-Newton)."""

import math
from functools import cached_property

import attrs
import numpy as np
import scipy.ndimage as ndi

import hybrid_core as hc

from .._models._motion import angles, enlarged, nudged, sensitivities, simplified, source
from ._cross_correlation import LEAST_OVERLAP, Search

_SEARCH_PIXELS = 16_000  # frames are halved until they hold no more
_SAMPLES = 16_000  # pixels that steer a Gauss-Newton step
_SMOOTHING = 0.9  # pixels; takes out most of the aliasing, which differs between frames
_CERTAIN = 0.98  # a likeness that needs no second opinion
_ALIKE = 0.8  # a correlation that aliasing or noise could bring the true match down to

# The rest are empirical. Lengths are in pixels of the level in hand.
_SHADING, _FINEST = 4.0, 0.5  # blurs that bound the bands: wider is shading, and finer is noise
_LEAST_HALVED = 32  # a shorter side would leave too little to match
_FAR = 2  # a shift beyond this may be another period of a pattern, so rivals are tried
_UNTURNED_LIKENESS, _UNTURNED_SCORE = 0.9, 1.4  # below either, every angle is searched
_ROTATED_STARTS = 2  # the best angles in each band that are then refined
_GRAIN_HANDICAP = 0.1  # a pattern too fine to show among the shapes must be this much clearer
_TURN_GAIN = 0.6  # an angle is believed if it leaves under this share of the unlikeness
_SAME_SHIFT, _SAME_ANGLE = 0.8, 3  # a start this near, in pixels and degrees, ends in one place

# Gauss-Newton steps.
_RIM, _RIM_DIVISOR = 2, 8  # left out where smoothing spoils it, but at most an eighth of a side
_MOST_STEPS, _SETTLED = 20, 5e-3  # the least step is near the error of a match on clean frames
_REWEIGHTINGS = 2  # in each step; the weights carry over to the next
_CAUCHY_WIDTH = 5  # mean residuals, at which a pixel's weight is halved
_MOST_ZOOM, _MOST_TILT = 3.0, 0.3  # the tilt is the change of scale from the centre to a corner
_MOST_SQUASH = 1.7  # of one direction against another, as of a plane that has turned by 54 degrees
_DEPENDENT = 1e-12  # a relative eigenvalue that is rounding, as along stripes
# Chance could give a likeness of this many standard errors of Fisher's z, with so many smoothed
# pixels to an independent one. The bounds serve very large and very small overlaps.
_CHANCE_ERRORS, _PIXELS_PER_SAMPLE, _LEAST_CHANCE, _MOST_CHANCE = 5, 15, 0.25, 0.8
# A pattern that repeats fits in several ways, and then the least shift and turn are meant.
_OVERLAP_POWER, _UPRIGHT_BONUS = 0.2, 0.02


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
        return cls(smooth, smooth - blurred(_SHADING), blurred(_FINEST) - smooth)

    @cached_property
    def spline(self) -> hc.Array:
        return np.asarray(ndi.spline_filter(self.smooth, mode="nearest"))

    @cached_property
    def slopes(self) -> hc.Array:
        return np.array(np.gradient(self.smooth))


@attrs.frozen(eq=False)
class Match:
    """Where a frame lies, and how sure that is."""

    motion: hc.Array
    likeness: float = 0.0  # the correlation of the frames' shapes; 0 if chance could give it
    score: float = -math.inf  # ranks rival matches
    misfit: float = math.inf  # the mean size of the residuals
    samples: float = 0.0  # about how many of them are independent


def _pyramid(frame: hc.Array) -> list[_Level]:
    """Copies of `frame` about one centre, each half the size of the one before."""
    levels = [_Level.of(frame - frame.mean())]
    while (image := levels[-1].smooth).size > _SEARCH_PIXELS and min(image.shape) >= _LEAST_HALVED:
        for _ in range(2):
            image = (image[::2] if len(image) % 2 else (image[::2] + image[1::2]) / 2).T
        levels.append(_Level.of(image))
    return levels


class Reference:
    """A frame made ready for others to be matched to it, by a motion with so many `freedoms`.

    Every angle is searched only if the frames are said to be `rotated`.
    """

    def __init__(self, frame: hc.Array, freedoms: int, rotated: bool = False) -> None:
        self.levels, self.freedoms, self.rotated = _pyramid(frame), freedoms, rotated
        self.shapes, self.grain = Search(self.levels[-1].shapes), Search(self.levels[-1].grain)

    def match(self, frame: hc.Array) -> Match:
        """Return the best match of `frame`, searching more widely while there is doubt."""
        levels = _pyramid(frame)
        coarse, start = levels[-1], self.shapes.best(levels[-1].shapes)[1]
        found = self._descend(levels, start)
        if found.likeness < _CERTAIN or np.abs(start[:2, 2]).max() > _FAR:
            found = self._best(levels, found, [self.grain.best(coarse.grain)[1], np.eye(3)])
        doubtful = found.likeness < _UNTURNED_LIKENESS or found.score < _UNTURNED_SCORE
        if self.rotated and self.freedoms > 2 and doubtful:
            starts = self.shapes.best_rotated(coarse.shapes, _ROTATED_STARTS)
            starts += self.grain.best_rotated(coarse.grain, _ROTATED_STARTS)
            found = self._best(levels, found, starts)
        return found

    def following(self, frame: hc.Array, found: Match, neighbour: Match) -> Match:
        """Return `found`, or a better match of `frame` from where its `neighbour` in time lies.

        No search tries zooms, so this is how a video that zooms far is followed.
        """
        if found.likeness > _CERTAIN or neighbour.likeness <= found.likeness:
            return found
        start = enlarged(neighbour.motion, 2.0 ** (1 - len(self.levels)))
        return self._best(_pyramid(frame), found, [start])

    def fits(self, frame: hc.Array, motion: hc.Array, freedoms: list[int]) -> list[Match]:
        """Return the match of `frame` near `motion` with each number of `freedoms`."""
        level = _Level.of(frame - frame.mean())
        return [_polish(self.levels[0], level, simplified(motion, n), n) for n in freedoms]

    def repeats(self) -> bool:
        """Return whether the frame would match in more than one place."""
        shapes, grain = self.shapes.echoes(), self.grain.echoes()
        alike = np.maximum((shapes + grain) / 2, grain - _GRAIN_HANDICAP)
        peaks = alike == ndi.maximum_filter(alike, 3, mode="wrap")
        peaks[0, 0] = False
        return bool((alike[peaks] > _ALIKE).any())

    def nearest(self, frame: hc.Array) -> Match:
        """Return the match of `frame` that is reached from no motion at all."""
        return self._descend(_pyramid(frame), np.eye(3))

    def turn(self, frame: hc.Array, motion: hc.Array) -> float:
        """Return the angle of `frame` near `motion`, or 0 if an angle fits hardly better."""
        plain, rotated = self.fits(frame, motion, [2, 3])
        better = 1 - rotated.likeness < _TURN_GAIN * (1 - plain.likeness)
        return float(angles(rotated.motion)) if better else 0.0

    def _best(self, levels: list[_Level], found: Match, starts: list[hc.Array]) -> Match:
        for start in starts:
            apart = np.abs(start - enlarged(found.motion, 2.0 ** (1 - len(levels)))).max()
            if apart > _SAME_SHIFT or abs(angles(start) - angles(found.motion)) > _SAME_ANGLE:
                found = max(found, self._descend(levels, start), key=lambda match: match.score)
        return found

    def _descend(self, levels: list[_Level], motion: hc.Array) -> Match:
        for ours, theirs in zip(self.levels[:0:-1], levels[:0:-1], strict=True):
            motion = enlarged(_polish(ours, theirs, motion, self.freedoms).motion, 2)
        return _polish(self.levels[0], levels[0], motion, self.freedoms)


def _polish(reference: _Level, frame: _Level, motion: hc.Array, freedoms: int) -> Match:
    """Fit frame = gain * moved reference + offset, away from the edges that smoothing spoils."""
    shape, stride = frame.smooth.shape, math.ceil(math.sqrt(frame.smooth.size / _SAMPLES))
    rim, last = min(_RIM, min(shape) // _RIM_DIVISOR), np.reshape(shape, (2, 1)) - 1
    rows, columns = (np.arange(rim, n - rim, stride) for n in shape)
    sample = np.ix_(rows, columns)
    pixels = frame.smooth[sample].ravel()
    spline, slopes, weights = reference.spline, reference.slopes, np.ones(len(pixels))
    for _ in range(_MOST_STEPS):
        points = source(motion, shape, rows + 0.5, columns + 0.5).reshape(2, -1) - 0.5
        inside = ((points >= rim) & (points <= last - rim)).all(axis=0)
        if inside.mean() < LEAST_OVERLAP / 2:
            return Match(motion)
        points = points[:, inside]
        moved = ndi.map_coordinates(spline, points, mode="nearest", prefilter=False)
        gradient = np.array([ndi.map_coordinates(slope, points, order=1) for slope in slopes])
        design = np.array([moved, *sensitivities(gradient, points - last / 2, shape, freedoms)])
        fit, weights[inside], misfit = _robust_fit(design, pixels[inside], weights[inside])
        if fit[0] <= 0:
            return Match(motion)
        step = fit[1:] / fit[0]
        size = np.abs(step).max()
        motion = nudged(motion, step / max(size, 1), shape)
        if not _is_credible(motion, shape):
            return Match(np.eye(3))
        if size < _SETTLED:
            break
    likeness, grain = (
        _correlation(theirs[sample].ravel()[inside], ndi.map_coordinates(ours, points, order=1))
        for ours, theirs in [(reference.shapes, frame.shapes), (reference.grain, frame.grain)]
    )
    samples = inside.sum() * stride**2 / _PIXELS_PER_SAMPLE
    chance = min(max(math.tanh(_CHANCE_ERRORS / math.sqrt(samples)), _LEAST_CHANCE), _MOST_CHANCE)
    score = (likeness + grain) * inside.mean() ** _OVERLAP_POWER + _UPRIGHT_BONUS * motion[0, 0]
    return Match(motion, likeness, score, misfit, samples) if likeness > chance else Match(motion)


def _is_credible(motion: hc.Array, shape: tuple[int, ...]) -> bool:
    """Whether a map is one of a camera. With many freedoms, a frame could fold up to fit."""
    stretches = np.linalg.svd(motion[:2, :2], compute_uv=False)
    tilt = np.abs(motion[2, :2]) @ shape / 2
    zoom, squash = max(stretches[0], 1 / stretches[1]), stretches[0] / stretches[1]
    return bool(zoom < _MOST_ZOOM and squash < _MOST_SQUASH and tilt < _MOST_TILT)


def _robust_fit(
    design: hc.Array, values: hc.Array, weights: hc.Array
) -> tuple[hc.Array, hc.Array, float]:
    """Regress `values` on the rows of `design` and a constant, heeding little what is far off.

    It starts from `weights`, and returns the coefficients, the next weights and the misfit.
    """
    for _ in range(_REWEIGHTINGS):
        shares = weights / weights.sum()
        centred = design - (design @ shares)[:, None]
        weighted = centred * weights
        fit = np.linalg.lstsq(weighted @ centred.T, weighted @ values, rcond=_DEPENDENT)[0]
        residual = np.abs(values - values @ shares - fit @ centred)
        misfit = float(residual @ shares) or np.finfo(float).tiny
        weights = 1 / (1 + (residual / (_CAUCHY_WIDTH * misfit)) ** 2)
    return np.asarray(fit, np.float64), weights, misfit


def _correlation(a: hc.Array, b: hc.Array) -> float:
    return float(a @ b / max(np.linalg.norm(a) * np.linalg.norm(b), np.finfo(float).tiny))
