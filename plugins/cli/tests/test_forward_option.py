"""hybrid solve with a forward model by name, and with --learn and --spread."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_cli import load_result, main
from hybrid_matern import Matern

GRID = hc.Grid((4, 5), 0.5)
RAYS = "straight-rays:sources=p.mat,receivers=r.txt"
ON_GRID = ["--shape", "4,5", "--spacing", "0.5"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    depths = rng.uniform(0, 2.5, (2, 30))
    ends = [np.column_stack([np.full(30, x), z]) for x, z in zip((0, 2), depths, strict=True)]
    scipy.io.savemat("p.mat", {"sources": ends[0], "other": np.eye(3)})
    np.savetxt("r.txt", ends[1])
    model = hc.create(
        hc.ForwardModel, "straight-rays", grid=GRID, sources=ends[0], receivers=ends[1]
    )
    a = model.matrix.toarray()
    np.save("A.npy", a)
    np.save("b.npy", a @ np.sin(2 * GRID.points[:, 1]) + 0.05 * rng.standard_normal(30))


def solved(*arguments):
    assert main(["solve", *arguments, "-o", "r.npz"]) == 0
    return load_result("r.npz")


def dense(a, data, grid, length):
    q = Matern(1.0, length)(grid.points, grid.points)
    return q @ a.T @ np.linalg.solve(a @ q @ a.T + np.eye(len(a)), data)


def test_arrays_come_from_files_and_the_grid_from_the_options():
    expected = dense(np.load("A.npy"), np.load("b.npy"), GRID, 2.5 / 4)
    scipy.io.savemat("x.mat", {"image": expected.reshape(4, 5)})
    saved = solved("--forward", RAYS, "b.npy", *ON_GRID, "--rule", "1", "--truth", "x.mat")
    assert saved.grid == GRID
    assert_allclose(saved.solution, expected, atol=1e-4)
    assert saved.summary["relative_error"] < 1e-4


def test_a_model_with_its_own_grid_takes_data_in_the_shape_that_they_have(rng):
    motion, frames = np.array([[0, 0], [0.5, 0.25]]), rng.random((2, 3, 4))
    model = hc.create(hc.ForwardModel, "frames", frame_shape=(3, 4), motion=motion, factor=2)
    np.save("m.npy", motion)
    scipy.io.savemat("f.mat", {"frames": frames})
    spec = "frames:frame_shape=3,4,motion=m.npy,factor=2"
    saved = solved("--forward", spec, "f.mat", "--rule", "1", "--length", "1")
    expected = dense(model.apply_block(np.eye(48)), frames.ravel(), model.grid, 1.0)
    assert saved.grid == model.grid
    assert_allclose(saved.solution, expected, atol=1e-4)


def test_a_setting_that_takes_text_keeps_the_name_of_a_file(monkeypatch):
    from hybrid_core import _registry

    def stored(path: Path, note: "str | None" = None):
        assert note == "b.npy"
        return hc.as_forward_model(np.load(path))

    installed = [*_registry._installed(), (hc.ForwardModel, hc.Registration("stored", stored, "x"))]
    monkeypatch.setattr(_registry, "_installed", lambda: installed)
    by_name = solved("--forward", "stored:path=A.npy,note=b.npy", "b.npy", "--rule", "1")
    assert_allclose(by_name.solution, solved("A.npy", "b.npy", "--rule", "1").solution)


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["--forward", RAYS, "b.npy"], 1, "Give --shape"),
        (["--forward", RAYS, "A.npy", "b.npy"], 2, "--forward and DATA"),
        (["b.npy"], 2, "MATRIX and DATA"),
        (["--forward", "straight", "b.npy"], 1, "Did you mean"),
        (["--forward", "points", "b.npy", *ON_GRID], 1, "points=VALUE"),
        (["--forward", "points:points=no.csv", "b.npy", *ON_GRID], 1, "no file no.csv"),
        (["--forward", RAYS, "A.npy", *ON_GRID], 1, "must have 30"),
        (["--forward", RAYS, "b.npy", *ON_GRID, "-o", "r.txt"], 1, "is an input"),
        (["--forward", RAYS, "b.npy", "--shape", "1e6,1e6"], 1, "the limit is"),
        (["A.npy", "b.npy", "--spread", "--projection", "lsmr"], 1, "MAP"),
    ],
)
def test_refusals(arguments, status, cause, capsys):
    assert main(["solve", *arguments]) == status
    assert cause in capsys.readouterr().err


def test_learning_and_spread_agree_with_dense_algebra():
    saved = solved("A.npy", "b.npy", *ON_GRID, "--learn", "--spread")
    a, b, kernel = np.load("A.npy"), np.load("b.npy"), saved.summary["kernel"]

    def prior(length, variance):
        return Matern(1.0, length, variance)(GRID.points, GRID.points)

    def loss(length, variance, noise):
        c = a @ prior(length, variance) @ a.T + noise**2 * np.eye(30)
        return np.linalg.slogdet(c)[1] + b @ np.linalg.solve(c, b)

    best = np.array([kernel["length"], kernel["variance"], saved.regularization])
    assert all(loss(*best) < loss(*best * 1.3**step) for step in [*np.eye(3), *-np.eye(3)])
    precision = a.T @ a + best[2] ** 2 * np.linalg.inv(prior(*best[:2]))
    expected = saved.noise_scale * np.sqrt(np.diag(np.linalg.inv(precision)))
    assert_allclose(saved.fields["std"], expected, rtol=0.25)  # it adds the doubt in all three


def test_spread_exports_the_share_of_variance_removed():
    saved = solved("A.npy", "b.npy", *ON_GRID, "--rule", "2", "--spread", "--export", "s.csv")
    q, a = (
        Matern(1.0, saved.summary["kernel"]["length"])(GRID.points, GRID.points),
        np.load("A.npy"),
    )
    removed = np.diag(q @ a.T @ np.linalg.solve(a @ q @ a.T + 4 * np.eye(30), a @ q))
    table = np.genfromtxt("s.csv", delimiter=",", names=True)
    assert_allclose(table["variance_reduction"], removed, rtol=1e-6)


def test_json_carries_the_codes_and_show_repeats_them(capsys):
    solved("A.npy", "b.npy", "--rule", "0.1", "--max-iterations", "2", "--json")
    assert main(["show", "r.npz", "--json"]) == 0
    first, second = map(json.loads, capsys.readouterr().out.replace("}\n{", "}\0{").split("\0"))
    for facts in first, second:
        assert (facts["stop_code"], facts["warning_codes"]) == ("step-limit", ["convergence"])
        assert "raise --max-iterations" in facts["stop_reason"]
