"""Finding plugins, in fresh interpreters."""

import os
import subprocess
import sys

import pytest

import hybrid_core as hc

PLUGIN = """
import hybrid_core as hc

@hc.hookimpl
def hybrid_register(registry):
    registry.add(hc.Covariance, {name!r}, lambda count: hc.as_covariance([[count]]))
"""


def install(folder, distribution, source):
    (folder / f"{distribution}.py").write_text(source)
    info = folder / f"{distribution}-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {distribution}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[hybrid]\nsame = {distribution}\n")


def python(code, folder=""):
    command = [sys.executable, "-c", f"import sys, hybrid_core as hc\n{code}"]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


def test_broken_and_clashing_plugins_leave_the_others_working(tmp_path):
    install(tmp_path, "broken", "import no_such_module")
    install(tmp_path, "good", PLUGIN.format(name="mine"))
    install(tmp_path, "rival", PLUGIN.format(name="fft"))
    code = "print(hc.create(hc.Covariance, 'mine', count=7).diagonal())\n"
    done = python(code + "hc.create(hc.Covariance, 'fft')", tmp_path)
    assert done.stdout == "[7.]\n"
    assert "of broken did not load" in done.stderr
    assert "'fft' is claimed by hybrid-matern and rival" in done.stderr


def test_a_missing_standard_package_is_named():
    hide = "import importlib.metadata as m; m.entry_points = lambda **_: []\n"
    assert "hybrid-krylov, which is not installed" in python(hide + "hc.solve([[1]], [1])").stderr


def test_the_core_imports_no_plugin_and_plugins_nothing_heavy():
    loaded = "print([m for m in sys.modules if m.split('.')[0] in {}])\n"
    code = loaded.format(("hybrid_krylov", "hybrid_rules", "hybrid_matern"))
    code += "hc.available(hc.Kernel)\n" + loaded.format(("matplotlib", "mpi4py"))
    assert python(code).stdout == "[]\n[]\n"


def test_names_and_settings():
    assert hc.available(hc.ProjectedSolver) == ["damped-lsmr", "lsmr", "lsqr"]
    assert hc.lookup(hc.Kernel, "matern").owner == "hybrid-matern"
    with pytest.raises(hc.InputError, match=r"wieght.*It takes weight"):
        hc.create(hc.ParameterRule, "wgcv", wieght=1)
