import json
import pickle
import subprocess
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hybrid_core as hc
from hybrid_io import (
    SavedResult,
    atomic_write,
    check_outputs,
    export_result,
    load_result,
    save_result,
)

VERSION_1 = Path(__file__).with_name("result_version_1.npz")


class StrangersWarning(hc.HybridWarning):
    pass


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def changed(name, **arrays):
    """Write the sample again, with `arrays` in place of its own. None removes one."""
    with np.load(VERSION_1) as file:
        np.savez(name, **{k: v for k, v in (dict(file) | arrays).items() if v is not None})
    return name


def test_version_1_opens_whole():
    saved = load_result(VERSION_1)
    assert saved.grid == hc.Grid((4, 4), 1.0, (0, 0.5))
    assert saved.stop_code == "other"
    save_result("again.npz", saved)
    with np.load(VERSION_1) as old, np.load("again.npz") as new:
        assert "stop_code" not in old
        for key in old:
            assert_array_equal(new[key], old[key], err_msg=key)
        assert saved.summary == json.loads(old["summary"].item())
    warned = load_result(changed("warned.npz", warnings=["Look.", "Again."]))
    assert (warned.warnings, warned.warning_codes) == (("Look.", "Again."), ("other", "other"))


def test_a_result_from_python_keeps_its_codes_and_further_arrays(dense_problem):
    problem = dense_problem(30, 20)
    with pytest.warns(hc.ConvergenceWarning):
        result = hc.solve(problem.a, problem.data, rule=0.1, max_iterations=2)
    saved = SavedResult.from_result(
        result,
        grid=hc.Grid((4, 5)),
        warnings=(*result.warnings, hc.Notice(StrangersWarning("Odd.")), "Plain."),
        fields={"at_bound": result.solution < 0},
        extras={"weights": np.linspace(0, 1, 30)},
        summary={"rounds": 3},
    )
    save_result("r", saved)
    for found in (load_result("r"), pickle.loads(pickle.dumps(load_result("r")))):
        np.testing.assert_equal(attrs.asdict(found), attrs.asdict(saved))
        assert found.stop_code == "step-limit"
        assert found.warning_codes == ("convergence", "strangers", "other")
        assert_allclose(found.predicted, problem.a @ result.solution)
    export_result("m.csv", saved)
    expected = np.column_stack([saved.grid.points, result.solution, result.solution < 0])
    assert_array_equal(np.loadtxt("m.csv", delimiter=",", skiprows=1), expected)
    for write, name in [(save_result, "a.npz"), (export_result, "a.csv")]:
        with pytest.raises(hc.InputError, match="from_result"):
            write(name, result)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"grid": hc.Grid(7)}, "7 cells"), ({"extras": {"a": np.array({})}}, "extra_a")],
)
def test_what_could_not_be_read_back_is_not_saved(change, words):
    with pytest.raises(hc.InputError, match=words):
        save_result("r.npz", attrs.evolve(load_result(VERSION_1), **change))
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"format_version": 2}, "format version 2"),
        ({"format_version": None}, "not a result"),
        ({"solution": None}, "no 'solution'"),
        ({"solution": np.ones(3)}, "damaged"),
        ({"warning_codes": ["one", "too many"], "warnings": ["One."]}, "damaged"),
        ({"settings": np.array({})}, "never loaded"),
    ],
)
def test_a_damaged_or_later_result_gets_a_message(arrays, words):
    with pytest.raises(hc.InputError, match=words):
        load_result(changed("r.npz", **arrays))


def test_a_failed_write_keeps_the_old_file():
    Path("kept.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write("kept.txt") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("kept.txt", "old")]


@pytest.mark.parametrize(
    ("paths", "others", "words"),
    [
        (["nowhere/r.npz"], {}, "no folder nowhere"),
        (["."], {}, "is a folder"),
        ([], {"exports": ["in.csv"], "inputs": [None, "./in.csv"]}, "is an input"),
        (["a.png", None], {"images": ["a.png"]}, "two outputs"),
        ([], {"exports": ["a.doc"]}, ".vtk"),
        ([], {"images": ["a.png"], "image_dtype": "f4"}, ".tif"),
    ],
)
def test_outputs_are_checked_before_the_work(paths, others, words):
    Path("in.csv").touch()
    with pytest.raises(hc.InputError, match=words):
        check_outputs(*paths, **others)


def test_the_libraries_of_formats_load_on_first_use():
    code = "import sys, hybrid_io; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "hybrid_io" in loaded
    heavy = {"h5py", "openpyxl", "PIL", "png", "tifffile", "imagecodecs", "scipy.io", "matplotlib"}
    assert not heavy & set(loaded)
