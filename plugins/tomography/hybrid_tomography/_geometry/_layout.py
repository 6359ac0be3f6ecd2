"""What a caller may say about a survey's geometry, and its rays once they are checked."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

import hybrid_core as hc


def _row(index: int) -> str:
    return f"row {index} (counted from 0)"


@attrs.frozen(eq=False, kw_only=True)
class Layout:
    """How `invert` lays a survey out. Whatever is left unsaid is drawn from the stations.

    Parameters
    ----------
    cell : float or sequence of float, optional
        The cell size, or one for each axis of the grid. The default is half the spacing of the
        stations, within bounds on the number of cells.
    extent : sequence of float or None, optional
        The edges of the grid: the least and then the greatest of each of its coordinates in turn.
        A side that is None reaches as far as the rays do.
    topography : array_like, optional
        Points on the ground's surface, with the coordinates of the stations. No ray runs above it.
        By default it runs through the stations that are open to the sky.
    cover : (array_like, array_like), optional
        The sources and receivers of further rays that the grid must hold, so that they can be
        predicted. They add cells at the edges, which changes no other cell.
    upward : bool, optional
        Whether the last coordinate is an elevation, and not a depth. By default it is if its
        mean is negative.
    axes : str, optional
        A letter for each coordinate. The default is ``"xz"`` or ``"xyz"``; ``"xy"`` is a map.
    geographic : bool
        Whether the coordinates are longitude and latitude. Rays are then great circles, the cell
        size is in degrees, and every other length is in km.
    where : callable, optional
        Names a ray in messages, given its index. Those of `cover` count on from the survey's.
    """

    cell: ArrayLike | None = None
    extent: Sequence[float | None] | None = None
    topography: ArrayLike | None = None
    cover: tuple[ArrayLike, ArrayLike] | None = None
    upward: bool | None = None
    axes: str | None = None
    geographic: bool = False
    where: Callable[[int], str] | None = None


@attrs.frozen(eq=False)
class Rays:
    """Sources and receivers as `ends`, of shape (2, m, dimensions), and the name of each ray."""

    ends: hc.Array
    where: Callable[[int], str]

    @property
    def lengths(self) -> hc.Array:
        return np.linalg.norm(self.ends[1] - self.ends[0], axis=1)

    def part(self, rows: Any) -> "Rays":
        """Return these `rows` of the rays."""
        numbers = np.arange(self.ends.shape[1])[rows]
        return Rays(self.ends[:, rows], lambda index: self.where(int(numbers[index])))

    def listed(self, rows: Any) -> str:
        """Return the places of these `rows`, saying only once what they begin and end with."""
        names = [self.where(int(row)).split(" ") for row in rows]
        differs = [len(set(words)) > 1 for words in zip(*names, strict=False)]
        if sum(differs) != 1 or len(set(map(len, names))) > 1:
            return "; ".join(map(" ".join, names))
        at = differs.index(True)
        return " ".join([*names[0][:at], ", ".join(x[at] for x in names), *names[0][at + 1 :]])

    def which(self, faulty: Any) -> str:
        """Return the count of the `faulty` rays and the place of the first, for a message."""
        first = self.where(int(faulty.argmax()))
        return f"{faulty.sum()} of {faulty.size} rays, the first at {first}"


def as_rays(
    sources: ArrayLike,
    receivers: ArrayLike,
    where: Callable[[int], str] | None = None,
    dimensions: tuple[int, ...] = (2, 3),
) -> Rays:
    """Check the ends of some rays, which must have one of these numbers of coordinates."""
    starts = np.atleast_2d(hc.as_array(sources, "sources"))
    stops = np.atleast_2d(hc.as_array(receivers, "receivers"))
    usable = starts.ndim == 2 and starts.size and starts.shape[1] in dimensions
    if not usable or starts.shape != stops.shape:
        raise hc.InputError(
            f"sources has shape {starts.shape} and receivers {stops.shape}. Give both a row of "
            f"{' or '.join(map(str, dimensions))} coordinates for each ray, repeating a station "
            "for each ray that uses it."
        )
    rays = Rays(np.stack([starts, stops]), where or _row)
    if (still := rays.lengths == 0).any():
        raise hc.InputError(
            f"The source equals the receiver in {rays.which(still)}. Remove such rays."
        )
    return rays
