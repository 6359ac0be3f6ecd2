"""Commands from other packages."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hybrid_cli import load_result, main

EXAMPLE = Path(__file__).parents[3] / "docs" / "plugin-example"


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = set(sys.modules)

    def install(package, commands, source=None):
        record = tmp_path / f"{package}-1.dist-info"
        record.mkdir()
        (record / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
        (record / "entry_points.txt").write_text(f"[hybrid.commands]\n{commands}\n")
        if source is not None:
            (tmp_path / package).mkdir()
            (tmp_path / package / "__init__.py").touch()
            (tmp_path / package / "run.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)

    yield install
    for name in set(sys.modules) - before:
        if name.startswith(("outside", "hybrid_example")):
            del sys.modules[name]


def test_a_plain_function_is_listed_without_being_imported_and_runs(install, capsys):
    source = 'def twice(n: int):\n    """Double it.\n\n    More."""\n    print(2 * n)\n'
    install("outside", "double = outside.run:twice", source)
    assert main(["--help"]) == 0
    assert ["double", "Double", "it."] in map(str.split, capsys.readouterr().out.splitlines())
    assert "outside" not in sys.modules
    assert main(["double", 21]) == 0
    assert capsys.readouterr().out == "42\n"


def test_the_guides_command_shares_the_options_checks_and_summary(install, monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXAMPLE)
    install("example", "increments = hybrid_example.command:differentiate")
    totals, a = np.arange(6.0) ** 2, np.tri(6)
    np.save("t.npy", totals)
    fixed = ["increments", "t.npy", "--rule", "1", "--covariance", "none"]
    assert main([*fixed, "-o", "t.npy"]) == 1
    assert "is an input" in capsys.readouterr().err
    assert main([*fixed, "-o", "r.npz", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["data_count"] == 6
    expected = np.linalg.solve(a.T @ a + np.eye(6), a.T @ totals)
    assert_allclose(load_result("r.npz").solution, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("target", "source"),
    [
        ("outside.run:f", "import no_such_module"),
        ("outside.run:f", "def f(:"),
        ("outside.run:f", "raise SystemExit(0)"),
        ("outside.run:f", "def g(): pass"),
        ("outside.run:f", "f = 3"),
        ("outside.gone:f", ""),
        ("outside_gone:f", None),
    ],
)
def test_a_broken_command_says_so_and_harms_no_other(target, source, install, capsys):
    install("outside", f"broken = {target}", source)
    assert (main(["--help"]), main(["plugins"]), main(["solve", "--help"])) == (0, 0, 0)
    assert not capsys.readouterr().err
    assert main(["broken"]) == 1
    error = capsys.readouterr().err
    assert error.startswith("Error: The command 'broken' of outside did not load")
    assert error.count("\n") == 1


def test_a_name_that_two_claim_is_reported(install, capsys):
    install("outside", "show = outside.run:f", "def f(): pass")
    for words, status in [(["--help"], 0), (["plugins"], 0), (["show"], 1)]:
        assert main(words) == status
        assert "claimed by hybrid-cli and outside" in "".join(capsys.readouterr())
