"""The hybrid command."""

from typing import TYPE_CHECKING

from ._app import main

if TYPE_CHECKING:
    from hybrid_io import SavedResult, load_result

__all__ = ["SavedResult", "load_result", "main"]


def __getattr__(name: str) -> object:
    # These need NumPy and SciPy, which ``hybrid --help`` should not wait for.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import hybrid_io

    return getattr(hybrid_io, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
