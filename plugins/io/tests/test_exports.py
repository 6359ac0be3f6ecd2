import resource
import signal

import numpy as np
import pytest

import hybrid_core as hc
from hybrid_io import SavedResult, export_result, save_result

GRID = hc.Grid((30, 20), (10.0, 5.0), (500_000.0, 6_200_000.0))
# netCDF4's wheels are built for another NumPy, and rasterio uses an operator that affine retires.
pytestmark = pytest.mark.filterwarnings(
    "ignore:numpy.ndarray size changed", "ignore::PendingDeprecationWarning"
)


def height(x, y):
    return np.sin(x / 70) + (y % 1000) / 7


def saved(grid=GRID, extras=None, **labels):
    solution = height(grid.points[:, 0], grid.points[:, -1])
    std = np.where(np.arange(grid.size) == 0, np.nan, 0.5)
    return SavedResult.from_result(
        hc.solve(np.eye(2), [1.0, 2.0], rule=1.0),
        solution=solution,
        grid=grid,
        fields={"std": std},
        extras=extras or {},
        labels={"quantity": "Pb & Zn", "unit": "µg/l", "axis0": "x", "axis1": "y"} | labels,
    )


@pytest.mark.parametrize(
    ("code", "grid"), [(32632, GRID), (4326, hc.Grid((8, 5), 1.0, (176.0, -20.0)))]
)
@pytest.mark.parametrize("suffix", [".tif", ".nc"])
def test_a_gis_finds_each_value_at_its_place(code, grid, suffix, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    export_result(path := tmp_path / f"m{suffix}", saved(grid, crs=f"EPSG:{code}"))
    with rasterio.open(path if suffix == ".tif" else f"netcdf:{path}:Pb_Zn") as file:
        assert file.crs.to_epsg() == code
        np.testing.assert_allclose(file.bounds, np.transpose(grid.bounds).ravel())
        found = np.array(list(file.sample(grid.points)))
        np.testing.assert_allclose(found[:, 0], height(*grid.points.T))
        if suffix == ".tif":
            assert (file.descriptions, file.units) == (("Pb & Zn", "std"), ("µg/l", "µg/l"))
            assert np.argwhere(file.read_masks(2) == 0).tolist() == [[grid.shape[1] - 1, 0]]


def test_a_section_is_the_right_way_up(tmp_path):
    rasterio, xarray = pytest.importorskip("rasterio"), pytest.importorskip("xarray")
    grid, plane = hc.Grid((4, 6), 2.0, (0.0, 1.0)), np.array([[10.0, 20.0], [0.6, 0.8]])
    result = saved(grid, {"plane": plane}, orientation="section", axis0="along", axis1="depth")
    export_result(tmp_path / "s.tif", result)
    export_result(tmp_path / "s.nc", result)
    with rasterio.open(tmp_path / "s.tif") as file:
        assert next(file.sample([(3.0, -10.0)]))[0] == pytest.approx(height(3.0, 10.0))
    with xarray.open_dataset(tmp_path / "s.nc") as file:
        cell = file["Pb_Zn"].sel(along=3.0, depth=10.0)
        assert (cell, cell.x, cell.y) == pytest.approx((height(3.0, 10.0), 11.8, 22.4))
        assert file.depth.attrs["positive"] == "down"


def test_netcdf_follows_the_conventions(tmp_path):
    xarray, pyproj = pytest.importorskip("xarray"), pytest.importorskip("pyproj")
    grid = hc.Grid((4, 3, 2), (10.0, 5.0, 1.0), (0.0, 0.0, 19843.5))
    time = {"axis2": "date", "axis2_unit": "days since 1970-01-01"}
    export_result(tmp_path / "m.nc", saved(grid, crs="27700", **time))
    with xarray.open_dataset(tmp_path / "m.nc") as file:
        assert file.attrs["Conventions"] == "CF-1.8"
        assert (file["std"].dims, file["std"].units) == (("date", "y", "x"), "µg/l")
        assert file.x.standard_name == "projection_x_coordinate"
        assert str(file.date.values[0]).startswith("2024-05-01")
        assert file["std"].isnull().sum() == 1
        mapping = file[file["std"].grid_mapping].attrs
        assert pyproj.CRS.from_cf(mapping).to_epsg() == 27700
        assert mapping["scale_factor_at_central_meridian"] == 0.9996012717


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"grid": hc.Grid((2, 2, 2))}, "two dimensions"),
        ({"crs": "EPSG:1"}, "not known"),
        ({"crs": "EPSG:4978"}, "not a map's"),
        ({"crs": "EPSG:32632", "axis_unit": "km"}, "wrong place"),
        ({"crs": "EPSG:4326", "orientation": "section"}, "not be a map"),
    ],
)
def test_a_map_that_would_mislead_is_refused(result, message, tmp_path):
    pytest.importorskip("pyproj")
    with pytest.raises(hc.InputError, match=message):
        export_result(tmp_path / "m.tif", saved(**result))
    assert not list(tmp_path.iterdir())


def test_names_that_clash_lose_no_column(tmp_path):
    result = saved(quantity="std", axis1="X")
    export_result(tmp_path / "m.csv", result)
    export_result(tmp_path / "m.vtk", result)
    table = np.genfromtxt(tmp_path / "m.csv", delimiter=",", names=True)
    assert table.dtype.names == ("x", "X_2", "std", "std_std")
    np.testing.assert_array_equal(table["std"], result.solution)
    assert (tmp_path / "m.vtk").read_text().count("SCALARS") == 2


@pytest.mark.parametrize("suffix", [".csv", ".vtk", ".tif", ".nc", ".npz"])
@pytest.mark.parametrize("share", [0.1, 0.999])
def test_a_full_disk_leaves_the_old_file(suffix, share, tmp_path):
    path, result = tmp_path / f"m{suffix}", saved()
    write = save_result if suffix == ".npz" else export_result
    write(path, result)
    room, limits = int(share * path.stat().st_size), resource.getrlimit(resource.RLIMIT_FSIZE)
    path.write_text("old")
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(hc.InputError, match="cannot be written"):
            write(path, result)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
