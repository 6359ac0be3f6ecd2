"""The commands that solve nothing: show and plugins."""

import inspect
import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import hybrid_core as hc
from hybrid_io import load_result

from ._options import Export, Json, Options, Plot
from ._report import report
from ._terminal import say, warn

_INTERFACES = {
    hc.ParameterRule: "--rule",
    hc.StoppingRule: "--stop",
    hc.ProjectedSolver: "--projection",
    hc.Bidiagonalizer: "--bidiagonalizer",
    hc.Kernel: "--kernel",
    hc.Covariance: "--covariance",
    hc.ForwardModel: "from Python",
}


def show(
    file: Annotated[Path, Argument(metavar="RESULT.npz", help="A result saved with -o.")],
    plot: Plot = None,
    export: Export = None,
    json: Json = False,
) -> None:
    """Summarise, plot or export a saved result."""
    options = Options(plot=plot, export=export, json=json)
    options.check_paths(reads=[file])
    saved = load_result(file)
    for text in saved.warnings:
        warn(text)
    report(options, saved)


def plugins(as_json: Json = False) -> None:
    """List the installed components, with their settings."""
    found = {
        interface: [
            {"name": entry.name, "package": entry.owner, "settings": _settings(entry)}
            for entry in hc.registrations(interface)
        ]
        for interface in _INTERFACES
    }
    if as_json:
        print(json.dumps({kind.__name__: entries for kind, entries in found.items()}, indent=2))
        return
    for interface, entries in found.items():
        say(f"{interface.__name__} ({_INTERFACES[interface]})", sys.stdout)
        for entry in entries:
            line = f"  {entry['name']:<18} {entry['package']:<18} {', '.join(entry['settings'])}"
            say(line.rstrip(), sys.stdout)


def _settings(entry: hc.Registration[Any]) -> list[str]:
    return [
        name if p.default is p.empty else f"{name}={p.default}"
        for name, p in inspect.signature(entry.factory).parameters.items()
    ]
