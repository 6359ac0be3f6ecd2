"""Cells that are more than a number: limits, dates and percentages."""

import re
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

import hybrid_core as hc

from ._numbers import DATE, LIMIT, BadCell, is_missing

_SECONDS_IN_A_DAY = 86400


def sides(cells: Any) -> NDArray[np.int8]:
    """Return -1 for each cell such as ``<0.1``, 1 for each such as ``>50``, and else 0."""
    signs = (LIMIT.match(text) for text in cells.tolist())
    return np.array([(1 - 2 * bool(sign[1])) if sign else 0 for sign in signs], dtype=np.int8)


def without_sides(cells: Any) -> Any:
    """Return the cells with each limit as a plain number."""
    return np.array([LIMIT.sub("", text) for text in cells.tolist()], dtype=cells.dtype)


def holds_dates(cells: Any) -> bool:
    """Whether any cell is a date."""
    return any(DATE.fullmatch(text) for text in set(cells.tolist()))


def to_days(cells: Any) -> hc.Array:
    """Convert ISO 8601 dates and times to days since 1970 began. A time with no zone is UTC."""
    days: dict[str, float] = {}
    texts = cells.tolist()
    for index, text in enumerate(texts):
        if text not in days:
            try:
                days[text] = np.nan if is_missing(text) or text == "NaT" else _days(text)
            except (ValueError, OverflowError):
                raise BadCell(index, "is not a date. Write it as YYYY-MM-DD") from None
    return np.array([days[text] for text in texts])


def _days(text: str) -> float:
    if not (date := DATE.fullmatch(text)):
        raise ValueError(text)
    clock = re.sub(r"^\d:", r"0\g<0>", (date[4] or "00:00").replace(" ", "").replace("UTC", "Z"))
    moment = datetime.fromisoformat(f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}T{clock}")
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / _SECONDS_IN_A_DAY


def without_percent(cells: Any) -> tuple[Any, NDArray[np.bool_]]:
    """Return the cells without a percent sign at their end, and which of them had one."""
    marked = np.strings.endswith(cells, "%") & (cells != "%")
    if marked.any():
        cells = cells.copy()
        cells[marked] = [text[:-1].rstrip() for text in cells[marked].tolist()]
    return cells, marked
