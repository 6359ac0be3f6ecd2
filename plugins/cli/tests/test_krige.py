import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import hybrid_core as hc
from hybrid_analysis import plot_result
from hybrid_bayes import Kriging
from hybrid_cli import load_result, main

NAMES = ["--coordinates", "x,y", "--value", "v"]
ENDINGS = "", "_std", "_lower", "_upper", "_median"


def surface(points):
    return np.sin(3 * points[:, 0]) + np.cos(4 * points[:, -1])


def write(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


@pytest.fixture
def files(tmp_path, rng):
    points = rng.random((140, 2))
    values = surface(points) + 0.05 * rng.standard_normal(140)
    return (
        write(tmp_path / "fit.csv", "x,y,v", points[:60], values[:60]),
        write(tmp_path / "at.csv", "v,y,x", values[60:], points[60:, ::-1]),
    )


def run(capsys, *arguments):
    assert main(["krige", *arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_predicts_the_rows_in_order_and_saves_the_map(files, tmp_path, capsys):
    out, saved, plot = tmp_path / "out.csv", tmp_path / "map.npz", tmp_path / "map.png"
    outputs = ["--predictions", out, "-o", saved, "--plot", plot]
    summary = run(capsys, files[0], *NAMES, "--at", files[1], *outputs)
    table = np.genfromtxt(out, delimiter=",", names=True)
    assert table.dtype.names == ("v", "y", "x", *(f"predicted{x}" for x in ENDINGS))
    errors = table["predicted"] - table["v"]
    assert summary["prediction_rms"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert summary["prediction_rms"] < 0.09
    assert summary["prediction_cover"] > 0.85
    assert (table["predicted_std"] > summary["noise_level"]).all()
    assert (summary["covariance"], summary["lattice"]) == ("dense", None)
    result = load_result(saved)
    assert (
        np.mean(np.abs(result.solution - surface(result.grid.points)) < 2 * result.fields["std"])
        > 0.85
    )
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_options_fix_what_they_name(files, capsys):
    kernel = run(capsys, files[0], *NAMES, "--nu", "2.5", "--length", "0.4,0.3")["kernels"][0]
    assert (kernel["nu"], kernel["length"]) == (2.5, [0.4, 0.3])
    other = run(capsys, files[0], *NAMES, "--kernel", "gamma-exponential:gamma=1.5")["kernels"][0]
    assert (other["name"], other["gamma"]) == ("gamma-exponential", 1.5)


def test_a_rule_rebalances_the_kernel_and_the_noise(files, capsys):
    plain, stiff = (run(capsys, files[0], *NAMES, "--nu", "2.5", "--rule", x) for x in ("1", "10"))
    ratios = [
        each["noise_level"] / each["kernels"][0]["variance"] ** 0.5 for each in (plain, stiff)
    ]
    assert ratios[1] == pytest.approx(10 * ratios[0])
    assert stiff["kernels"][0]["length"] == plain["kernels"][0]["length"]
    assert stiff["effective_parameters"] < plain["effective_parameters"]


def test_the_command_gives_what_python_gives(files, capsys):
    summary = run(capsys, files[0], *NAMES, "--nu", "2.5", "--rule", "auto")
    table = np.loadtxt(files[0], delimiter=",", skiprows=1)
    model = Kriging(table[:, :2], table[:, 2], nu=2.5, solver=hc.HybridSolver(rule="auto"))
    assert summary["regularization"] == pytest.approx(model.regularization)
    assert summary["noise_level"] == pytest.approx(model.noise_level)
    assert (summary["stop_code"], summary["warning_codes"]) == ("residual", [])


def test_a_lattice_on_a_line(tmp_path, capsys, rng):
    x = np.delete(np.arange(60) / 30, [7, 8, 30])[:, None]
    file = write(tmp_path / "a.csv", "t,v", x.round(3), surface(x) + 0.1 * rng.standard_normal(57))
    summary = run(capsys, file, "--coordinates", "t", "--value", "v", "--covariance", "fft")
    assert summary["lattice"]["shape"] == [60]
    assert summary["noise_level"] == pytest.approx(0.1, rel=0.3)


def test_constant_values_give_that_constant(files, tmp_path, capsys, rng):
    file, out = (
        write(tmp_path / "a.csv", "x,y,v", rng.random((9, 2)), [4.0] * 9),
        tmp_path / "o.csv",
    )
    summary = run(capsys, file, *NAMES, "--at", files[1], "--predictions", out)
    assert "Every value is 4" in summary["warnings"][0]
    assert (np.genfromtxt(out, delimiter=",", names=True)["predicted"] == 4).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--coordinates", "x,z", "--value", "v"], "no column 'z'"),
        (["--coordinates", "x,v", "--value", "v"], "twice"),
        ([*NAMES, "--covariance", "fft"], "regular lattice"),
        ([*NAMES, "--covariance", "none"], "needs a kernel"),
        ([*NAMES, "--trend", "cubic"], "constant or linear"),
        ([*NAMES, "--nu", "1.5", "--projection", "lsmr"], "lsmr projection"),
    ],
)
def test_bad_requests_get_one_message(files, capsys, arguments, message):
    assert main(["krige", files[0], *arguments]) == 1
    assert message in capsys.readouterr().err


def table_of(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def test_field_data_as_they_come(tmp_path, capsys, rng):
    """Latitude first, across the date line, with a limit, a wild value, errors and a covariate."""
    unit, height = rng.random((90, 2)), rng.uniform(0, 900, 90)
    truth = 20 + surface(unit) - 0.006 * height
    std = np.where(np.arange(90) % 5, 0.03, 2.0)
    values = [*(truth + std * rng.standard_normal(90))]
    values[1], values[2] = f"<{truth[1] + 0.1}", 400
    places = np.column_stack([4 * unit[:, 1] - 20, (4 * unit[:, 0] + 358) % 360 - 180, height])
    rows = [[*place, *rest] for place, *rest in zip(places, values, std, strict=True)]
    file = table_of(tmp_path / "a.csv", "lat,lon,elev,t (°C),t_std", rows[:60])
    at = table_of(tmp_path / "at.csv", "lat,lon,elev,t (°C)", np.column_stack([places, truth])[60:])
    names = ["--coordinates", "lat,lon", "--value", "t", "--covariates", "elev", "--at", at]
    extent = ["--extent=-20,-16,178,-170", "--cell", "0.5,1", "-o", tmp_path / "m.npz"]
    summary = run(capsys, file, *names, *extent)
    assert summary["prediction_rms"] < 0.1
    assert (summary["lines_left_out"], summary["below_limit_count"]) == ([4], 1)
    assert "a.csv, line 4 (400)" in summary["warnings"][0]
    assert summary["covariates"]["elev"] == pytest.approx(-0.006, rel=0.05)
    assert summary["cross_validation_cover"] > 0.85
    result = load_result(tmp_path / "m.npz")
    assert (result.grid, result.labels["crs"]) == (
        hc.Grid((12, 8), (1, 0.5), (178, -20)),
        "EPSG:4326",
    )
    assert np.isnan(result.solution.reshape(12, 8)[[0, -1], 4]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("header", "factor", "message"),
    [
        ("x (km),y (km),v", 1e-3, "converted"),
        ("x,y,v", 1e-3, "same units"),
        ("x,y,v", 30, "same units"),
    ],
)
def test_places_to_predict_are_checked_against_the_readings(
    header, factor, message, tmp_path, capsys, rng
):
    points = rng.random((40, 2))
    values = surface(points) + 0.05 * rng.standard_normal(40)
    file = write(tmp_path / "a.csv", "x (m),y (m),v", 1e3 * points[:30], values[:30])
    at = write(tmp_path / "at.csv", header, factor * 1e3 * points[30:], values[30:])
    summary = run(capsys, file, *NAMES, "--at", at)
    assert message in summary["warnings"][0]
    assert (summary["prediction_rms"] < 0.3) == (message == "converted")


@pytest.mark.usefixtures("no_layout")
def test_dates_are_days_and_the_plot_says_where_it_is_cut(tmp_path, capsys, rng):
    places = np.repeat(rng.random((8, 2)), 5, axis=0)
    days = np.tile(np.arange(5), 8)
    values = surface(places) + days + 0.05 * rng.standard_normal(40)
    rows = zip(*places.T, np.datetime64("2024-02-27") + days, values, strict=True)
    file, saved = table_of(tmp_path / "a.csv", "x,y,date,v", rows), tmp_path / "m.npz"
    extent = ["--extent", "0,1,0,1,2024-02-28,2024-03-02", "--cell", "0.1,0.1,1"]
    run(capsys, file, "--coordinates", "x,y,date", "--value", "v", *extent, "-o", saved)
    result = load_result(saved)
    rise = np.nanmean(np.diff(result.solution.reshape(10, 10, 3)))
    assert rise == pytest.approx(1, abs=0.1)
    titles = [ax.get_title() for ax in plot_result(result, Figure()).axes]
    assert titles[0] == "Prediction, cut at date = 2024-02-29, 12 h"
    assert titles[2].startswith("Variogram")


def test_a_given_lambda_takes_the_readings_as_they_stand(files, tmp_path, capsys):
    table = np.loadtxt(files[0], delimiter=",", skiprows=1)
    table[:, 2] = np.exp(2 * table[:, 2])
    file = write(tmp_path / "a.csv", "lon,lat,v,std", table, np.ones(60))
    names = ["--coordinates", "lon,lat", "--value", "v", "--nu", "1.5"]
    keys = "transform", "geographic", "stated_errors"
    assert [run(capsys, file, *names, "--rule", "2")[key] for key in keys] == ["none", False, None]
    summary = run(capsys, file, *names, "--noise", "none")
    assert [summary[key] for key in keys] == ["log", True, None]


def test_values_with_no_correlation_are_said_to_have_none(tmp_path, capsys):
    points = hc.Grid((6, 6)).points
    file = write(tmp_path / "a.csv", "x,y,v", points, points.sum(axis=1) % 2)
    summary = run(capsys, file, *NAMES, "-o", tmp_path / "m.npz")
    assert summary["warning_codes"] == [hc.NoSignalWarning.code]
    image = plot_result(load_result(tmp_path / "m.npz"), Figure()).axes[0].images[0]
    assert (np.ptp(image.get_array()), image.get_clim()) == (0, (0, 1))


def test_a_percentage_keeps_its_bounds_unless_they_are_denied(tmp_path, capsys, rng):
    points, out = rng.random((60, 2)), tmp_path / "p.csv"
    file = write(
        tmp_path / "c.csv", "x,y,v (%)", points, np.clip(50 + 60 * surface(points), 0, 100)
    )
    for options, most in ([], 100), (["--bounds", "0,100.01"], 100.01):
        found = run(capsys, file, *NAMES, "--at", file, "--predictions", out, *options)
        assert found["bounds"] == [0, most]
        assert np.genfromtxt(out, delimiter=",", names=True)["predicted_upper"].max() == most
    assert "bounds" not in run(capsys, file, *NAMES, "--rule", "1")


@pytest.mark.usefixtures("no_layout")
@pytest.mark.parametrize("transform", ["log", "sqrt"])
def test_a_transformed_map_shows_the_median_on_that_scale(transform, tmp_path, capsys, rng):
    points = rng.random((60, 2))
    values = np.exp(3 * surface(points) + 0.3 * rng.standard_normal(60))
    file, out = write(tmp_path / "k.csv", "x,y,v", points, values), tmp_path / "r.npz"
    run(
        capsys,
        file,
        *NAMES,
        "--transform",
        transform,
        "--outliers",
        "keep",
        "--cell",
        "0.1",
        "-o",
        out,
    )
    saved = load_result(out)
    image = plot_result(saved, Figure()).axes[0].images[0]
    np.testing.assert_allclose(image.get_array().T.ravel().filled(np.nan), saved.fields["median"])
    ends = getattr(np, transform)(image.get_clim())
    middle = {"log": np.exp, "sqrt": np.square}[transform](ends.mean())
    assert image.norm(middle) == pytest.approx(0.5)


def test_a_column_names_the_groups(tmp_path, capsys, rng):
    points, crew = rng.random((90, 2)), np.arange(90) % 6
    values = surface(points) + rng.standard_normal(6)[crew] + 0.05 * rng.standard_normal(90)
    fit = write(tmp_path / "fit.csv", "x,y,v,crew", points[:70], values[:70], crew[:70])
    at = write(tmp_path / "at.csv", "x,y,v,crew", points[70:], values[70:], crew[70:])
    found = run(capsys, fit, *NAMES, "--groups", "crew", "--at", at)
    assert found["group_count"] == 6
    assert found["prediction_rms"] < 0.15 < found["cross_validation_rms"]
