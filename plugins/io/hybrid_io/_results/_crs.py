"""Coordinate reference systems, as GeoTIFF and NetCDF record them."""

from typing import Any

import attrs

import hybrid_core as hc

_WGS84 = 4326
_LAST_CODE = 32766  # GeoTIFF keeps the larger ones for systems that have no EPSG code
_WGS84_MAPPING = {
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
    "longitude_of_prime_meridian": 0.0,
    "crs_wkt": 'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]',
}


@attrs.frozen(eq=False)
class Crs:
    """A coordinate reference system, as `find_crs` returns it.

    Attributes
    ----------
    code : int
        Its number in the EPSG registry.
    geographic : bool
        Whether its coordinates are longitude and latitude.
    metres : float
        The length of one unit of its coordinates, if it is not geographic.
    mapping : dict
        The attributes of a grid mapping in the CF conventions.
    """

    code: int
    geographic: bool
    metres: float
    mapping: dict[str, Any]

    def __str__(self) -> str:
        return f"EPSG:{self.code}"


def find_crs(name: str) -> Crs:
    """Look up a coordinate reference system, such as ``"EPSG:32632"``.

    Any but EPSG:4326, the longitude and latitude of GPS, needs pyproj.

    Raises
    ------
    InputError
        If it is not known, has no EPSG code, or is not that of a map.
    """
    name = f"EPSG:{name.strip()}" if name.strip().isdecimal() else name.strip()
    if name.upper() == f"EPSG:{_WGS84}":
        return Crs(_WGS84, True, 1.0, _WGS84_MAPPING)
    try:
        import pyproj
    except ImportError:
        raise hc.InputError(
            f"The coordinate system {name} can be looked up only with pyproj. Install pyproj."
        ) from None
    try:
        system = pyproj.CRS.from_user_input(name).to_2d()
    except pyproj.exceptions.CRSError:
        raise hc.InputError(
            f"The coordinate system {name!r} is not known. Give its code, such as EPSG:32632."
        ) from None
    code = system.to_epsg()
    if code is None or code > _LAST_CODE or not (system.is_geographic or system.is_projected):
        raise hc.InputError(
            f"{name!r} is not a map's coordinate system with an EPSG code. Give one such as "
            "EPSG:32632."
        )
    return Crs(
        code, system.is_geographic, system.axis_info[0].unit_conversion_factor, system.to_cf()
    )
