"""Model selection: the simplest motion model that the frames call for."""

import math

import numpy as np

import hybrid_core as hc

from .._models._motion import FREEDOMS, farthest_apart
from ._lucas_kanade import Match, Reference

_SAMPLED = 8  # frames; each costs a match and a fit of every kind
# Every angle is searched for so many frames whose likeness is below the first of these two, and
# one that then passes the second shows that it pays.
_SEARCHED, _LOST, _FOUND = 2, 0.6, 0.8
_PLAUSIBLE = 0.7  # of the typical likeness, below which a frame has no say
# What a further number in the motion must add to twice the log likelihood of a typical frame.
# Chance gives 1, but aliasing is not independent from place to place. Empirical.
_PENALTY = 6.0
_VISIBLE = 0.05  # pixels at the corners, below which a richer motion changes nothing


def motion_model(
    grey: hc.Array, reference: int, others: list[int], kind: str | None, rotated: bool
) -> tuple[str, bool]:
    """Return the kind of motion, unless it is given, and whether every angle must be searched."""
    if kind == "shift" or (kind and rotated):
        return kind, rotated
    sample, least = [grey[k] for k in _sample(others)], "rotation" if rotated else "shift"
    near, far = (Reference(grey[reference], FREEDOMS["zoom"], each) for each in (rotated, True))
    matches = hc.parallel_map(near.match, sample)
    lost = [frame for frame, match in zip(sample, matches, strict=True) if match.likeness < _LOST]
    if not rotated and any(far.match(frame).likeness > _FOUND for frame in lost[:_SEARCHED]):
        rotated, matches = True, hc.parallel_map(far.match, sample)
    return kind or _simplest(near, sample, matches, least), rotated


def _simplest(matcher: Reference, sample: list[hc.Array], matches: list[Match], least: str) -> str:
    """The kind, `least` or a richer one, that fits the `sample` best."""
    if not (alike := [match.likeness for match in matches if match.likeness]):
        return least
    enough = _PLAUSIBLE * np.median(alike)
    pairs = [(f, m.motion) for f, m in zip(sample, matches, strict=True) if m.likeness > enough]
    kinds = list(FREEDOMS)[list(FREEDOMS).index(least) :]
    rows = hc.parallel_map(lambda pair: matcher.fits(*pair, [FREEDOMS[k] for k in kinds]), pairs)

    best = 0
    for index in range(1, len(kinds)):
        gains, moves = [], []
        for row in rows:
            plain, rich = row[best], row[index]
            if rich.likeness:
                gains.append(2 * rich.samples * math.log(plain.misfit / rich.misfit))
                moves.append(farthest_apart(plain.motion, rich.motion, sample[0].shape))
        penalty = _PENALTY * (FREEDOMS[kinds[index]] - FREEDOMS[kinds[best]])
        if gains and np.mean(gains) > penalty and max(moves) > _VISIBLE:
            best = index
    return kinds[best]


def _sample(others: list[int]) -> list[int]:
    """A few frames, spread over all, and the last first."""
    return others[:: -1 - max(len(others) - 1, 0) // _SAMPLED]
