"""Tell a table's header from the titles above it and the data below."""

import itertools
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple, TypeAlias

import hybrid_core as hc

from ._numbers import is_number, is_word
from ._table import COLUMNS
from ._units import UNIT, split_unit

Row: TypeAlias = tuple[int, list[str]]  # the line on which it starts, and its cells

COMMENT = re.compile(r"""\s*"?(#(?!N/?A|NV\b|[A-Z/0]+[!?])|%|//|!|```)""")

_UNIT_CELL = re.compile(rf"[(\[].*[)\]]|{UNIT}|°.?|deg\w*|%|-|", re.IGNORECASE)
_NEARBY = 50  # rows above the data in which the header is looked for


class Header(NamedTuple):
    """What the top of a file says of its table."""

    headings: list[str]  # one for each column, perhaps empty
    first: int  # the index of the first row of data
    needed: int  # the cells of a row, up to its last number
    doubt: str = ""  # why what looked like a header was not used


def is_comment(cells: list[str]) -> bool:
    """Whether a row is a comment."""
    return bool(COMMENT.match(cells[0]))


def find_header(top: list[Row], path: Path, delimiter: str) -> Header:
    """Find the header.

    `top` holds the first rows of the file that are not empty. The later of them show how many
    cells a row of data has, and how many of those are numbers.
    """
    rows = [cells for _, cells in top]
    counts = [0 if is_comment(cells) else sum(map(is_number, cells)) for cells in rows]
    numeric = [i for i, count in enumerate(counts) if count]
    if not numeric:
        raise hc.InputError(f"{path} has no rows of numbers.")
    later = numeric[len(numeric) // 3 :]
    usual = Counter(counts[i] for i in reversed(later)).most_common(1)[0][0]
    width = Counter(_filled(rows[i]) for i in reversed(later)).most_common(1)[0][0]
    typical = next(
        (i for i in numeric if (counts[i], _filled(rows[i])) == (usual, width)), later[0]
    )

    needed = max(i + 1 for i, cell in enumerate(rows[typical]) if is_number(cell))

    # The header is the last row of words above the first typical row. A comment serves only if
    # nothing else does, and a row that is mostly numbers is data with a fault in it.
    above = [i for i in range(max(0, typical - _NEARBY), typical) if 3 * counts[i] < 2 * usual]
    found = {i: names for i in above if (names := _headings(rows[i], delimiter, width, usual))}
    found = {i: names for i, names in found.items() if not is_comment(rows[i])} or found
    found = {i: names for i, names in found.items() if not counts[i]} or found
    if not found:
        start = next(i for i in numeric if 3 * counts[i] >= 2 * usual)
        titles = [
            i for i in range(start) if any(map(is_word, rows[i])) or _filled(rows[i]) == 1 < width
        ]
        stray = delimiter == " " or any(is_number(c) for i in later for c in rows[i][width:])
        widest = width if stray else max(_filled(rows[i]) for i in later)
        return Header([""] * widest, max(titles, default=-1) + 1, needed)
    *earlier, last = found
    header = found[last]
    if earlier and sum(bool(_UNIT_CELL.fullmatch(cell)) for cell in header) > 0.6 * len(header):
        header = _with_units(found[earlier[-1]], header)
    elif delimiter != " " and _are_units(rows[last + 1], rows[typical]):
        header, last = _with_units(header, rows[last + 1][: _filled(rows[last + 1])]), last + 1
    if len(header) < width and all(map(is_number, rows[typical][len(header) : width])):
        doubt = (
            f"Line {top[last][0]} has {len(header)} headings, but the rows have {width} cells. "
            f"Name them all with {COLUMNS}; with decimal commas, separate cells by semicolons."
        )
        return Header([""] * width, last + 1, needed, doubt)
    underlined = bool(re.fullmatch(r"[-=_+:|]{3,}", "".join(rows[last + 1])))
    return Header([*header, *[""] * (width - len(header))], last + 1 + underlined, needed)


def _filled(cells: list[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def _with_units(names: list[str], units: list[str]) -> list[str]:
    pairs = itertools.zip_longest(names, (unit.strip("-()[]") for unit in units), fillvalue="")
    return [
        f"{name} ({unit})" if unit and not split_unit(name)[1] else name for name, unit in pairs
    ]


def _are_units(cells: list[str], typical: list[str]) -> bool:
    """Whether a row holds nothing but the units of some columns of numbers."""
    pairs = itertools.zip_longest(cells, typical, fillvalue="")
    stated = [(cell, value) for cell, value in pairs if cell not in ("", "-")]
    return bool(stated) and all(
        _UNIT_CELL.fullmatch(cell) and not re.search(r"^\W*\d", cell) and is_number(value)
        for cell, value in stated
    )


def _headings(cells: list[str], delimiter: str, width: int, numbers: int) -> list[str]:
    """A row as the headings of `width` columns, `numbers` of them numeric, if it can be that."""
    commented, spaced = is_comment(cells), delimiter == " "
    if commented and (spaced or cells[0] not in ("#", "%")):
        cells = [re.sub(r"(?i)^[#%/!\s]+(columns?:\s*)?", "", cells[0]), *cells[1:]]
        cells = cells[0].split() if spaced else cells
    elif commented and delimiter == "\t" and _filled(cells) == width + 1:
        cells = cells[1:]
    cells = _regroup(cells, width) if spaced else cells[: _filled(cells)]
    fits = len(cells) == width or (not spaced and len(cells) > (width if commented else 1))
    return cells if fits and 2 * sum(map(is_word, cells)) > min(numbers, len(cells)) else []


def _regroup(words: list[str], width: int) -> list[str]:
    """Join the words of a header that spaces separate, such as ``Source X (m) Time (ns)``."""
    joiners = (r"[(\[].*", r"[xyzXYZ]|[Dd]epth|[Ee]levation|[Tt]ime")
    for level, joiner in enumerate(joiners):
        if len(words) <= width:
            break
        joined: list[str] = []
        for word in words:
            follows = joined and (not level or re.fullmatch(r"[A-Za-z]{3,}|[TR]x", joined[-1]))
            if follows and re.fullmatch(rf"({joiner})( [(\[].*)?", word):
                joined[-1] += f" {word}"
            else:
                joined.append(word)
        words = joined
    return words
