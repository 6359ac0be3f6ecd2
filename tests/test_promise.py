"""A program written against a release keeps working.

Each file in ``releases`` records what one release offered, and is never edited. To record a new
one, run ``python tests/test_promise.py tests/releases/COMMIT.json`` on it.
"""

import contextlib
import importlib
import inspect
import io
import json
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import hybrid_core as hc
from hybrid_cli import main

ROOT = Path(__file__).parents[1]
RELEASES = {path.stem: json.loads(path.read_text()) for path in ROOT.glob("tests/releases/*.json")}
LINES = [
    "solve A.npy d.npy --rule 0.3",
    "solve A.npy d.npy --shape 4,6 --rule 0.3",
    "solve A.npy d.npy --shape 4,6 --order F --mean 0.5 --noise 0.1 --rule 2 --truth s.npy",
    "solve A.npy d.npy --shape 4,6 --spacing 2 --nu 1.5 --length 3,5 --rule 0.1 --projection lsmr",
    "solve A.npy d.npy --shape 24 --kernel gamma-exponential:gamma=1.5 --covariance dense --rule 1",
    "tomography wells.csv --rule 0.5",
    "tomography wells.csv --cell 1 --rule 2 --nu 1.5 --length 4 --mean 0.5 --spread",
    "tomography wells.csv --cell 0.5 --rule 1 --at wells.csv --predictions predicted.csv",
    "tomography block.csv --cell 2 --rule 1",
]


def recorded(part):
    return [
        pytest.param(name, value, id=f"{release}: {name}")
        for release, record in RELEASES.items()
        for name, value in record[part].items()
    ]


def resolve(path):
    module, _, names = path.partition(":")
    found = importlib.import_module(module)
    for name in filter(None, names.split(".")):
        found = getattr(found, name)
    return found


def parameters(function):
    """Each parameter's name, its kind, and its default if it has one."""
    if not (inspect.isfunction(function) or inspect.isclass(function)):
        return None
    with contextlib.suppress(ValueError):  # exceptions have no signature
        return [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(function).parameters.values()
        ]


def describe(value):
    described = {"parameters": parameters(value)}
    if inspect.isclass(value):
        ours = [kind for kind in value.__mro__ if kind.__module__.startswith("hybrid")]
        described["abstract"] = sorted(getattr(value, "__abstractmethods__", ()))
        described["bases"] = [k.__name__ for k in value.__mro__ if not k.__name__.startswith("_")]
        names = {name for kind in ours for name in vars(kind) if not name.startswith("_")}
        described["members"] = {name: parameters(getattr(value, name)) for name in sorted(names)}
    return described


def require_compatible(then, now):
    """Every call that the old parameters took must mean the same to the new ones."""
    if then is None:
        return
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(then):
        if kind.startswith("VAR"):
            assert kind in {kind for _, kind, _ in now}
            continue
        new_place, new_kind, new_default = current.pop(name)
        assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), name
        assert kind == "KEYWORD_ONLY" or new_place == place, name
        assert default is None or new_default is not None, name
    assert all(kind.startswith("VAR") or default for _, kind, default in current.values()), current


def run(*words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(words) == 0
    return printed.getvalue()


def flags(command):
    listed = re.findall(r"^  (-.*?)(?:  |$)", run(command, "--help"), re.MULTILINE)
    return sorted(set(re.findall(r"(?<![\w|])--?[a-z][a-z-]*", " ".join(listed))))


def write_inputs():
    i, j = np.indices((18, 24))
    matrix, truth = np.cos(0.3 * i * j + i) + 1 / (1 + abs(i - j)), np.sin(np.arange(24) / 4)
    np.save("A.npy", matrix)
    np.save("s.npy", truth)
    np.save("d.npy", matrix @ truth + 0.05 * np.sin(np.arange(18) ** 2))
    surveys = {
        "wells.csv": ("sx,sz,rx,rz,t", [[0]], [[5]]),
        "block.csv": ("sx,sy,sz,rx,ry,rz,t", [[0, 0], [0, 6]], [[6, 0], [6, 6]]),
    }
    for name, (header, left, right) in surveys.items():
        ends = np.array(
            [[[*a, y], [*b, z]] for a in left for b in right for y in range(7) for z in range(7)]
        )
        lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
        times = lengths * (0.5 + 0.03 * np.sin(ends[..., -1].mean(axis=1)))
        rows = np.column_stack([ends.reshape(len(ends), -1), times])
        np.savetxt(name, rows, "%.6g", ",", header=header, comments="")


def outcome(line):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_inputs()
        summary = json.loads(run(*line.split(), "--json", "-o", "r.npz", "--export", "model.csv"))
        with np.load("r.npz") as saved:
            solution, keys = saved["solution"].ravel(), sorted(saved.files)
        tables = [Path(name) for name in ("model.csv", "predicted.csv") if Path(name).exists()]
        return {
            "size": solution.size,
            "solution": solution[:: 1 + solution.size // 40].tolist(),
            "regularization": summary["regularization"],
            "json": sorted(summary),
            "saved": keys,
            "columns": [table.read_text().partition("\n")[0].split(",") for table in tables],
        }


@pytest.mark.parametrize(("path", "then"), recorded("names"))
def test_public_names_keep_their_signatures(path, then):
    module, _, name = path.partition(":")
    assert name in resolve(module).__all__
    now = describe(resolve(path))
    require_compatible(then["parameters"], now["parameters"])
    if "members" in then:
        assert set(now["abstract"]) <= set(then["abstract"])
        assert set(then["bases"]) <= set(now["bases"])
        for member, signature in then["members"].items():
            require_compatible(signature, now["members"][member])


@pytest.mark.parametrize(("interface", "then"), recorded("components"))
def test_registered_names_keep_their_settings(interface, then):
    for name, signature in then.items():
        require_compatible(signature, parameters(hc.lookup(getattr(hc, interface), name).factory))


@pytest.mark.parametrize(("command", "then"), recorded("flags"))
def test_commands_keep_their_flags(command, then):
    assert set(then) <= set(flags(command))


@pytest.mark.parametrize(("line", "then"), recorded("answers"))
def test_a_fixed_lambda_keeps_its_answer_and_its_keys(line, then):
    now = outcome(line)
    assert (now["size"], now["regularization"]) == (then["size"], then["regularization"])
    np.testing.assert_allclose(now["solution"], then["solution"], rtol=1e-6, atol=1e-8)
    assert set(then["json"]) <= set(now["json"])
    assert set(then["saved"]) <= set(now["saved"])
    for old, new in zip(then["columns"], now["columns"], strict=True):
        assert new[: len(old)] == old


def record():
    plugins = sorted(path.parent.name for path in ROOT.glob("plugins/*/hybrid_*/__init__.py"))
    modules = ["hybrid_core", "hybrid_core.testing", *plugins]
    paths = [f"{module}:{name}" for module in modules for name in resolve(module).__all__]
    kinds = {name: getattr(hc, name) for name in hc.__all__}
    commands = re.findall(r"^  (\w+)", run("--help").partition("Commands:")[2], re.MULTILINE)
    return {
        "names": {path: describe(resolve(path)) for path in paths},
        "components": {
            name: {entry.name: parameters(entry.factory) for entry in hc.registrations(kind)}
            for name, kind in kinds.items()
            if hc.registrations(kind)
        },
        "flags": {command: flags(command) for command in commands},
        "answers": {line: outcome(line) for line in LINES},
    }


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        for part, entries in record().items()
    )
    Path(sys.argv[1]).write_text("{\n" + "\n},\n".join(parts) + "\n}\n}\n")
