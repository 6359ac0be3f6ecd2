"""Find and load the build of the kernels that suits this processor."""

import ctypes
import functools
import importlib.machinery
import os
from pathlib import Path

import hybrid_core as hc

_VECTOR_BYTES = {"avx512": 64, "avx2": 32, "portable": 16}


@functools.cache
def _load(name: str) -> ctypes.CDLL | None:
    for suffix in importlib.machinery.EXTENSION_SUFFIXES:
        try:
            return ctypes.CDLL(str(Path(__file__).with_name(f"_{name}{suffix}")))
        except OSError:
            continue
    return None


@functools.cache
def variants() -> tuple[str, ...]:
    """Return the paths that can run here, fastest first. The last is always ``"plain"``."""
    portable = _load("portable")
    widest = portable.widest_vector_bytes() if portable else 0
    built = [name for name, size in _VECTOR_BYTES.items() if size <= widest and _load(name)]
    return (*built, "plain")


def variant() -> str:
    """Return the path in use: ``"avx512"``, ``"avx2"``, ``"portable"`` or ``"plain"``.

    It is the fastest that can run, unless the environment variable ``HYBRID_KERNEL`` names another.
    The plain path is NumPy and SciPy alone.
    """
    name = os.environ.get("HYBRID_KERNEL") or variants()[0]
    if name not in variants():
        raise hc.InputError(
            f"HYBRID_KERNEL is {name!r}, but this installation has only {', '.join(variants())}."
        )
    return name


def library() -> ctypes.CDLL:
    """The kernels in use."""
    found = _load(variant())
    if found is None:
        raise hc.InputError("The compiled kernels are not in use. Ask variant() first.")
    return found
