"""Build any installed component from text such as ``wgcv:weight=0.8``."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import hybrid_core as hc

T = TypeVar("T")

_OF_THE_PROBLEM = ("kernel", "grid", "points")
_WORDS = {"true": True, "yes": True, "false": False, "no": False, "none": None}


def parse(spec: str) -> tuple[str, dict[str, Any]]:
    """Split a component's text into its name and settings.

    Examples
    --------
    >>> parse("matern:nu=inf,length=4,0.5")
    ('matern', {'nu': inf, 'length': (4, 0.5)})
    >>> parse("fft:single-precision=true")
    ('fft', {'single_precision': True})
    """
    name, _, rest = spec.partition(":")
    found: dict[str, list[Any]] = {}
    key = ""
    for piece in rest.split(",") if rest.strip() else []:
        if "=" in piece:
            key, _, piece = piece.partition("=")
            key = key.strip().replace("-", "_")
            if key in found:
                raise hc.InputError(f"{spec!r} sets {key} twice.")
        if not key or not piece.strip():
            raise hc.InputError(
                f"{spec!r} cannot be read. Write NAME or NAME:SETTING=VALUE,SETTING=VALUE."
            )
        found.setdefault(key, []).append(_value(piece.strip()))
    return name.strip(), {key: v[0] if len(v) == 1 else tuple(v) for key, v in found.items()}


def parameters(interface: Callable[..., object], spec: str) -> Mapping[str, inspect.Parameter]:
    """Return the parameters that the component named in `spec` takes."""
    return inspect.signature(hc.lookup(interface, parse(spec)[0]).factory).parameters


def build(
    interface: Callable[..., T],
    spec: str,
    option: str,
    loaded: Mapping[str, Any] | None = None,
    /,
    **offered: Any,
) -> T:
    """Build the component that `spec` describes.

    Parameters
    ----------
    interface : type
        What it must be.
    spec : str
        Its name, with any settings.
    option : str
        The option that gave it, for messages.
    loaded : mapping, optional
        Values that stand in for settings of `spec`, such as the contents of the files it names.
    **offered
        Values for parameters of these names, if it has them and `spec` does not set them. None
        offers nothing. If ``points`` is offered as None beside a ``grid``, they are its centres.
    """
    name, settings = parse(spec)
    takes = parameters(interface, spec)
    if "points" in takes and offered.get("points", ()) is None and offered.get("grid") is not None:
        offered["points"] = offered["grid"].points
    settings = {k: v for k, v in offered.items() if k in takes and v is not None} | settings
    settings |= loaded or {}
    missing = [
        key
        for key, p in takes.items()
        if key not in settings and p.default is p.empty and p.kind < p.VAR_KEYWORD
        if p.kind != p.VAR_POSITIONAL
    ]
    if lacking := [key for key in missing if key in offered and key in _OF_THE_PROBLEM]:
        raise hc.InputError(
            f"{option} {name} needs {lacking[0]}, and this problem has none. Choose another."
        )
    if missing:
        example = ",".join(f"{key}=VALUE" for key in missing)
        raise hc.InputError(
            f"{option} {name} needs a value for {' and '.join(missing)}. "
            f"Write {option} {name}:{example}."
        )
    try:
        return hc.create(interface, name, **settings)
    except (TypeError, ValueError) as error:
        raise hc.InputError(f"{option} {spec}: {error}") from None


def _value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)
