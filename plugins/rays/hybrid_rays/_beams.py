"""Computed tomography: the sinogram of an image, in a parallel beam or a fan."""

import math
from functools import partial

import attrs
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

import hybrid_core as hc

from ._sinogram import Scan, as_angles, as_number, cell_size, scan_matrix

_RINGS = (
    "The detectors' gains differ, which draws rings about the axis. The gains were estimated, but "
    "faint, broad rings may remain. Divide the scan by a flat field if there is one."
)
_FEWEST = 8  # views and detectors; fewer cannot tell a fault of the scanner from the image


@attrs.frozen(eq=False, repr=False)
class _Beam(hc.MatrixModel):
    grid: hc.Grid
    angles: hc.Array
    detectors: int
    _tracing: tuple[Scan, ArrayLike | None, int | None]
    _offset_known: bool

    @property
    def data_shape(self) -> tuple[int, int]:
        """The shape of a sinogram: a row for each angle, and a column for each detector."""
        return self.angles.size, self.detectors

    def nuisances(self, predicted: hc.Array) -> dict[str, hc.Nuisance]:
        """Return the ``offset`` unless it was given, the level of the ``air``, and the ``gains``.

        A detector's gain adds to its line integrals, so it is minus the logarithm of a factor.
        """
        views, count = self.data_shape
        if min(views, count) < _FEWEST:
            return {}
        each = scipy.sparse.kron(np.ones((views, 1)), scipy.sparse.eye_array(count))
        found = {
            "air": hc.Nuisance(np.ones(views * count)),
            "gains": hc.Nuisance(each, random=True, warning=_RINGS),
        }
        if self._offset_known:
            return found
        slopes = np.gradient(predicted.reshape(views, count), axis=1)
        return {"offset": hc.Nuisance(-np.ravel(slopes), moves_model=True), **found}

    def moved(self, name: str, step: hc.Array) -> "_Beam":
        """Return the scan with `step` added to its offset."""
        scan, axis, rays = self._tracing
        other = object.__new__(type(self))
        scan = attrs.evolve(scan, offset=scan.offset + float(step[0]))
        with hc.Notice.kept():  # whatever there is to say of the geometry has been said
            other._trace(scan, self.grid, axis, rays, self._offset_known)
        return other

    def check_data(self, data: hc.Array) -> None:
        """Warn of a sinogram that is brightest in the air, as transmissions are."""
        values = np.ma.masked_invalid(data.reshape(self.data_shape))
        rim = values[:, [0, -1]].compressed()
        if not rim.size or values.min() < 0:
            return
        if np.quantile(rim, 0.1) > np.quantile(values.compressed(), 0.4):
            text = (
                "The outer detectors read more than the inner ones, so these data look like "
                "transmitted intensities. The model needs line integrals: take the logarithm, as "
                "-log(intensity / that of the open beam)."
            )
            hc.Notice(hc.DataWarning(text)).issue()

    def _trace(
        self, scan: Scan, grid: hc.Grid, axis: ArrayLike | None, rays: int | None, known: bool
    ) -> None:
        matrix, tracing = scan_matrix(scan, grid, axis, rays), (scan, axis, rays)
        self.__attrs_init__(matrix, grid, scan.angles, scan.detectors, tracing, known)  # type: ignore[attr-defined]


@attrs.frozen(init=False, eq=False, repr=False)
class ParallelBeam(_Beam):
    """The line integrals of an image along parallel rays: its Radon transform.

    The image has row 0 on top. With x to the right and y up from the axis of rotation, the
    detector at position t measures along the line ``x cos(angle) + y sin(angle) = t``. So at an
    angle of 0 the sinogram holds the sums of the columns, from left to right.

    Parameters
    ----------
    grid : Grid
        The image's pixels, as (rows, columns). Every length is in the unit of its spacing.
    angles : int or array_like
        The angle of each view in degrees, anticlockwise, or a number of evenly spaced views.
    detectors : int
        The number of detectors in the row.
    span : float, optional
        The degrees that a number of views covers, from 0 and without the end; 180 by default.
        It is negative for a scan that turns clockwise.
    detector_spacing : float, optional
        The distance between neighbouring detectors. The default is one pixel.
    offset : float, optional
        How many detectors past the middle of the row the axis of rotation is seen. If it is not
        given it is 0, and `hybrid_bayes.infer` estimates it.
    axis : float or (float, float), optional
        Where the axis of rotation is, in the grid's coordinates. The default is its middle.
    rays : int, optional
        How many rays are averaged across the width of each detector. By default they are at most
        half a pixel apart. With 1, the matrix holds the length of one line in each pixel.

    Examples
    --------
    >>> beam = ParallelBeam(hc.Grid((2, 3)), angles=[0], detectors=3)
    >>> beam.apply(np.arange(6.0)).reshape(beam.data_shape)
    array([[3., 5., 7.]])
    """

    def __init__(
        self,
        grid: hc.Grid,
        angles: ArrayLike,
        detectors: int,
        *,
        span: float | None = None,
        detector_spacing: float | None = None,
        offset: float | None = None,
        axis: ArrayLike | None = None,
        rays: int | None = None,
    ) -> None:
        pixel = cell_size(grid)
        scan = Scan(
            angles=as_angles(angles, span, 180),
            detectors=hc.as_count(detectors, "detectors"),
            spacing=_spacing(detector_spacing, pixel),
            offset=0.0 if offset is None else as_number(offset, "offset"),
            lines=_parallel_lines,
        )
        self._trace(scan, grid, axis, rays, offset is not None)


@attrs.frozen(init=False, eq=False, repr=False)
class FanBeam(_Beam):
    """The line integrals of an image along rays that fan out from a point to a row of detectors.

    The image has row 0 on top. At an angle of 0 the source is below it and the detectors are
    above it, numbered from left to right. Both turn anticlockwise, so a distant source gives
    `ParallelBeam`.

    Parameters
    ----------
    grid, angles, detectors, offset, axis, rays
        As for `ParallelBeam`.
    source_distance : float
        From the axis of rotation to the source.
    detector_distance : float
        From the axis of rotation to the detectors, and not from the source. Give 0 if
        `detector_spacing` is already scaled to the axis.
    span : float, optional
        The degrees that a number of views covers, from 0 and without the end; 360 by default.
    detector_spacing : float, optional
        The distance between neighbouring detectors, measured along them. The default is the
        shadow of one pixel at the axis.
    curved : bool
        Whether the detectors lie on an arc around the source, and not on a straight line.
    """

    def __init__(
        self,
        grid: hc.Grid,
        angles: ArrayLike,
        detectors: int,
        source_distance: float,
        detector_distance: float,
        *,
        span: float | None = None,
        detector_spacing: float | None = None,
        offset: float | None = None,
        curved: bool = False,
        axis: ArrayLike | None = None,
        rays: int | None = None,
    ) -> None:
        pixel, radius = cell_size(grid), hc.as_positive(source_distance, "source_distance")
        if as_number(detector_distance, "detector_distance") < 0:
            raise hc.InputError(
                f"detector_distance is {detector_distance:g}. Give the distance from the axis of "
                "rotation to the detectors, which is 0 or more."
            )
        if curved not in (True, False):
            raise hc.InputError(f"curved is {curved!r}. Give true or false.")
        magnification = 1 + detector_distance / radius

        scan = Scan(
            angles=as_angles(angles, span, 360),
            detectors=hc.as_count(detectors, "detectors"),
            spacing=_spacing(detector_spacing, pixel * magnification) / magnification,
            offset=0.0 if offset is None else as_number(offset, "offset"),
            lines=partial(_fan_lines, radius=radius, curved=curved),
            from_source=True,
        )
        self._trace(scan, grid, axis, rays, offset is not None)


def _parallel_lines(t: hc.Array) -> tuple[hc.Array, hc.Array]:
    return np.column_stack([t, 0 * t]), np.column_stack([0 * t, 1 + 0 * t])


def _fan_lines(t: hc.Array, radius: float, curved: bool) -> tuple[hc.Array, hc.Array]:
    fan = t / radius if curved else np.arctan2(t, radius)
    if np.abs(fan).max() >= math.pi / 2:
        raise hc.InputError(
            "The arc of detectors reaches 90 degrees from the central ray. Give "
            "detector_spacing as a length along the arc, in the unit of the distances."
        )
    return np.column_stack([0 * t, 0 * t - radius]), np.column_stack([np.sin(fan), np.cos(fan)])


def _spacing(given: float | None, default: float) -> float:
    return default if given is None else hc.as_positive(given, "detector_spacing")
