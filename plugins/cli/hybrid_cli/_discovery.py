"""Find the installed commands, and say what each does without importing it."""

import ast
import importlib.util
from importlib import machinery, metadata

GROUP = "hybrid.commands"


def installed() -> dict[str, list[metadata.EntryPoint]]:
    """Return the entry points that claim each name, in the order of the names."""
    found: dict[str, list[metadata.EntryPoint]] = {}
    for point in sorted(metadata.entry_points(group=GROUP), key=lambda p: (p.name, owner(p))):
        found.setdefault(point.name, []).append(point)
    return found


def owner(point: metadata.EntryPoint) -> str:
    """Return the distribution that offers a command."""
    return point.dist.name if point.dist else point.value


def clash(points: list[metadata.EntryPoint]) -> str:
    """Say who claims one name."""
    return f"claimed by {' and '.join(map(owner, points))}. Uninstall one."


def help_line(points: list[metadata.EntryPoint]) -> str:
    """Return the first paragraph of the command's docstring, or else where it comes from."""
    if len(points) > 1:
        return f"This name is {clash(points)}"
    try:
        text = _docstring(points[0].module, points[0].attr)
    except Exception:  # running the command says what is wrong with it
        text = None
    return " ".join((text or f"From {owner(points[0])}.").partition("\n\n")[0].split())


def _docstring(module: str, function: str) -> str | None:
    # importlib.util.find_spec would import the parents of a dotted name.
    top, *parts = module.split(".")
    spec = importlib.util.find_spec(top)
    for part in parts:
        if spec is not None:
            folders = list(spec.submodule_search_locations or ())
            spec = machinery.PathFinder.find_spec(part, folders)
    if spec is None or spec.origin is None:
        return None
    with open(spec.origin, "rb") as file:
        for node in ast.parse(file.read()).body:
            if isinstance(node, ast.FunctionDef) and node.name == function:
                return ast.get_docstring(node)
    return None
