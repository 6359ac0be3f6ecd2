"""GeoTIFF 1.1 (OGC 19-008r4), with the tags in which GDAL keeps names, units and gaps."""

import io
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

import hybrid_core as hc

from ._crs import Crs
from ._layers import Layer, layers
from ._saved import SavedResult

_PIXEL_SCALE, _TIE_POINT, _KEYS, _METADATA, _NO_DATA = 33550, 33922, 34735, 42112, 42113  # tags
_MODEL_TYPE, _RASTER_TYPE, _GEOGRAPHIC_CODE, _PROJECTED_CODE = 1024, 1025, 2048, 3072  # keys
_PROJECTED, _GEOGRAPHIC, _PIXEL_IS_AREA = 1, 2, 1  # their values


def geotiff(saved: SavedResult, grid: hc.Grid, crs: Crs | None) -> bytes:
    """One band for each layer, the right way up: an axis that points down is negated."""
    import tifffile

    bands, orientation = layers(saved), saved.labels.get("orientation", "map")
    cube = np.array([band.values.reshape(grid.shape) for band in bands], dtype=float)
    across, up = (1, 0) if orientation == "image" else (0, 1)
    cube = cube.transpose(0, 1 + up, 1 + across)
    top = -grid.bounds[up][0]
    if orientation == "map":
        cube, top = cube[:, ::-1], grid.bounds[up][1]
    tags: list[Any] = [
        (_PIXEL_SCALE, "d", 3, (grid.spacing[across], grid.spacing[up], 0.0)),
        (_TIE_POINT, "d", 6, (0.0, 0.0, 0.0, grid.origin[across], top, 0.0)),
        (_METADATA, "s", 0, _metadata(bands)),
        (_NO_DATA, "s", 0, "nan"),
    ]
    if crs is not None:
        keys = {
            _MODEL_TYPE: _GEOGRAPHIC if crs.geographic else _PROJECTED,
            _RASTER_TYPE: _PIXEL_IS_AREA,
            _GEOGRAPHIC_CODE if crs.geographic else _PROJECTED_CODE: crs.code,
        }
        directory = [1, 1, 1, len(keys), *(x for k, v in keys.items() for x in (k, 0, 1, v))]
        tags.append((_KEYS, "H", len(directory), directory))
    file = io.BytesIO()
    tifffile.imwrite(
        file,
        cube if len(bands) > 1 else cube[0],
        photometric="minisblack",
        planarconfig="separate" if len(bands) > 1 else None,
        compression="zlib",
        metadata=None,
        software="hybrid",
        extratags=tags,
    )
    return file.getvalue()


def _metadata(bands: list[Layer]) -> bytes:
    # GDAL undoes the escapes twice: once as XML, and once more for each item.
    items = [
        f'<Item name="{role.upper()}" sample="{i}" role="{role}">{escape(escape(text))}</Item>'
        for i, band in enumerate(bands)
        for role, text in (("description", band.name), ("unittype", band.unit))
        if text
    ]
    return f"<GDALMetadata>{''.join(items)}</GDALMetadata>".encode(errors="replace")
