"""Match one frame to another: a search of every shift, then Gauss-Newton from coarse to fine."""

import math

import numpy as np
import scipy.fft
import scipy.ndimage as ndi

import hybrid_core as hc

from ._motion import angles, as_motion, nudged, pixel_sources, sensitivities, source

_SEARCH_SIDE = 96  # frames are halved until they hold about this many pixels squared
_LEAST_OVERLAP = 0.2
_SAMPLES = 40_000  # pixels that steer a Gauss-Newton step
_SMOOTHING = 0.9  # pixels; takes out most of the aliasing, which differs between frames


def pyramid(frame: hc.Array) -> list[hc.Array]:
    """Smoothed copies of `frame` about one centre, each half the size of the one before."""
    levels = [ndi.gaussian_filter(frame - frame.mean(), _SMOOTHING, mode="nearest")]
    while levels[-1].size > 2 * _SEARCH_SIDE**2 and min(levels[-1].shape) >= 48:
        smooth = ndi.gaussian_filter(levels[-1], _SMOOTHING * math.sqrt(3), mode="nearest")
        for _ in range(2):
            even = (smooth[:-1:2] + smooth[1::2]) / 2
            smooth = (smooth[::2] if len(smooth) % 2 else even).T
        levels.append(smooth)
    return levels


class Reference:
    """A frame made ready for others to be matched to it."""

    def __init__(self, frame: hc.Array, rotation: bool) -> None:
        self.levels, self.rotation = pyramid(frame), rotation
        coarse = self.levels[-1]
        self.padded = [scipy.fft.next_fast_len(2 * n, real=True) for n in coarse.shape]
        self.spectra = self._spectra(_detail(coarse), np.ones(coarse.shape))

    def match(self, frame: hc.Array) -> tuple[hc.Array, float]:
        """Return the map of `frame`, and the correlation of the two frames' detail under it.

        A correlation that chance could have given is returned as 0.
        """
        levels = pyramid(frame)
        found = self._descend(levels, self._search(levels[-1], 0.0)[1])
        if self.rotation and found[1] < 0.9:
            # At this spacing no turn leaves the rim more than about two pixels out.
            count = math.ceil(0.6 * max(levels[-1].shape))
            turns = np.linspace(-180, 180, count, endpoint=False)
            tried = sorted((self._search(levels[-1], a) for a in turns), key=lambda t: -t[0])
            others = [self._descend(levels, start) for _, start in tried[:2]]
            # A symmetric scene fits several turns, and then the least is meant.
            found = max([found, *others], key=lambda t: t[1] + 0.01 * t[0][0, 0])
        return found

    def turn(self, frame: hc.Array, motion: hc.Array) -> float:
        """Return the angle of `frame` near `motion`, or 0 if an angle fits hardly better."""
        smooth = pyramid(frame)[0]
        before = _polish(self.levels[0], smooth, motion, False)[1]
        turned, after = _polish(self.levels[0], smooth, motion, True)
        return float(angles(turned)) if 1 - after < 0.6 * (1 - before) else 0.0

    def _spectra(self, image: hc.Array, mask: hc.Array) -> hc.Array:
        return scipy.fft.rfft2([mask, mask * image, mask * image**2], self.padded)

    def _search(self, frame: hc.Array, angle: float) -> tuple[float, hc.Array]:
        """The whole-pixel shift at which `frame`, turned back by `angle`, correlates best."""
        back = as_motion([[0, 0, -angle]])[0]
        points = pixel_sources(back, frame.shape).reshape(2, *frame.shape) - 0.5
        turned = ndi.map_coordinates(_detail(frame), points, order=1, cval=np.nan)
        mine = self._spectra(np.nan_to_num(turned), np.isfinite(turned) * 1.0)
        # Sums over the overlap at every shift, of 1, a, b, a^2, b^2 and a b.
        pairs = mine[[0, 1, 0, 2, 0, 1]] * self.spectra[[0, 0, 1, 0, 2, 1]].conj()
        count, a, b, aa, bb, ab = scipy.fft.irfft2(pairs, self.padded)
        count = np.maximum(count, 1)
        aa, bb, ab = aa - a * a / count, bb - b * b / count, ab - a * b / count
        # Blank overlaps must not win, and of two equal fits the larger is the likelier.
        floor = 0.01 * math.sqrt(max(aa.max() * bb.max(), 0)) + np.finfo(float).tiny
        score = ab / (np.sqrt(np.abs(aa * bb)) + floor) * (count / frame.size) ** 0.25
        score[count < _LEAST_OVERLAP * frame.size] = -1
        peak = np.unravel_index(score.argmax(), score.shape)
        shift = [(i + n // 2) % n - n // 2 for i, n in zip(peak, score.shape, strict=True)]
        return float(score[peak]), as_motion([[*(back[:, :2].T @ shift), angle]])[0]

    def _descend(self, levels: list[hc.Array], motion: hc.Array) -> tuple[hc.Array, float]:
        for depth in reversed(range(len(levels))):
            motion, likeness = _polish(self.levels[depth], levels[depth], motion, self.rotation)
            if depth:
                motion = motion * [1, 1, 2]
        return motion, likeness


def _detail(image: hc.Array) -> hc.Array:
    """The image without its shading, which correlates at any shift."""
    return image - ndi.gaussian_filter(image, 4.0, mode="nearest")


def _polish(
    reference: hc.Array, frame: hc.Array, motion: hc.Array, rotation: bool
) -> tuple[hc.Array, float]:
    """Fit frame = gain * moved reference + offset, away from the edges that smoothing spoils."""
    shape, stride = np.reshape(frame.shape, (2, 1)), math.ceil(math.sqrt(frame.size / _SAMPLES))
    rim = min(2, min(frame.shape) // 8)
    rows, columns = (np.arange(rim, n - rim, stride) for n in frame.shape)
    pixels = frame[np.ix_(rows, columns)].ravel()
    spline, slopes = ndi.spline_filter(reference, mode="nearest"), np.gradient(reference)
    for _ in range(20):
        points = source(motion, frame.shape, rows + 0.5, columns + 0.5).reshape(2, -1) - 0.5
        inside = ((points >= rim) & (points <= shape - 1 - rim)).all(axis=0)
        if inside.mean() < _LEAST_OVERLAP / 2:
            return motion, 0.0
        points = points[:, inside]
        moved = ndi.map_coordinates(spline, points, mode="nearest", prefilter=False)
        gradient = np.array([ndi.map_coordinates(slope, points, order=1) for slope in slopes])
        changes = sensitivities(gradient, points - (shape - 1) / 2, rotation)
        design = np.array([moved, *changes])
        design -= design.mean(axis=1, keepdims=True)
        fit = np.linalg.lstsq(design @ design.T, design @ pixels[inside], rcond=1e-12)[0]
        if fit[0] <= 0:
            return motion, 0.0
        step = fit[1:] / fit[0]
        size = np.abs(step * [1, 1, max(frame.shape) / 2][: len(step)]).max()
        motion = nudged(motion, step / max(size, 1))
        if size < 5e-3:
            break
    a = _detail(frame)[np.ix_(rows, columns)].ravel()[inside]
    b = ndi.map_coordinates(_detail(reference), points, order=2, mode="nearest")
    likeness = float(a @ b / max(np.linalg.norm(a) * np.linalg.norm(b), np.finfo(float).tiny))
    # Five standard errors of Fisher's z, with some 15 smoothed pixels to an independent one.
    chance = min(max(math.tanh(5 / math.sqrt(len(a) * stride**2 / 15)), 0.25), 0.8)
    return motion, likeness if likeness > chance else 0.0


def brightness(reference: hc.Array, frame: hc.Array, motion: hc.Array) -> tuple[float, float]:
    """Return the gain and offset of `frame`: 1 and 0 unless the overlap shows otherwise."""
    shape, points = np.reshape(frame.shape, (2, 1)), pixel_sources(motion, frame.shape)
    inside = (np.abs(points - shape / 2) <= shape / 2 - 0.5).all(axis=0).reshape(frame.shape)
    if inside.sum() < 16:
        return 1.0, 0.0
    moved = ndi.map_coordinates(reference, points - 0.5, order=1).reshape(frame.shape)
    cover = ndi.gaussian_filter(inside * 1.0, 2.0)[inside]
    a, b = (ndi.gaussian_filter(x * inside, 2.0)[inside] / cover for x in (moved, frame))
    if not a.std() or not b.std():
        return 1.0, 0.0
    gain, independent = b.std() / a.std(), max(len(a) / 50, 1)
    error = np.std(b - gain * a) / math.sqrt(independent)
    # Reading between pixels softens the reference, which alone passes for a gain of a per cent.
    if abs(gain - 1) < 0.01 + 3 * error / a.std():
        gain = 1.0
    offset = b.mean() - gain * a.mean()
    return float(gain), float(offset) if gain != 1 or abs(offset) > 3 * error else 0.0
