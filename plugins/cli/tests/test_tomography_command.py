import csv
import json
import warnings

import numpy as np
import pytest
import scipy.io
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_analysis import plot_result
from hybrid_cli import load_result, main
from hybrid_io import read_survey
from hybrid_matern import Matern
from hybrid_rays import StraightRays
from hybrid_tomography import Layout, invert

HEADER = "sx,sz,rx,rz,t,std"


def make_rays():
    """Rays through a slowness of 2 + depth / 10, whose times have a closed form."""
    depths = np.arange(1.0, 10.0)
    sz, rz = np.repeat(depths, 9), np.tile(depths, 9)
    times = np.hypot(4, sz - rz) * (2 + (sz + rz) / 20)
    times += 0.02 * np.random.default_rng(0).standard_normal(81)
    return np.column_stack([0 * sz, sz, 0 * sz + 4, rz, times, 0 * sz + 0.02])


RAYS = make_rays()


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch, no_layout):
    monkeypatch.chdir(tmp_path)


def write(rows=RAYS, header=HEADER, name="s.csv"):
    np.savetxt(name, rows, "%.17g", ",", header=header, comments="")
    return name


def solved(file, *options):
    assert main(["tomography", file, "--cell", "0.5", "--rule", "1", "-o", "r.npz", *options]) == 0
    return load_result("r.npz")


def refusal(capsys, *arguments):
    assert main(["tomography", *arguments]) == 1
    out, err = capsys.readouterr()
    assert not out
    return err


@pytest.mark.parametrize(("prior", "bound"), [([], 0.06), (["--nu", "1.5"], 0.04)])
def test_it_finds_the_gradient_and_predicts(capsys, prior, bound):
    # The default prior is rough, and this truth is as smooth as can be.
    held = np.arange(81) % 7 == 3
    write(RAYS[held], name="at.csv")
    options = ["--at", "at.csv", "--predictions", "p.csv", "-o", "r.npz", "--json", *prior]
    assert main(["tomography", write(RAYS[~held]), *options]) == 0
    summary, saved = json.loads(capsys.readouterr().out), load_result("r.npz")
    assert np.abs(saved.solution - (2 + saved.grid.points[:, 1] / 10)).mean() < 0.02
    table = np.genfromtxt("p.csv", delimiter=",", names=True)
    assert_allclose(table["t"], RAYS[held, 4])
    rms = np.sqrt(np.mean((table["predicted"] - table["t"]) ** 2))
    assert summary["prediction_rms"] == pytest.approx(rms)
    assert rms < bound
    assert summary["converged"]


def test_it_is_the_dense_estimate():
    saved = solved(write(), "--nu", "0.5", "--length", "3,2", "--mean", "2.4")
    a = StraightRays(saved.grid, RAYS[:, :2], RAYS[:, 2:4]).matrix.toarray()
    q = Matern(0.5, (3, 2))(saved.grid.points, saved.grid.points)
    gain = q @ a.T @ np.linalg.inv(a @ q @ a.T + 0.02**2 * np.eye(81))
    assert_allclose(saved.solution, 2.4 + gain @ (RAYS[:, 4] - 2.4 * a.sum(axis=1)), rtol=1e-7)


def test_a_clock_time_is_no_rival_and_the_summary_says_what_was_used(capsys):
    with open("s.csv", "w") as file:
        file.write("Time,sx,sz,rx,rz,Travel time\n10:30,0,1,4,1,8\n10:31,0,1,4,4,11\n")
    assert solved("s.csv").data.tolist() == [8, 11]
    assert "t from 'Travel time'" in capsys.readouterr().out


def test_units_are_reconciled_and_reach_the_summary_and_the_plot(capsys):
    clean = solved(write())
    header = "sx (m),sz (cm),rx (m),rz (m),t (s),std (ms)"
    saved = solved(write(RAYS * [1, 100, 1, 1, 1, 1000], header))
    assert_allclose(saved.solution, clean.solution, rtol=1e-7)
    assert " m/s along the rays" in capsys.readouterr().out
    assert "Depth (m)" in [ax.get_ylabel() for ax in plot_result(saved, Figure()).axes]


def section(saved):
    return next(ax for ax in plot_result(saved, Figure()).axes if ax.images)


@pytest.mark.parametrize("cell", [0.5, 2.0])  # with 2, some level rays run along edges
def test_negative_elevation_gives_the_mirrored_model_the_right_way_up(cell):
    down, up = (solved(write(RAYS * [1, s, 1, s, 1, 1]), "--cell", cell) for s in (1, -1))
    assert_allclose(up.solution.reshape(up.grid.shape)[:, ::-1].ravel(), down.solution, rtol=1e-6)
    assert section(down).get_ylim() == (9 + cell / 2, 1 - cell / 2)
    assert section(up).get_ylim() == (-9 - cell / 2, -1 + cell / 2)


def in_space(rays, angle, corner):
    along = np.array([np.cos(angle), np.sin(angle)])
    ends = [corner + rays[:, [i]] * along for i in (0, 2)]
    return np.column_stack([ends[0], rays[:, 1], ends[1], rays[:, 3:]])


@pytest.mark.parametrize("angle", [0, 0.6, -1.0, np.pi / 2])
def test_boreholes_in_one_slanted_plane_are_solved_in_it(angle):
    flat = solved(write())
    rows = in_space(RAYS, angle, [500_000, 6_200_000])
    saved = solved(write(rows, "sx,sy,sz,rx,ry,rz,t,std"), "--export", "m.csv")
    assert saved.grid.shape == flat.grid.shape
    assert_allclose(saved.solution, flat.solution, rtol=1e-6)
    model = np.genfromtxt("m.csv", delimiter=",", names=True)
    assert_allclose(model["y"], 6_200_000 + model["distance"] * np.sin(angle), rtol=0, atol=1e-6)


def test_three_dimensions_are_plotted_as_slices():
    rows = np.vstack([in_space(RAYS, 0.7, [0, 0]), in_space(RAYS, -0.7, [0, 2.5])])
    saved = solved(write(rows, "sx,sy,sz,rx,ry,rz,t,std"))
    assert saved.grid.ndim == 3
    assert np.std(saved.data - saved.predicted) < 0.05
    assert sum(bool(ax.images) for ax in plot_result(saved, Figure()).axes) == 6


def test_predictions_keep_rows_and_text_and_leave_the_model_alone(capsys):
    before = solved(write())
    with open("at.csv", "w") as file:
        file.write("name;rx;rz;sx;sz\n=A1;4;9,3;0;2\ngap;4;;0;2\nb, c;4;5;0;5\n")
    after = solved("s.csv", "--at", "at.csv", "--predictions", "p.csv")
    assert_allclose(after.solution.reshape(8, -1)[:, :17].ravel(), before.solution, rtol=1e-7)
    with open("p.csv") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == ["'=A1", "gap", "b, c"]
    assert (rows[0]["rz"], rows[1]["predicted"]) == ("9.3", "")
    assert float(rows[2]["predicted"]) == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({4: -1}, "time is 0 or less in 1 of 81 rays, the first at s.csv, line 7"),
        ({5: 0}, "deviation is 0 or less in 1 of 81 rays, the first at s.csv, line 7"),
    ],
)
def test_a_bad_ray_is_named_by_its_line(change, words, capsys):
    rows = RAYS.copy()
    rows[5, list(change)] = list(change.values())
    assert words in refusal(capsys, write(rows))


def test_refusals(capsys):
    write(RAYS * [1, -1, 1, -1, 1, 1], name="at.csv")
    assert "sign of depth" in refusal(capsys, write(), "--at", "at.csv")
    assert "larger cell" in refusal(capsys, "s.csv", "--cell", "1e-5")
    assert "larger cell" in refusal(capsys, "s.csv", "--cell", "1e-320")
    assert "needs --at" in refusal(capsys, "s.csv", "--predictions", "p.csv")
    assert "'tim'" in refusal(capsys, "s.csv", "--columns", "sx,sz,rx,rz,tim")
    assert "--columns" in refusal(capsys, write(header="Sx,Sy,Sz,Rx,Ry,Rz"))
    assert "could each be the time" in refusal(capsys, write(header="sx,sz,rx,rz,t,time"))


def test_slowness_below_zero_is_warned_of(capsys):
    rows = RAYS.copy()
    rows[36:45, 4] = 0.1
    saved = solved(write(rows))
    assert "slowness is 0 or less" in capsys.readouterr().err
    assert (np.isnan(saved.fields["velocity"]) == (saved.solution <= 0)).all()
    assert any("lowest at x" in text for text in saved.warnings)
    assert section(saved).images


def test_a_stray_pick_or_position_is_pointed_out(capsys):
    for column, factor, words in [(4, 1.3, "Check the picks"), (2, 100, "Check the positions")]:
        rows = RAYS.copy()
        rows[40, column] *= factor
        solved(write(rows), "--rule", "100", "--cell", "1")
        assert f"line 42. {words}" in capsys.readouterr().err


def test_a_surface_line_is_warned_of(capsys):
    s, r = np.triu_indices(12, 1)
    solved(write(np.column_stack([s, 0.1 * np.sin(s), r, 0.1 * np.sin(r), r - s]), HEADER[:-4]))
    assert "say nothing about depth" in capsys.readouterr().err
    solved(write())
    assert "about depth" not in capsys.readouterr().err


def test_mat_uses_the_full_covariance_only_on_request(tmp_path):
    full = 0.01 * (np.eye(81) + 0.5)
    arrays = {"S": RAYS[:, :2], "R": RAYS[:, 2:4], "d_obs": RAYS[:, 4:5], "d_std": RAYS[:, 5]}
    scipy.io.savemat("a.mat", arrays | {"Cd": full, "Ct": np.ones((81, 81))})
    assert_allclose(solved("a.mat").solution, solved(write()).solution)


def test_arrenaes_hold_out(measured, capsys):
    folder = measured / "arrenaes"
    arguments = [
        folder / "am13-train.csv",
        "--at",
        folder / "am13-test.csv",
        "--json",
        "-o",
        "r.npz",
    ]
    assert main(["tomography", *arguments]) == 0
    assert json.loads(capsys.readouterr().out)["prediction_rms"] <= 0.31
    saved = load_result("r.npz")
    x, depth = saved.grid.points.T
    velocity, off = (values[(depth > 4) & (depth < 8)] for values in (saved.fields["velocity"], x))
    off = np.abs(off - 2.5)
    assert velocity[off < 0.5].mean() == pytest.approx(velocity[off > 1.5].mean(), rel=0.1)


def test_spread_is_the_dense_posteriors():
    at = ["--at", write(RAYS[:3], name="at.csv"), "--predictions", "p.csv"]
    saved = solved(write(), "--length", "3", "--spread", *at)
    a = StraightRays(saved.grid, RAYS[:, :2], RAYS[:, 2:4]).matrix.toarray()
    q = Matern(0.5, 3)(saved.grid.points, saved.grid.points)
    posterior = saved.noise_scale**2 * np.linalg.inv(a.T @ a / 0.02**2 + np.linalg.inv(q))
    assert_allclose(saved.fields["std"], np.sqrt(np.diag(posterior)), rtol=1e-6)
    expected = np.sqrt(np.diag(a[:3] @ posterior @ a[:3].T) + saved.noise_level**2)
    assert_allclose(np.genfromtxt("p.csv", delimiter=",", names=True)["predicted_std"], expected)
    assert sum(len(ax.images) for ax in plot_result(saved, Figure()).axes) == 2


def test_learning_maximises_the_dense_likelihood():
    assert main(["tomography", write(), "--cell", "1", "--learn", "-o", "r.npz"]) == 0
    saved = load_result("r.npz")
    a, points = StraightRays(saved.grid, RAYS[:, :2], RAYS[:, 2:4]).matrix, saved.grid.points
    b, kernel = RAYS[:, 4] - a.sum(axis=1) * saved.summary["mean"], saved.summary["kernel"]

    def loss(length, variance, noise):
        c = a @ Matern(0.5, length, variance)(points, points) @ a.T + noise**2 * np.eye(81)
        return np.linalg.slogdet(c)[1] + b @ np.linalg.solve(c, b)

    best = np.array([kernel["length"], kernel["variance"], saved.noise_level])
    assert all(loss(*best) < loss(*best * 1.3**step) for step in [*np.eye(3), *-np.eye(3)])
    assert saved.regularization == pytest.approx(saved.noise_scale, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--spread", "--projection", "lsmr"], "MAP"), (["--bidiagonalizer", "mpi"], "Give --mpi")],
)
def test_options_that_clash(capsys, options, message):
    assert message in refusal(capsys, write(), *options)


def summary_of(capsys, *arguments):
    assert main(["tomography", *arguments, "--json", "-o", "r.npz"]) == 0
    return json.loads(capsys.readouterr().out)


def test_errors_of_timing_are_told_listed_and_can_be_given_back(capsys):
    rows = RAYS.copy()
    rows[rows[:, 1] == 4, 4] += 0.8
    rows[[5, 70], 4] *= 1.3
    found = summary_of(capsys, write(rows), "--cell", "1", "--residuals", "e.csv", "--at", "s.csv")
    saved, table = load_result("r.npz"), np.genfromtxt("e.csv", delimiter=",", names=True)
    assert_allclose(saved.solution, 2 + saved.grid.points[:, 1] / 10, rtol=0.02)
    assert found["bad_pick_lines"] == [7, 72]
    assert found["late_stations"][0]["time"] == pytest.approx(0.8, abs=0.05)
    assert "the source at x 0, z 4 is" in dict(saved.summary_lines)["Statics"]
    assert np.flatnonzero(table["weight"] < 0.5).tolist() == [5, 70]
    assert_allclose(table["predicted"] + table["residual"], rows[:, 4])
    assert found["prediction_rms"] == pytest.approx(found["residual_rms"])
    assert len([ax for ax in plot_result(saved, Figure()).axes if ax.images]) == 2

    write([[0, 4, 0.8, 0]], "x,z,source,receiver", "statics.csv")
    options = ["--statics", "statics.csv", "--delay", "off", "--anisotropy", "2%", "--angle", "off"]
    given = summary_of(capsys, "s.csv", "--cell", "1", "--bounds", "0.36,", *options)
    assert (given["delay"], given["anisotropy"], given["angle"]) == (0, 0.02, [])
    assert [row for row in given["statics"] if any(row[2:])] == [[0, 4, 0.8, 0]]
    assert given["velocity_range"][0] == pytest.approx(0.36)


def test_the_summary_says_how_z_was_taken(capsys):
    solved(write(np.add(RAYS, [0, 100, 0, 100, 0, 0])))
    assert "z is taken as depth; if it is elevation, give --vertical" in capsys.readouterr().out
    assert not section(solved("s.csv", "--vertical", "elevation")).yaxis_inverted()


@pytest.mark.parametrize(
    "options",
    [
        ["--rays", "wavy"],
        ["--angle", "30"],
        ["--delay", "1%"],
        ["--bounds", "2,1"],
        ["--vertical", "up"],
        ["--extent", "0,4,x,9"],
        ["--extent", "0,4"],
        ["--extent", "1,4,,"],
    ],
)
def test_a_bad_value_is_named(capsys, options):
    assert options[0][2:] in refusal(capsys, write(), *options)


def test_the_extent_sets_the_edges_that_it_gives(capsys):
    found = summary_of(capsys, write(), "--cell", "1", "--extent", "-1,,,12")
    assert load_result("r.npz").grid.bounds == ((-1, 4), (0, 12))
    assert found["velocity_range"] == pytest.approx([1 / 2.95, 1 / 2.05], rel=0.02)


def test_a_topography_is_converted_drawn_and_checked(capsys):
    write([[-100, 0], [200, 150], [500, 0]], "Distance (cm),Depth (cm)", "top.csv")
    survey = write(header="sx (m),sz,rx,rz,t,std")
    summary_of(capsys, survey, "--cell", "0.5", "--extent", ",,0,", "--topography", "top.csv")
    saved = load_result("r.npz")
    x, depth = saved.grid.points.T
    assert (np.isnan(saved.solution) == (depth + 0.25 < 1.5 - abs(x - 2) / 2 + 1e-6)).all()
    assert section(saved).images[0].get_clip_path() is not None
    write([[0, 3], [4, 3]], "x,z", "low.csv")
    assert "(0, 1) lies 2 above the topography" in refusal(
        capsys, survey, "--topography", "low.csv"
    )
    write([[0, 3], [4, 3]], "x,elevation", "up.csv")
    assert "taken to have depths" in refusal(capsys, survey, "--topography", "up.csv")
    write([[0, 3], [4, 3]], "a,b", "odd.csv")
    assert "a column for each of x, z" in refusal(capsys, survey, "--topography", "odd.csv")


def test_koenigsee_hold_out(measured):
    survey = read_survey(measured / "koenigsee" / "koenigsee.sgt")
    held = np.arange(survey.times.size) % 5 == 0
    with warnings.catch_warnings(action="ignore", category=hc.OutlierWarning):
        section = invert(*survey.ends[:, ~held], survey.times[~held], layout=Layout(upward=True))
    errors = section.predict(*survey.ends[:, held]) - survey.times[held]
    assert np.sqrt(np.mean(errors**2)) < 0.69e-3  # pyGIMLi's
