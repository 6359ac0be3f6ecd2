"""The corrections as further unknowns, which follow those of the cells.

All are pure numbers of about the size of a change in log slowness: times are in units of the
survey's typical time.
"""

from typing import Any

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc

from .._corrections import Corrections
from .._geometry._layout import Rays
from .._geometry._plan import Plan

ANGULAR = ("delay", "anisotropy", "angle")  # between two boreholes, each is a function of angle
STATICS = ("sources", "receivers")

_KNOTS = 12  # of the function of angle
_SWING = 30.0  # degrees over which that function is correlated
_SAME_PLACE = 1e-4  # of the survey's extent, which allows for a table that was rounded


@attrs.frozen(eq=False)
class Effects:
    """What the corrections do to some rays.

    The unknowns c give each term the effect ``known[name] + columns[name] @ c[name]``. That of
    anisotropy is e in a factor sqrt(1 + 2 e), that of angle is e in 1 + e, and the rest are times.
    """

    known: dict[str, hc.Array]
    columns: dict[str, Any]


class Terms:
    """The corrections of one survey. `sizes` counts the unknowns of each that is estimated."""

    def __init__(
        self, given: Corrections, rays: Rays, plan: Plan, typical: float, *, by_angle: bool
    ) -> None:
        from scipy.spatial import KDTree

        self.given, self.typical, self._plan = given, typical, plan
        dimensions = rays.ends.shape[2]
        self.stations, numbers = np.unique(
            rays.ends.reshape(-1, dimensions), axis=0, return_inverse=True
        )
        self.station_of = numbers.reshape(2, -1)  # the source and the receiver of each ray
        self._tree = KDTree(self.stations)
        self._near = _SAME_PLACE * np.ptp(self.stations, axis=0).max()
        dips = self._dips(rays)
        self._knots = np.linspace(0, dips.max(), _KNOTS + 1)
        kernel = np.exp(-np.abs(self._knots - self._knots[:, None]) / _SWING)
        values, vectors = np.linalg.eigh(kernel)
        shapes = vectors * np.sqrt(np.maximum(values, 0))
        self._shapes = shapes - shapes[0]
        by_angle = by_angle and bool(dips.any())
        sizes = {
            "delay": given.delay is None,
            "anisotropy": given.anisotropy is None and by_angle,
            "angle": (given.angle is None and by_angle) * self._shapes.shape[1],
            **dict.fromkeys(STATICS, (given.statics is None) * len(self.stations)),
        }
        self.sizes = {name: int(size) for name, size in sizes.items() if size}
        if plan.is_map and (given.anisotropy or (given.angle is not None and given.angle.size)):
            raise hc.InputError("All rays of a map are horizontal, so it has no terms for angle.")
        self._given_statics = self._statics_of_stations(given.statics)

    def effects(self, rays: Rays) -> Effects:
        """Return the effects on `rays`. A station that the survey did not have has no static."""
        given, dips, count = self.given, self._dips(rays), rays.ends.shape[1]
        steepness = np.sin(np.radians(dips)) ** 2
        curve = np.vstack([[0, 0], np.zeros((0, 2)) if given.angle is None else given.angle])
        ends = [self._membership(places) for places in rays.ends]
        known = {
            "delay": np.full(count, given.delay or 0.0),
            "anisotropy": steepness * ((1 + (given.anisotropy or 0.0)) ** 2 - 1) / 2,
            "angle": np.interp(dips, curve[:, 0], curve[:, 1]),
            "sources": ends[0] @ self._given_statics[0],
            "receivers": ends[1] @ self._given_statics[1],
        }
        columns = {
            "delay": np.full((count, 1), self.typical),
            "anisotropy": steepness[:, None],
            "angle": np.column_stack([np.interp(dips, self._knots, y) for y in self._shapes.T]),
            "sources": self.typical * ends[0],
            "receivers": self.typical * ends[1],
        }
        return Effects(known, {name: scipy.sparse.csr_array(columns[name]) for name in self.sizes})

    def serves(self, role: str) -> np.ndarray:
        """Return whether each station has this role in any ray."""
        return np.bincount(self.station_of[STATICS.index(role)], minlength=len(self.stations)) > 0

    def corrections(self, found: dict[str, hc.Array]) -> Corrections:
        """Return the value of every term, with these unknowns for those that were estimated."""
        given, none = self.given, np.zeros(len(self.stations))
        angle: Any = 0 if given.angle is None else given.angle
        if "angle" in found and found["angle"].any():
            angle = np.column_stack([self._knots, self._shapes @ found["angle"]])[1:]
        statics = self._given_statics + [self.typical * found.get(name, none) for name in STATICS]
        return Corrections(
            delay=given.delay or self.typical * found.get("delay", none)[0],
            anisotropy=given.anisotropy or np.sqrt(1 + 2 * found.get("anisotropy", none)[0]) - 1,
            angle=angle,
            statics=np.column_stack([self.stations, statics.T]) if statics.any() else 0,
        )

    def _dips(self, rays: Rays) -> hc.Array:
        """The angle in degrees between the horizontal and the line through each ray's ends."""
        if self._plan.is_map:
            return np.zeros(rays.ends.shape[1])
        step = np.diff(self._plan.placed(rays), axis=0)[0]
        return np.degrees(np.arctan2(np.abs(step[:, -1]), np.linalg.norm(step[:, :-1], axis=1)))

    def _membership(self, places: hc.Array) -> Any:
        """A row for each place, with a 1 in the column of the station that is there."""
        distance, station = self._tree.query(places)
        (rows,) = np.nonzero(distance <= self._near)
        shape = len(places), len(self.stations)
        return scipy.sparse.csr_array((np.ones(rows.size), (rows, station[rows])), shape)

    def _statics_of_stations(self, rows: hc.Array | None) -> hc.Array:
        dimensions = self.stations.shape[1]
        if rows is None or not len(rows):
            return np.zeros((2, len(self.stations)))
        if rows.shape[1] != dimensions + 2:
            raise hc.InputError(
                f"statics has {rows.shape[1]} columns. Give each station's {dimensions} "
                "coordinates, its time as a source and its time as a receiver."
            )
        matches = self._membership(rows[:, :-2])
        if (lost := matches.sum(axis=1) == 0).any():
            place = ", ".join(f"{x:.8g}" for x in rows[lost.argmax(), :-2])
            raise hc.InputError(
                f"statics has a row for ({place}), where the survey has no station."
            )
        if (matches.sum(axis=0) > 1).any():
            raise hc.InputError("statics has two rows for one station. Give each station once.")
        return np.asarray((matches.T @ rows[:, -2:]).T)
