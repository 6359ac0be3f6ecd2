import json

import numpy as np
import pytest

import hybrid_core as hc
from hybrid_bayes import Kriging
from hybrid_cli import load_result, main

NAMES = ["--coordinates", "x,y", "--value", "v"]
ENDINGS = "", "_std", "_lower", "_upper"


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
