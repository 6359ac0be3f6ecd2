"""The hybrid command, and the files it reads and writes."""

from ._app import main
from ._saved import SavedResult, load_result

__all__ = ["SavedResult", "load_result", "main"]
