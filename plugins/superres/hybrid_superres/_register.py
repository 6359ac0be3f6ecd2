"""Find the motion of a stack of frames, and the frames that do not belong."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc

from ._alignment import Alignment, among, as_stack
from ._brightness import brightness
from ._conventions import check_against
from ._edges import edge_width
from ._fusion import Fusion, fuse
from ._matching import Reference
from ._motion import as_motion, as_partial_motion, only_shifts, pixel_sources, relative_to

_OUTLIER = 2.5  # times the typical misfit
_NEGLIGIBLE = 0.03  # of the scene's contrast: a misfit that no frame is left out for

# The thresholds below are empirical. A likeness is a correlation, which is 1 for a perfect match.
_SURE = 0.7  # a likeness at which a match can contradict known motion
_PLAUSIBLE = 0.7  # of the typical or the best likeness, below which a match is rejected
_GOOD_ANCHOR = 0.95  # a median likeness that makes it needless to try matching to another frame
_CLEARLY = 1.05  # by which a rival must beat the first frame, or the least motion
_CHECKED, _CHECKED_FOR_TURN = 12, 6  # frames that are sampled to check motion; each costs a match
# The joint fit of image and motion is tried on more frames than this, if their likeness is below
# that: fewer cannot pin down the finer image, and frames more alike show no aliasing.
_FEW_FRAMES, _UNALIASED = 5, 0.99
# It goes on if a short trial lowers the noise to the first share, and is kept at the second.
_PROMISING, _WORTHWHILE, _JOINT_ROUNDS = 0.98, 0.85, 12
_VISIBLE_TURN = 0.15  # pixels at the rim; aliasing alone can put a match this far out


def register(
    frames: ArrayLike, *, rotation: bool = False, motion: ArrayLike | None = None
) -> Alignment:
    """Find how each frame has moved, to a fraction of a pixel, and which frames do not fit.

    Frames may differ in brightness, and may have moved by any amount that leaves a fifth of
    their area shared with the first.

    Parameters
    ----------
    frames : array_like
        Of shape (count, rows, columns), or (count, rows, columns, channels) for colour.
    rotation : bool
        Find an angle, of any size, as well as a shift.
    motion : array_like, optional
        Known motion, in any form that `Frames` takes. It is checked against the frames and then
        used as it is, measured from the first frame that has any. A frame whose motion holds NaN
        is left out.

    Raises
    ------
    InputError
        If no two frames match, or if `motion` fits only with other signs, axes or units.
    """
    stack = as_stack(frames)
    if motion is not None:
        maps, given = as_partial_motion(motion)
        if len(given) != len(stack):
            raise hc.InputError(f"motion covers {len(given)} frames, but there are {len(stack)}.")
        found = _with_motion(stack if given.all() else stack[given], maps)
        return among(found, given, "its motion is missing")

    grey = stack.mean(axis=3)
    unusable = _blank_or_repeated(grey)
    found, anchor = _estimate(stack, grey, rotation, unusable)
    if anchor in found.left_out:  # all were matched to a bad frame, so start again from the best
        best = found.kept[found.misfit[found.kept].argmin()]
        found, _ = _estimate(stack, grey, rotation, unusable, int(best))
    if not rotation and (turn := _turn(grey, found)):
        _warn(
            f"Frames are turned by {turn:.2g} degrees or more, and only shifts were sought. "
            "Ask for rotation."
        )
    return found


def _with_motion(stack: hc.Array, maps: hc.Array) -> Alignment:
    grey = stack.mean(axis=3)
    unusable = _blank_or_repeated(grey)
    maps, apart = _known(grey, maps, unusable)
    found = _judge(stack, maps, unusable | apart, 0, freedoms=0)
    if only_shifts(maps) and (turn := _turn(grey, found)):
        _warn(f"Frames are turned by {turn:.2g} degrees or more. Add angles to the motion.", 4)
    return found


def _blank_or_repeated(grey: hc.Array) -> dict[int, str]:
    """A copy would look like a measurement without noise, and mislead the choice of lambda."""
    found: dict[int, str] = {}
    first: dict[int, int] = {}
    for index, frame in enumerate(grey):
        earlier = first.setdefault(hash(frame.tobytes()), index)
        if frame.min() == frame.max():
            found[index] = "it is blank"
        elif earlier != index and np.array_equal(frame, grey[earlier]):
            found[index] = "it repeats an earlier frame"
    if len(found) == len(grey):
        raise hc.InputError("Every frame is blank. Give frames that show something.")
    return found


def _known(
    grey: hc.Array, maps: hc.Array, unusable: dict[int, str]
) -> tuple[hc.Array, dict[int, str]]:
    """The maps measured from the first frame, and the frames that lie clear of it."""
    maps, shape = relative_to(maps, 0), np.reshape(grey.shape[1:], (2, 1))
    first, *others = (k for k in range(len(grey)) if k not in unusable)
    reference = Reference(grey[first], rotation=not only_shifts(maps))
    seen = {k: reference.match(grey[k]) for k in others[:: 1 + len(others) // _CHECKED]}
    sure = [k for k in seen if seen[k].likeness > _SURE]
    given = relative_to(maps, first)[sure]
    check_against(given, np.array([seen[k].motion for k in sure]), max(grey.shape[1:]) / 2)
    return maps, {
        k: "it does not overlap the first frame"
        for k, one in enumerate(maps)
        if not (np.abs(pixel_sources(one, grey.shape[1:]) - shape / 2) < shape / 2).all(0).any()
    }


def _matched(
    grey: hc.Array, rotation: bool, unusable: dict[int, str], anchor: int | None = None
) -> tuple[hc.Array, hc.Array, int]:
    """Match all frames to one, trying others in its place if it matches them poorly."""
    usable = [k for k in range(len(grey)) if k not in unusable]
    choices = [usable[0], usable[len(usable) // 2], usable[-1]] if anchor is None else [anchor]
    tries = []
    for choice in dict.fromkeys(choices):
        maps, likeness = as_motion(np.zeros((len(grey), 2))), np.zeros(len(grey))
        others = [k for k in usable if k != choice]
        found = hc.parallel_map(Reference(grey[choice], rotation).match, [grey[k] for k in others])
        for k, match in zip(others, found, strict=True):
            maps[k], likeness[k] = match.motion, match.likeness
        likeness[choice] = likeness.max() if others else 1
        tries.append((maps, likeness, choice))
        if np.median(likeness[usable]) > _GOOD_ANCHOR:
            break
    # The first frame gives way only to a clearly better one.
    best = max(tries, key=lambda t: t[1].sum() * (_CLEARLY if t is tries[0] else 1))
    if not best[1].any():
        raise hc.InputError(
            "No two frames match. Check that they show one scene; if they are turned, ask for "
            "rotation; if they are very noisy or nearly featureless, give their motion."
        )
    return best


def _estimate(
    stack: hc.Array,
    grey: hc.Array,
    rotation: bool,
    unusable: dict[int, str],
    anchor: int | None = None,
) -> tuple[Alignment, int]:
    """Align the frames, and say which one they were matched to."""
    maps, likeness, anchor = _matched(grey, rotation, unusable, anchor)
    typical = np.median(likeness[likeness > 0])
    good = likeness > _PLAUSIBLE * typical
    if good.sum() > 1 and (reference := Reference(grey[anchor], rotation)).repeats():
        maps[good] = _least_motion(reference, grey[good], maps[good], likeness[good])
    unmatched = dict.fromkeys(np.flatnonzero(~good).tolist(), "it does not match the other frames")
    # A spoilt first frame still says where the image lies, if it was found among the others:
    # no farther from their middle than twice the farthest of them, and a pixel.
    distance = np.linalg.norm(maps[:, :, 2] - np.median(maps[good, :, 2], axis=0), axis=1)
    origin = 0 if likeness[0] and distance[0] < 1 + 2 * distance[good].max() else good.argmax()
    # Frames that differ from each other may be aliased, and then a joint fit does better.
    freedoms = 2 + rotation if good.sum() > _FEW_FRAMES and typical < _UNALIASED else 0
    return _judge(stack, maps, unmatched | unusable, int(origin), freedoms), anchor


def _least_motion(
    reference: Reference, grey: hc.Array, maps: hc.Array, likeness: hc.Array
) -> hc.Array:
    """On a scene that repeats, the nearest matches, unless the frames together fit `maps` better.

    Pairs cannot decide: aliasing favours whichever match is nearest to whole pixels.
    """
    _warn(
        "The scene looks the same after a shift, so frames may be placed a whole period out, and "
        "details that do not repeat would then be faint or doubled. If so, give the motion."
    )
    found = hc.parallel_map(reference.nearest, list(grey))
    plausible = np.array([match.likeness for match in found]) > _PLAUSIBLE * likeness
    nearest = np.where(plausible[:, None, None], [match.motion for match in found], maps)
    level = grey - grey.mean(axis=(1, 2), keepdims=True)
    near, best = (fuse(level, each).noise for each in (nearest, maps))
    return nearest if near < _CLEARLY * best else maps


def _judge(
    stack: hc.Array, maps: hc.Array, left_out: dict[int, str], origin: int, freedoms: int
) -> Alignment:
    """Level the frames, and fuse them again and again until all that remain fit."""
    maps, left_out, misfit = relative_to(maps, origin), dict(left_out), np.full(len(stack), np.nan)
    while True:
        kept = np.delete(np.arange(len(stack)), list(left_out))
        gain, offset = np.ones((2, len(stack), stack.shape[3])) * [[[1]], [[0]]]
        for k, one in zip(kept[1:], relative_to(maps, kept[0])[kept[1:]], strict=True):
            for c in range(stack.shape[3]):
                gain[k, c], offset[k, c] = brightness(stack[kept[0], ..., c], stack[k, ..., c], one)
        grey = np.array([((stack[k] - offset[k]) / gain[k]).mean(axis=2) for k in kept])
        fusion = _fuse(grey - grey.mean(), maps[kept], freedoms if origin in kept else 0)
        maps[kept], misfit[kept] = fusion.motion, fusion.misfit
        typical = float(np.median(fusion.misfit))
        # A gross outlier drags its neighbours' misfit up, so the worst go first.
        limit = max(_OUTLIER * typical, _NEGLIGIBLE * fusion.image.std(), fusion.misfit.max() / 2)
        if not len(worst := kept[fusion.misfit > limit]):
            break
        for k in worst.tolist():
            left_out[k] = f"it fits {misfit[k] / typical:.1f} times worse than a typical frame"
    return Alignment(
        motion=relative_to(maps, origin),
        origin=origin,
        gain=gain,
        offset=offset,
        misfit=misfit,
        noise=fusion.noise,
        edge_width=edge_width(fusion.image),
        left_out=dict(sorted(left_out.items())),
    )


def _fuse(grey: hc.Array, maps: hc.Array, freedoms: int) -> Fusion:
    """Fuse, and take motion from the joint fit only where aliasing had misled the pairs.

    The joint fit has a small bias of its own, towards evenly spread frames.
    """
    held = fuse(grey, maps)
    if not freedoms or fuse(grey, maps, freedoms).noise > _PROMISING * held.noise:
        return held
    joint = fuse(grey, fuse(grey, maps, freedoms, rounds=_JOINT_ROUNDS).motion)
    return joint if joint.noise < _WORTHWHILE * held.noise else held


def _turn(grey: hc.Array, found: Alignment) -> float:
    """The largest angle in a sample of the frames, or 0 if it is too small to matter."""
    first = int(found.kept[0])
    reference, maps = Reference(grey[first], rotation=True), relative_to(found.motion, first)
    placed = np.flatnonzero(np.isfinite(found.misfit))
    sample = placed[:: -1 - len(placed) // _CHECKED_FOR_TURN]
    turn = max(abs(reference.turn(grey[k], maps[k])) for k in sample)
    return turn if math.radians(turn) * max(grey.shape[1:]) / 2 > _VISIBLE_TURN else 0.0


def _warn(text: str, stacklevel: int = 3) -> None:
    warnings.warn(text, hc.ModelWarning, stacklevel=stacklevel)
