"""Find components by name, in the plugins that are installed."""

import difflib
import functools
import inspect
import threading
import warnings
from collections.abc import Callable
from importlib import metadata
from typing import Any, Generic, TypeVar

import attrs
import pluggy

from ._errors import InputError, PluginWarning

T = TypeVar("T")

#: Marks a plugin's ``hybrid_register(registry)`` function.
hookimpl = pluggy.HookimplMarker("hybrid")

# Where the standard components live, so that a missing one can be named.
_STANDARD = {
    "Bidiagonalizer": dict.fromkeys(["auto", "gen-gk", "gks", "arnoldi", "flexible"], "krylov")
    | {"mpi": "mpi"},
    "ProjectedSolver": dict.fromkeys(["lsqr", "lsmr", "damped-lsmr"], "krylov"),
    "ParameterRule": dict.fromkeys(["auto", "gcv", "wgcv", "dp", "upre", "optimal"], "rules"),
    "StoppingRule": dict.fromkeys(["auto", "gcv", "residual"], "rules"),
    "Kernel": {"matern": "matern", "gamma-exponential": "matern"},
    "Covariance": {"fft": "matern", "dense": "matern", "hmatrix": "hmatrix"},
    "Refinement": dict.fromkeys(["edges", "sparse", "robust"], "refine"),
    "ForwardModel": {"straight-rays": "tomography", "frames": "superres", "points": "bayes"},
}


@attrs.frozen
class Registration(Generic[T]):
    """One registered component.

    Attributes
    ----------
    name : str
        What it is asked for by.
    factory : callable
        The class or function that builds it.
    owner : str
        The distribution that registered it.
    """

    name: str
    factory: Callable[..., T]
    owner: str


class Registry:
    """What a plugin's ``hybrid_register`` function adds its components to."""

    def __init__(self, owner: str) -> None:
        self._owner = owner
        self._entries: list[tuple[type, Registration[Any]]] = []

    def add(self, interface: Callable[..., T], name: str, factory: Callable[..., T]) -> None:
        """Offer `factory`, a class or a function, as the `interface` called `name`."""
        if not isinstance(interface, type):
            raise InputError(f"interface is {interface!r}. Give a class such as Covariance.")
        if isinstance(factory, type) and not issubclass(factory, interface):
            raise InputError(f"{factory.__name__} is not a subclass of {interface.__name__}.")
        self._entries.append((interface, Registration(name, factory, self._owner)))


class _Hooks:
    @pluggy.HookspecMarker("hybrid")
    def hybrid_register(self, registry: Registry) -> None:
        """Add the plugin's components to `registry`."""


_loading = threading.RLock()


@functools.cache
def _installed() -> list[tuple[type, Registration[Any]]]:
    # Each plugin gets its own manager. A shared one would let one failure end all loading, and
    # would drop a second entry point of the same name in silence.
    entries = []
    for point in metadata.entry_points(group="hybrid"):
        registry = Registry(point.dist.name if point.dist else point.value)
        manager = pluggy.PluginManager("hybrid")
        manager.add_hookspecs(_Hooks)
        try:
            manager.register(point.load())
            if not manager.hook.hybrid_register.get_hookimpls():
                raise InputError("it has no function hybrid_register marked with @hookimpl")
            manager.hook.hybrid_register(registry=registry)
        except Exception as error:
            warnings.warn(
                f"The plugin {point.name!r} of {registry._owner} did not load, and is left out: "
                f"{type(error).__name__}: {error}",
                PluginWarning,
                stacklevel=2,
            )
        else:
            entries += registry._entries
    return entries


def registrations(interface: Callable[..., T]) -> list[Registration[T]]:
    """Return every installed component of `interface`, sorted by name."""
    with _loading:
        found = [entry for kind, entry in _installed() if kind is interface]
    return sorted(found, key=lambda entry: (entry.name, entry.owner))


def available(interface: Callable[..., object]) -> list[str]:
    """Return the sorted names under which components of `interface` are installed."""
    return sorted({entry.name for entry in registrations(interface)})


def lookup(interface: Callable[..., T], name: str) -> Registration[T]:
    """Return the one component of `interface` called `name`.

    Raises
    ------
    InputError
        If there is none, or if two plugins claim the name.
    """
    kind = interface.__name__
    found = [entry for entry in registrations(interface) if entry.name == name]
    if len(found) == 1:
        return found[0]
    if found:
        owners = " and ".join(entry.owner for entry in found)
        raise InputError(
            f"The {kind} name {name!r} is claimed by {owners}. Uninstall one, or pass an instance."
        )
    if plugin := _STANDARD.get(kind, {}).get(name):
        suite = "" if plugin == "mpi" else ", or plugins/suite for the standard set"
        raise InputError(
            f"The {kind} {name!r} is in the package hybrid-{plugin}, which is not installed. "
            f"Install plugins/{plugin} from hybrid's source{suite}."
        )
    names = available(interface)
    near = difflib.get_close_matches(name.lower(), names)
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    raise InputError(
        f"No {kind} is called {name!r}.{hint} Installed: {', '.join(names) or 'none'}."
    )


def create(interface: Callable[..., T], name: str, /, **settings: Any) -> T:
    """Build the component of `interface` that is registered as `name`.

    Examples
    --------
    >>> import hybrid_core as hc
    >>> hc.create(hc.ParameterRule, "wgcv", weight=0.8)
    WGCV(weight=0.8)
    """
    factory = lookup(interface, name).factory
    signature = inspect.signature(factory)
    try:
        signature.bind(**settings)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no settings"
        raise InputError(
            f"The {interface.__name__} {name!r} cannot be built: {error}. It takes {takes}."
        ) from None
    return factory(**settings)
