"""What ``hybrid solve`` chooses from the data, and what it says of that."""

import json

import numpy as np
import pytest
import scipy.io

from hybrid_cli import main

X = np.linspace(0, 1, 80)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", np.eye(80))
    np.save("b.npy", 5 + np.sin(5 * X) + np.random.default_rng(0).normal(0, 0.05, 80))


def facts(capsys, *arguments):
    assert main(["solve", *arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_what_is_unsaid_is_chosen(capsys):
    found = facts(capsys, "A.npy", "b.npy", "--shape", "80")
    assert (found["chosen_from_data"], found["kernel"]["nu"]) == (["nu", "length"], 2.5)
    assert found["mean"] == pytest.approx(np.load("b.npy").mean())
    found = facts(capsys, "A.npy", "b.npy", "--shape", "80", "--nu", "0.5", "--mean", "4")
    assert (found["chosen_from_data"], found["kernel"]["nu"], found["mean"]) == (["length"], 0.5, 4)
    assert main(["solve", "A.npy", "b.npy", "--shape", "80"]) == 0
    assert "nu and length chosen from the data" in capsys.readouterr().out


def test_a_number_for_lambda_keeps_the_fixed_prior(capsys):
    found = facts(capsys, "A.npy", "b.npy", "--shape", "80", "--rule", "0.1")
    assert found["kernel"] == {"name": "matern", "nu": 1.0, "length": 20.0}
    assert (found["chosen_from_data"], found["mean"]) == ([], 0.0)


def test_variables_are_named_and_a_guess_by_shape_alone_is_refused(capsys):
    a = np.tri(80)
    scipy.io.savemat("p.mat", {"G": a, "times": a @ X + np.load("b.npy") - 5 - np.sin(5 * X)})
    found = facts(capsys, "p.mat", "p.mat")
    assert (found["matrix_name"], found["data_name"]) == ("G", "times")
    scipy.io.savemat("scan.mat", {"views": a, "theta": X})
    assert main(["solve", "scan.mat", "scan.mat"]) == 1
    assert "write scan.mat:views scan.mat:theta" in capsys.readouterr().err
    assert facts(capsys, "scan.mat", "scan.mat", "--rule", "1")["matrix_name"] == "views"


def test_an_array_that_matlab_would_flatten_the_other_way_is_noticed(capsys):
    rng = np.random.default_rng(0)
    a = rng.standard_normal((60, 5))
    table = (a @ np.ones(5) + rng.normal(0, 0.01, 60)).reshape(6, 10)
    scipy.io.savemat("p.mat", {"A": a, "b": table})
    assert any("other order" in text for text in facts(capsys, "p.mat", "p.mat")["warnings"])
    scipy.io.savemat("p.mat", {"A": a, "b": table.T})
    assert not facts(capsys, "p.mat", "p.mat")["warnings"]
