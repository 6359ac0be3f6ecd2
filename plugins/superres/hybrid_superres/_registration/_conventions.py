"""Catch known motion that was written with other signs, axes or units."""

import numpy as np

import hybrid_core as hc

from .._models._motion import angles

_AGREES = 0.3  # pixels; aliasing can put a match half this far out
_CLOSER = 3  # another convention is named only if it fits this many times better
_RESCALED = 0.15  # a factor this near to 1 may be the matches' own error, and is not named


def check_against(given: hc.Array, seen: hc.Array, radius: float) -> None:
    """Compare `given` maps with those `seen` in frames that reach `radius` from their centre."""
    if not len(given):
        return
    said, found = (
        np.column_stack([m[:, :2, 2], np.radians(angles(m)) * radius]) for m in (given, seen)
    )
    gap = _distance(said, found)
    if gap < _AGREES:
        return
    readings = []
    for order in ([0, 1, 2], [1, 0, 2]):
        columns = said[:, order]
        squares = (columns**2).sum(axis=0)
        scale = np.divide((columns * found).sum(axis=0), squares, np.ones(3), where=squares > 0)
        readings.append((_distance(columns * scale, found), order[0] == 1, scale.tolist()))
    remaining, swapped, scale = min(readings)
    # One or two frames fit some scale whatever is wrong.
    if len(given) > 2 and remaining < gap / _CLOSER:
        names = ["the vertical shifts", "the horizontal shifts", "the angles"]
        changes = ["the two shifts exchanged"] * swapped + [
            f"{name} multiplied by {by:.2g}"
            for name, by in zip(names, scale, strict=True)
            if abs(by - 1) > _RESCALED
        ]
        if changes:
            raise hc.InputError(
                f"The motion given does not fit the frames, but would with {' and '.join(changes)}"
                ". Give how far the picture has moved down and to the right in frame pixels, and "
                "turned anticlockwise in degrees; or give no motion."
            )
    text = (
        f"The motion given is typically {gap:.2g} pixels from what the frames show. Check its "
        "order, signs and units, or give none."
    )
    hc.Notice(hc.DataWarning(text)).issue()


def _distance(a: hc.Array, b: hc.Array) -> float:
    return float(np.median(np.linalg.norm(a - b, axis=1)))
