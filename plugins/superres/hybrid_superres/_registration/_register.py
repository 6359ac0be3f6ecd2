"""Find the motion of a stack of frames, and the frames that do not belong."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc

from .._models._light import Recording
from .._models._motion import (
    FREEDOMS,
    as_partial_motion,
    only_shifts,
    pixel_sources,
    relative_to,
    within,
)
from .._restoration._burst import Burst
from .._restoration._colour import colour_axes, mixed, varied
from .._restoration._windows import busiest_window
from ._alignment import Alignment, among, as_stack
from ._conventions import check_against
from ._edge_width import edge_width
from ._hot_pixels import without_hot_pixels
from ._joint_fit import fuse
from ._lucas_kanade import Match, Reference
from ._motion_model import motion_model
from ._patch_noise import patch_weights
from ._photometry import levels, sharpness

_AGREES = 0.2  # a weight
_LEAST_AGREEING = 0.1  # of a frame's overlap with the reference; so little agrees only by chance
_BLURRED = 0.55  # of the typical frame's local contrast

# The thresholds below are empirical. A likeness is a correlation, which is 1 for a perfect match.
_SURE = 0.7  # a likeness at which a match can contradict known motion
_PLAUSIBLE = 0.7  # of the typical or the best likeness, below which a match is rejected
_GOOD_ANCHOR = 0.95  # a median likeness that makes it needless to try matching to another frame
_OUTSTANDING = 0.02  # above that, the likeness of a single frame is enough
_CLEARLY = 1.05  # by which a rival must beat the reference frame, or the least motion
_CHECKED, _CHECKED_FOR_TURN = 12, 6  # frames that are sampled to check motion; each costs a match
# The joint fit of image and motion is tried on more frames than this, if their likeness is below
# that: fewer cannot pin down the finer image, and frames more alike show no aliasing.
_FEW_FRAMES, _UNALIASED = 5, 0.99
# It goes on if a short trial lowers the noise to the first share, and is kept at the second.
_PROMISING, _WORTHWHILE, _JOINT_ROUNDS = 0.98, 0.95, 24
_TRIAL_AREA = 64 * 64
_MISPLACED = 0.02  # a weight that a poor match alone could leave, so that the patch still has a say
_VISIBLE_TURN = 0.15  # pixels at the rim; aliasing alone can put a match this far out


@hc.one_blas_thread()
def register(
    frames: ArrayLike,
    *,
    rotation: bool = False,
    motion: ArrayLike | None = None,
    kind: str | None = None,
    reference: int = 0,
) -> Alignment:
    """Find how each frame has moved, to a fraction of a pixel, and what does not fit.

    Frames may differ in brightness, and may have moved by any amount that leaves a fifth of
    their area shared with the reference frame.

    Parameters
    ----------
    frames : array_like
        Of shape (count, rows, columns), or (count, rows, columns, channels) for colour. Pixels
        that are NaN or masked are left out.
    rotation : bool
        Find an angle for each frame, of any size, even if the frames do not seem to call for it.
    motion : array_like, optional
        Known motion, in any form that `Frames` takes. It is checked against the frames and then
        used as it is, measured from the reference frame. A frame whose motion holds NaN is left
        out.
    kind : {"shift", "rotation", "zoom", "affine", "perspective"}, optional
        The kind of motion to find; each includes those before it. The default is the simplest
        that the frames call for.
    reference : int
        The frame that motion is measured from, and whose version stands where frames differ.

    Raises
    ------
    InputError
        If no two frames match, or if `motion` fits only with other signs, axes or units.
    """
    recording = as_stack(frames)
    stack = recording.values
    if kind is not None and kind not in FREEDOMS:
        raise hc.InputError(f"The kind of motion is {kind!r}. Give one of {', '.join(FREEDOMS)}.")
    if (kind == "shift" and rotation) or (kind and motion is not None):
        other = "rotation" if motion is None else "known motion"
        raise hc.InputError(f"The kind of motion {kind} and {other} conflict. Give one of the two.")
    if not isinstance(reference, int | np.integer) or not 0 <= reference < len(stack):
        raise hc.InputError(f"reference is {reference!r}. Give an index below {len(stack)}.")
    if motion is not None:
        maps, given = as_partial_motion(motion)
        if len(given) != len(stack):
            raise hc.InputError(f"motion covers {len(given)} frames, but there are {len(stack)}.")
        origin = int(np.abs(np.flatnonzero(given) - reference).argmin())
        found = _with_motion(recording.only(given), maps, origin)
        return among(found, given, "its motion is missing")

    grey = stack.mean(axis=3)
    unusable = _blank_or_repeated(grey, reference)
    found, anchor = _estimate(recording, _Wanted(kind, rotation, reference), unusable)
    if anchor in found.left_out:  # all were matched to a bad frame, so start again from the best
        best = int(found.kept[found.misfit[found.kept].argmin()])
        found, _ = _estimate(recording, _Wanted(kind, rotation, reference), unusable, best)
    if kind == "shift" and (turn := _turn(grey, found)):
        _warn(
            f"Frames are turned by {turn:.2g} degrees or more, and only shifts were sought. "
            "Ask for rotation."
        )
    return found


@attrs.frozen
class _Wanted:
    """What `register` was asked for."""

    kind: str | None
    rotation: bool
    reference: int


@attrs.frozen(eq=False)
class _Matches:
    """Where each frame lies against the frame `anchor`, and how alike the two are."""

    maps: hc.Array
    likeness: hc.Array
    anchor: int
    kind: str


def _with_motion(recording: Recording, maps: hc.Array, origin: int) -> Alignment:
    grey = recording.values.mean(axis=3)
    unusable = _blank_or_repeated(grey, origin)
    maps, apart = _known(grey, relative_to(maps, origin), origin, unusable)
    found = _judge(recording, maps, unusable | apart, origin, freedoms=0)
    if only_shifts(maps) and (turn := _turn(grey, found)):
        _warn(f"Frames are turned by {turn:.2g} degrees or more. Add angles to the motion.")
    return found


def _blank_or_repeated(grey: hc.Array, reference: int) -> dict[int, str]:
    """A copy would look like a measurement without noise, and mislead the choice of lambda."""
    found: dict[int, str] = {}
    first = {hash(grey[reference].tobytes()): reference}
    for index, frame in enumerate(grey):
        earlier = first.setdefault(hash(frame.tobytes()), index)
        if frame.min() == frame.max():
            found[index] = "it is blank"
        elif earlier != index and np.array_equal(frame, grey[earlier]):
            found[index] = "it repeats another frame"
    if len(found) == len(grey):
        raise hc.InputError("Every frame is blank. Give frames that show something.")
    return found


def _known(
    grey: hc.Array, maps: hc.Array, origin: int, unusable: dict[int, str]
) -> tuple[hc.Array, dict[int, str]]:
    """Check the maps, and return them with the frames that lie clear of the frame `origin`."""
    first, *others = _usable(len(grey), origin, unusable)
    freedoms = 2 if only_shifts(maps) else FREEDOMS["affine"]
    reference, shape = Reference(grey[first], freedoms, rotated=True), grey.shape[1:]
    seen = {k: reference.match(grey[k]) for k in others[:: 1 + len(others) // _CHECKED]}
    sure = [k for k in seen if seen[k].likeness > _SURE]
    given = relative_to(maps, first)[sure]
    check_against(given, np.array([seen[k].motion for k in sure]), max(grey.shape[1:]) / 2)
    return maps, {
        k: "it does not overlap the reference frame"
        for k, one in enumerate(maps)
        if not within(pixel_sources(one, shape), shape).any()
    }


def _usable(count: int, first: int, unusable: dict[int, str]) -> list[int]:
    """The frames that can be used, outward in time from the frame `first`."""
    return sorted(set(range(count)) - set(unusable), key=lambda k: (abs(k - first), k))


def _matched_to(grey: hc.Array, anchor: int, others: list[int], wanted: _Wanted) -> _Matches:
    """Match the `others`, which run outward in time, to the frame `anchor`."""
    kind, rotated = motion_model(grey, anchor, others, wanted.kind, wanted.rotation)
    matcher = Reference(grey[anchor], FREEDOMS[kind], rotated)
    found = dict(zip(others, hc.parallel_map(matcher.match, list(grey[others])), strict=True))
    maps, likeness = np.tile(np.eye(3), (len(grey), 1, 1)), np.zeros(len(grey))
    for k in others:
        neighbour = found.get(k - 1 if k > anchor else k + 1, Match(np.eye(3)))
        if FREEDOMS[kind] >= FREEDOMS["zoom"]:
            found[k] = matcher.following(grey[k], found[k], neighbour)
        maps[k], likeness[k] = found[k].motion, found[k].likeness
    likeness[anchor] = likeness.max() if others else 1
    return _Matches(maps, likeness, anchor, kind)


def _matched(
    grey: hc.Array, wanted: _Wanted, unusable: dict[int, str], anchor: int | None
) -> _Matches:
    """Match all frames to one, trying others in its place if it matches them poorly."""
    usable = _usable(len(grey), wanted.reference, unusable)
    choices = [usable[0], usable[len(usable) // 2], usable[-1]] if anchor is None else [anchor]
    tries = []
    for choice in dict.fromkeys(choices):
        tries.append(_matched_to(grey, choice, _usable(len(grey), choice, unusable)[1:], wanted))
        likeness = tries[-1].likeness
        # If its neighbours match well, the fault is not the anchor's: the scene has changed.
        if max(np.median(likeness[usable]), likeness.max() - _OUTSTANDING) > _GOOD_ANCHOR:
            break
    # The reference frame gives way only to a clearly better one that can place it, if it has any
    # match at all: a large thing that moves can leave it few.
    if tries[0].likeness.any():
        tries = [each for each in tries if each.likeness[tries[0].anchor]]
    best = max(tries, key=lambda t: t.likeness.sum() * (_CLEARLY if t is tries[0] else 1))
    if not best.likeness.any():
        raise hc.InputError(
            "No two frames match. Check that they show one scene; if they are turned, ask for "
            "rotation; if they are very noisy or nearly featureless, give their motion."
        )
    return best


def _estimate(
    recording: Recording,
    wanted: _Wanted,
    unusable: dict[int, str],
    anchor: int | None = None,
) -> tuple[Alignment, int]:
    """Align the frames, and say which one they were matched to."""
    grey = recording.values.mean(axis=3)
    matches, first = _matched(grey, wanted, unusable, anchor), wanted.reference
    maps, likeness, freedoms = matches.maps, matches.likeness, FREEDOMS[matches.kind]
    typical = np.median(likeness[likeness > 0])
    good = likeness > _PLAUSIBLE * typical
    if good.sum() > 1 and (reference := Reference(grey[matches.anchor], freedoms)).repeats():
        maps[good] = _least_motion(reference, grey[good], maps[good], likeness[good])
    # A reference frame that matches poorly still stands, if it was found among the others: no
    # farther from their middle than twice the farthest of them, and a pixel.
    distance = np.linalg.norm(maps[:, :2, 2] - np.median(maps[good, :2, 2], axis=0), axis=1)
    good[first] |= likeness[first] > 0 and distance[first] < 1 + 2 * distance[good].max()
    unmatched = dict.fromkeys(np.flatnonzero(~good).tolist(), "it does not match the other frames")
    # Frames that differ from each other may be aliased, and then a joint fit does better.
    aliased = good.sum() > _FEW_FRAMES and typical < _UNALIASED
    origin = _usable(len(grey), first, unmatched)[0]
    found = _judge(recording, maps, unmatched | unusable, origin, freedoms if aliased else 0)
    return attrs.evolve(found, kind=matches.kind), matches.anchor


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
    near, best = (fuse(level, each, np.ones(grey.shape))[0] for each in (nearest, maps))
    return nearest if near < _CLEARLY * best else maps


def _judge(
    recording: Recording, maps: hc.Array, left_out: dict[int, str], origin: int, freedoms: int
) -> Alignment:
    """Level the frames, leave out those that are blurred, and weigh each patch of the others."""
    stack, lost = recording.values, recording.clipped | recording.missing[..., None]
    maps, left_out, misfit = relative_to(maps, origin), dict(left_out), np.full(len(stack), np.nan)
    gain, offset = np.ones((2, len(stack), stack.shape[3])) * [[[1]], [[0]]]
    while True:
        kept = np.delete(np.arange(len(stack)), list(left_out))
        place = int(np.abs(kept - origin).argmin())
        gain[kept], offset[kept] = levels(
            np.where(lost[kept], np.nan, stack[kept]), maps[kept], place
        )
        even = (stack[kept] - offset[kept, None, None]) / gain[kept, None, None]
        even, hot = without_hot_pixels(even, maps[kept])
        sharp = sharpness(even.mean(axis=3), relative_to(maps[kept], place), place)
        if not (blurred := sharp < _BLURRED * np.median(sharp)).any():
            break
        left_out |= dict.fromkeys(kept[blurred].tolist(), "it is much more blurred than most")
    mixtures = mixed(even, colour_axes(even[place]))
    mixtures, weights = mixtures[varied(mixtures)], np.zeros(recording.missing.shape)
    marks = ~recording.missing[kept] & ~hot, recording.burnt_out[kept]
    weights[kept], fusion = patch_weights(mixtures, maps[kept], *marks, place)
    grey = Burst(mixtures[0][..., None], maps[kept], weights[kept], hot, fusion.noise, place)
    if freedoms and origin in kept and (better := _jointly(grey, freedoms)) is not None:
        maps[kept] = relative_to(better, place)
        weights[kept], fusion = patch_weights(mixtures, maps[kept], *marks, place)
    for k, residuals in zip(kept.tolist(), fusion.residuals, strict=True):
        seen = residuals != 0
        misfit[k] = math.sqrt(np.mean(residuals[seen] ** 2)) if seen.any() else 0.0
        if seen.any() and np.mean(weights[k][seen] > _AGREES) < _LEAST_AGREEING:
            left_out[k] = "it differs from the reference frame nearly everywhere"
    return Alignment(
        motion=maps[:, :2],
        perspective=maps[:, 2],
        origin=origin,
        gain=gain,
        offset=offset,
        misfit=misfit,
        noise=fusion.noise,
        edge_width=edge_width(fusion.image),
        left_out=dict(sorted(left_out.items())),
        used=weights > 0.5,
        weights=weights,
    )


def _jointly(grey: Burst, freedoms: int) -> hc.Array | None:
    """The maps of a joint fit of image and motion, if aliasing had misled the pairs.

    That fit has a small bias of its own, towards evenly spread frames.
    """

    def fit(burst: Burst, *settings: Any) -> tuple[float, hc.Array]:
        return fuse(
            burst.frames[..., 0],
            burst.maps,
            np.where(burst.weights > _MISPLACED, 1.0, 0.0),
            *settings,
        )

    part = grey.cut(busiest_window(grey.picture, grey.coverage, _TRIAL_AREA))
    if fit(part, freedoms)[0] > _PROMISING * fit(part)[0]:
        return None
    moved = attrs.evolve(grey, maps=fit(grey, freedoms, _JOINT_ROUNDS)[1])
    return moved.maps if fit(moved)[0] < _WORTHWHILE * fit(grey)[0] else None


def _turn(grey: hc.Array, found: Alignment) -> float:
    """The largest angle in a sample of the frames, or 0 if it is too small to matter."""
    reference = Reference(grey[found.anchor], FREEDOMS["rotation"])
    maps = relative_to(found.maps, found.anchor)
    placed = np.union1d(found.kept, np.flatnonzero(found.maps[:, :2, 2].any(axis=1)))
    sample = placed[:: -1 - len(placed) // _CHECKED_FOR_TURN]
    turn = max(abs(reference.turn(grey[k], maps[k])) for k in sample)
    return turn if math.radians(turn) * max(grey.shape[1:]) / 2 > _VISIBLE_TURN else 0.0


def _warn(text: str) -> None:
    hc.Notice(hc.ModelWarning(text)).issue()
