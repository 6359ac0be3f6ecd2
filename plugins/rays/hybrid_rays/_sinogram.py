"""Turn a row of detectors around an image, and trace what each of them sees."""

import math
import numbers
import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

import hybrid_core as hc

from ._siddon import trace

_RAYS_PER_PIXEL = 2  # one alone leaves an error that depends on how it lines up with the pixels
_CROSSINGS = 2**22  # traced at once, before the rays of each detector are merged
_BYTES_PER_ENTRY = 24  # a value and its index, held twice while the views are joined
# Detectors that span a square's diagonal see it with 90% of their rays, and ones that span its
# side see nearly all of it in every view. A third of either is far from any intended scan.
_LEAST_OVERLAP = 1 / 3


@attrs.frozen(eq=False, kw_only=True)
class Scan:
    """The geometry of a scan, with x to the right and y up from the axis of rotation.

    Attributes
    ----------
    angles : ndarray
        In degrees, anticlockwise.
    detectors, spacing, offset
        The row of detectors. Its spacing is scaled to the axis.
    lines : callable
        From positions along that row to a point on each ray and its unit direction, at angle 0.
    from_source : bool
        Whether the rays begin at those points, or are endless.
    """

    angles: hc.Array
    detectors: int
    spacing: float
    offset: float
    lines: Callable[[hc.Array], tuple[hc.Array, hc.Array]]
    from_source: bool = False


def cell_size(grid: hc.Grid) -> float:
    """Return the shorter side of a pixel, after checking that `grid` is an image's."""
    if not isinstance(grid, hc.Grid) or grid.ndim != 2:
        found = f"has the shape {grid.shape}" if isinstance(grid, hc.Grid) else f"is {grid!r}"
        raise hc.InputError(
            f"The grid {found}, but a scan is of one slice. Give a Grid whose shape is the "
            "image's rows and columns."
        )
    return min(grid.spacing)


def as_number(value: Any, name: str) -> float:
    """Return `value` as one finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise hc.InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def as_angles(angles: ArrayLike, span: float | None, usual_span: float) -> hc.Array:
    """Return the angle of each view in degrees, from a list of them or from their number."""
    if isinstance(angles, str | os.PathLike):
        raise hc.InputError(
            f"angles is {str(angles)!r}. Give a number of views or a list of degrees, or on the "
            "command line a file that holds them."
        )
    values = np.array(hc.as_array(angles, "angles"))
    if values.ndim == 0:
        count = hc.as_count(values.item(), "angles, as a number of views,")
        span = usual_span if span is None else as_number(span, "span")
        values = np.arange(count) * span / count
    elif span is not None:
        raise hc.InputError("span goes with a number of views, but angles is a list. Give one.")
    elif not values.size or values.size != max(values.shape):
        raise hc.InputError(f"angles has shape {values.shape}. Give one angle for each view.")
    if values.size > 2 and np.ptp(values) <= 2.001 * math.pi:
        warnings.warn(
            f"The angles cover only {np.ptp(values):.3g} degrees. If they are in radians, multiply "
            "them by 180 / pi.",
            hc.DataWarning,
            stacklevel=3,
        )
    return values.ravel()


def scan_matrix(scan: Scan, grid: hc.Grid, axis: ArrayLike | None, rays: int | None) -> Any:
    """Return the CSR matrix from pixels to detectors, view by view."""
    pixels = scan.spacing / cell_size(grid)  # that one detector is wide
    centre = np.mean(grid.bounds, axis=1) if axis is None else hc.as_vector(axis, "axis")
    if centre.size not in (1, 2):
        raise hc.InputError(f"axis has {centre.size} values. Give its row and column coordinates.")
    if rays is None:  # no wider than the image, however wrong the units are
        rays = math.ceil(_RAYS_PER_PIXEL * min(pixels, max(grid.shape)) * (1 - 1e-9))
    rays = hc.as_count(rays, "rays")
    _check_memory(scan, grid, pixels, rays)

    across = (np.arange(scan.detectors * rays) + 0.5) / rays - scan.detectors / 2 - scan.offset
    blocks = []
    for points, directions in _views(scan, across * scan.spacing, sum(grid.shape)):
        starts = (centre + points - grid.origin) / grid.spacing
        if scan.from_source and ((starts > 0) & (starts < grid.shape)).all(axis=1).any():
            sides = " x ".join(f"{high - low:.6g}" for low, high in grid.bounds)
            raise hc.InputError(
                f"The source passes through the image, which measures {sides}. Give "
                "source_distance and the pixels' size in one unit."
            )
        lines = trace(*_clipped(starts, directions / grid.spacing, grid, scan), grid.shape)
        parts = lines.data / rays, lines.indices, lines.indptr[::rays].copy()
        block = scipy.sparse.csr_array(parts, (len(starts) // rays, grid.size))
        block.sum_duplicates()
        block.eliminate_zeros()
        blocks.append(block.copy())  # which lets go of the room that the duplicates took
    matrix = scipy.sparse.vstack(blocks, format="csr")
    _check_overlap(matrix, scan, grid)
    return matrix


def _views(scan: Scan, positions: hc.Array, crossings: int) -> Iterator[tuple[hc.Array, hc.Array]]:
    """The points and directions of a few views at a time, as (down, right)."""
    from scipy.special import cosdg, sindg  # exact at right angles, where rays follow the pixels

    def turned(vectors: hc.Array, angles: hc.Array) -> hc.Array:
        (x, y), cos, sin = vectors.T, cosdg(angles)[:, None], sindg(angles)[:, None]
        return np.stack([-(x * sin + y * cos), x * cos - y * sin], axis=-1).reshape(-1, 2)

    points, directions = scan.lines(positions)
    count = max(1, _CROSSINGS // (positions.size * crossings))
    for first in range(0, scan.angles.size, count):
        angles = scan.angles[first : first + count] % 360
        yield turned(points, angles), turned(directions, angles)


def _clipped(
    starts: hc.Array, steps: hc.Array, grid: hc.Grid, scan: Scan
) -> tuple[hc.Array, hc.Array, hc.Array]:
    """The ends, in cells, and the length of each ray within the grid; 0 if it misses."""
    level = np.abs(steps) < 1e-100  # so slight a slope would overflow below
    walls = (np.array([(0, 0), grid.shape])[:, None] - starts) / np.where(level, 1, steps)
    enter = np.where(level, -np.inf, walls.min(axis=0)).max(axis=1)
    leave = np.where(level, np.inf, walls.max(axis=0)).min(axis=1)
    enter = np.maximum(enter, 0) if scan.from_source else enter
    beside = (level & ((starts < 0) | (starts >= grid.shape))).any(axis=1)
    leave = np.where(beside, enter, np.maximum(leave, enter))
    first, last = ((starts + at[:, None] * steps).clip(0, grid.shape) for at in (enter, leave))
    return first, last, leave - enter


def _check_memory(scan: Scan, grid: hc.Grid, pixels: float, rays: int) -> None:
    """Refuse, before any tracing, a matrix that cannot fit."""
    # On average over the angles a pixel's shadow is 4 / pi pixels wide, and a ray crosses as many.
    width = 4 / math.pi + pixels * (1 - 1 / rays)
    per_view = width * min(grid.size / pixels, scan.detectors * max(grid.shape))
    one_view = scan.detectors * rays
    needed = _BYTES_PER_ENTRY * (scan.angles.size * (per_view + scan.detectors) + one_view)
    if needed > hc.usable_memory():
        raise hc.InputError(
            f"The matrix of this scan needs about {needed / 2**30:,.0f} GiB, more than this "
            "machine has. Use larger pixels, fewer views or detectors, or rays=1."
        )


def _check_overlap(matrix: Any, scan: Scan, grid: hc.Grid) -> None:
    """Say so if the image and the detectors differ much in size, as when units are mixed."""
    sides = [high - low for low, high in grid.bounds]
    width = scan.detectors * scan.spacing
    sizes = (
        f"The image measures {sides[0]:.4g} x {sides[1]:.4g}, and the detectors span {width:.4g} "
        "at the axis of rotation"
    )
    advice = "Check offset and axis, and give detector_spacing and the pixels' size in one unit."
    seeing = np.mean(np.diff(matrix.indptr) > 0)
    if not seeing:
        raise hc.InputError(f"{sizes}. No ray crosses the image. {advice}")
    if seeing < _LEAST_OVERLAP:
        text = f"{sizes}. Only {seeing:.0%} of them see the image. {advice}"
        hc.Notice(hc.ModelWarning(text)).issue()
    elif width < _LEAST_OVERLAP * min(sides):
        text = f"{sizes}, so each view misses most of it. {advice}"
        hc.Notice(hc.ModelWarning(text)).issue()
