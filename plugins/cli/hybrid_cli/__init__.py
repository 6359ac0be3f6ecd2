"""The hybrid command, and the files it reads and writes."""

from typing import TYPE_CHECKING

from ._app import main

if TYPE_CHECKING:
    from ._saved import SavedResult, load_result

__all__ = ["SavedResult", "load_result", "main"]


def __getattr__(name: str) -> object:
    # These need NumPy and SciPy, which ``hybrid --help`` should not wait for.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import _saved

    return getattr(_saved, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
