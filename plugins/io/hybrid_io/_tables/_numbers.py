"""Numbers as people, spreadsheets and Fortran write them."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

import hybrid_core as hc

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nan", "-nan", "null", "none"}
_MISSING |= {"missing", "-", "--", "\u2013", "\u2014", "?", "."}
_TIDY = str.maketrans("\u2212\u2013dDqQ\xa0\u202f\u2009\u2019", "--eeee   '")
FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}  # as East Asian keyboards type
_NOT_A_VALUE = re.compile(r"[+-]?inf(inity)?|#[A-Z/0]+[!?]", re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?(\d+(?:[.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})")  # Fortran drops the E of 1.0E-100
_REMARK = re.compile(r"\s[#%!]\s*\S.*")
LIMIT = re.compile(r"^(?:([<\u2264\uff1c])|[>\u2265\uff1e])=?\s*(?=[-+.,\d])")  # as in "<0.1"
DATE = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)"
    r"(?:[T ](\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?))?))?"
)
_UNDETECTED = re.compile(r"(?i)<\s*[a-z.]+|n\.?d\.?|b\.?d\.?l?\.?|b?lo[dq]|tr(ace)?")
_OTHER_DATE = re.compile(r"(\d\d?([-/. ])\w{1,9}\2|[A-Za-z]{3,9} \d\d?,? )(\d\d|\d{4})\b.*")


def is_missing(text: str) -> bool:
    """Whether a cell says that there is no value."""
    return text.lower() in _MISSING


def is_number(text: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(_PLAIN.fullmatch(text) or readings(text.removesuffix("%")))


def is_word(text: str) -> bool:
    """Whether a cell could be a heading: it has letters, and is no value nor the lack of one."""
    valued = is_number(text) or is_missing(text) or _NOT_A_VALUE.fullmatch(text)
    return not (valued or DATE.fullmatch(text)) and bool(re.search(r"[^\W\d]", text))


def readings(text: str) -> dict[str, float]:
    """Return the value of a cell under each decimal mark that can make sense of it.

    Examples
    --------
    >>> readings("1,5"), readings("2D3"), readings("1,234"), readings("1.2.3")
    ({',': 1.5}, {'.': 2000.0, ',': 2000.0}, {',': 1.234, '.': 1234.0}, {})
    """
    text, found = _REMARK.sub("", text).translate(FULL_WIDTH).translate(_TIDY).strip(), {}
    if bare := _BARE_EXPONENT.fullmatch(text):
        text = f"{bare[1]}e{bare[2]}"
    if _PLAIN.fullmatch(text):
        marks = "," if "," in text else "." if "." in text else ".,"
        found = dict.fromkeys(marks, float(text.replace(",", ".")))
    if grouped := _GROUPED.fullmatch(text):
        value = float(text.replace(grouped[1], "").replace(",", "."))
        found |= dict.fromkeys(grouped[2] or ".,".replace(grouped[1], ""), value)
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some of `cells` can only be read with."""
    return {mark for found in map(readings, set(cells)) if len(found) == 1 for mark in found}


class BadCell(Exception):
    """The index of a cell that cannot be read, and why."""


def to_floats(cells: Any, marks: set[str]) -> hc.Array:
    """Convert a column of text; a missing value becomes NaN.

    `marks` are the decimal marks seen elsewhere in the table. They decide what ``1,234`` is if
    the column itself does not.
    """
    commas = marks == {","} and not np.strings.count(cells, ".").any()
    if commas or "," not in marks:  # the quick way, for a column with nothing odd in it
        try:
            pointed = np.strings.replace(cells, ",", ".") if commas else cells
            with np.errstate(all="ignore"):  # an overflow is found below
                values = np.where(cells == "", "nan", pointed).astype(float)
            if not np.isinf(values).any() and not np.strings.count(cells, "_").any():
                return values
        except ValueError:
            pass
    texts = cells.tolist()
    found = {text: readings(text) for text in set(texts) if not is_missing(text)}
    own = [next(iter(found[text])) for text in texts if len(found.get(text, ())) == 1]
    mark = max(".,", key=own.count) if own else None
    if mark is None and len(marks) == 1:
        (mark,) = marks
    values = np.full(len(texts), np.nan)
    for index, text in enumerate(texts):
        if (options := found.get(text)) is None:
            continue
        if not options:
            raise BadCell(index, _fault(text))
        if mark is not None and mark not in options:
            raise BadCell(index, f"does not have the column's decimal mark, {mark!r}. Use one mark")
        # A lone point groups thousands only if the column itself has decimal commas.
        doubtful = not own and (mark is None if "," in text else "," in marks)
        if doubtful and len(set(options.values())) > 1:
            either = " or ".join(f"{value:.10g}" for value in options.values())
            raise BadCell(
                index, f"could mean {either}. Use one decimal mark, and no thousands separators"
            )
        values[index] = options[mark or "."]
    return values


def _fault(text: str) -> str:
    """Say what a cell holds in place of a number, and how to keep what it tells."""
    if LIMIT.match(text):
        return "is a limit, and this column takes only measured values. Give the best estimate"
    if _UNDETECTED.fullmatch(text):
        return "is not a number. If it is a reading below a limit, give that limit, as in <0.1"
    if DATE.fullmatch(text):
        return "is a date, and this column takes only numbers"
    if _OTHER_DATE.fullmatch(text):
        return "is not a number. If it is a date, write it as YYYY-MM-DD"
    return "is not a number. Correct it"
