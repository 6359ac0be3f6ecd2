"""The hybrid command, and what a command from another package can share with it."""

import importlib
from typing import TYPE_CHECKING

from ._app import main

if TYPE_CHECKING:
    from hybrid_io import SavedResult, load_result

    from ._options import Options, solving
    from ._progress import Progress
    from ._report import record, report
    from ._summary import Summary

__all__ = [
    "Options",
    "Progress",
    "SavedResult",
    "Summary",
    "load_result",
    "main",
    "record",
    "report",
    "solving",
]

# These need NumPy and SciPy, which ``hybrid --help`` should not wait for.
_HOMES = {
    "Options": "._options",
    "Progress": "._progress",
    "SavedResult": "hybrid_io",
    "Summary": "._summary",
    "load_result": "hybrid_io",
    "record": "._report",
    "report": "._report",
    "solving": "._options",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
