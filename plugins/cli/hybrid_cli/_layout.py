"""Find the delimiter, the header and the rows of a table among titles, comments and gaps."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np

import hybrid_core as hc

from ._numbers import is_missing, is_number
from ._table import UNIT, Table, excerpt

Row: TypeAlias = tuple[int, list[str]]  # the line on which it starts, and its cells

MAX_TABLE_CELLS = 50_000_000

_SAMPLE = 1000  # rows in which the header and the first data must lie
_COMMENT = re.compile(r"""\s*"?(#(?!N/?A|NV\b|[A-Z/0]+[!?])|%|//|!)""")
_SPACED = re.compile(r""""([^"]*)"(?!\S)|'([^']*)'(?!\S)|(\S+)""")
_UNIT_CELL = re.compile(rf"[(\[].*[)\]]|{UNIT}|°.?|deg\w*|%|-|", re.IGNORECASE)


def lines_of(text: str) -> Iterator[str]:
    """Yield each line with its end, without holding them all."""
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def text_table(text: str, path: Path) -> Table:
    """Read delimited text."""
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text)
    return assemble(_split(lines_of(text), delimiter, path), path, delimiter)


def _split(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, 1):
            if _COMMENT.match(line):
                yield number, [line.strip()]
            elif '"' in line or "'" in line:
                yield number, ["".join(groups) for groups in _SPACED.findall(line)]
            else:
                yield number, re.split(r"\s[#%!](?=\s|$)|(?<=\d)\s+#(?=[a-z])", line)[0].split()
        return
    # A stray quote in a comment must not swallow the lines after it.
    lines = (
        line.replace('"', "") if line.count('"') % 2 and _COMMENT.match(line) else line
        for line in lines
    )
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > number and _swallowed(cells, delimiter):
                raise csv.Error("a quotation mark is not closed")
            yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        raise hc.InputError(f"{path}, line {number} cannot be read: {error}.") from None


def _swallowed(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what looks like a row of numbers."""
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(sum(is_number(part.strip()) for part in line.split(delimiter)) > 1 for line in inner)


def _delimiter(text: str) -> str:
    """The delimiter that cuts the most numbers out of rows of one width."""
    lines = (line for line in lines_of(text) if line.strip(" \t\n,;") and not _COMMENT.match(line))
    sample = list(itertools.islice(lines, _SAMPLE))
    sample = sample[-max(5, min(60, 100_000 // max(map(len, sample), default=1))) :]

    def score(delimiter: str) -> float:
        others = re.compile(rf"\d[{',;|'.replace(delimiter, '')}\t]")
        numbers: Counter[int] = Counter()
        for line in sample:
            if delimiter == " ":
                cells = line.split()
            else:
                cells = next(
                    csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True)
                )
            if len(cells) > 1:
                numbers[0 if delimiter in ",;|" else len(cells)] += sum(
                    1 if is_number(cell.strip()) else -bool(others.search(cell)) for cell in cells
                )
        return max(numbers.values(), default=0)

    best = max("\t;|, ", key=score)
    return best if score(best) > 0 else ","


def assemble(rows: Iterable[Row], path: Path, delimiter: str, line_word: str = "line") -> Table:
    """Build a table from rows of cells, of which the first few may be titles and the header."""
    rows = (row for row in rows if any(row[1]))
    head, count = [], 0
    for row in rows:
        head.append(row)
        count += len(row[1]) * (not _is_comment(row[1]))
        if count > 20 * _SAMPLE and len(head) > 5:
            break
    header, first, width = _header(head, path, delimiter)
    body = (row for row in itertools.chain(head[first:], rows) if not _is_comment(row[1]))
    repeated = [cells for _, cells in head[:first] if not any(map(is_number, cells))]
    body = (row for row in body if row[1] not in repeated)
    headings = [*header, *[""] * (width - len(header))]
    return from_rows(body, headings, path, delimiter, line_word)


def from_rows(
    rows: Iterable[Row], headings: list[str], path: Path, delimiter: str, line_word: str = "line"
) -> Table:
    """Build a table from its headings and its rows of data."""
    width, rows, blocks, lines = len(headings), iter(rows), [], []
    while block := list(itertools.islice(rows, 1 + 100_000 // width)):
        for number, cells in block:
            if any(cells[width:]):
                raise hc.InputError(
                    f"{path}, {line_word} {number} has {len(cells)} cells where {width} are "
                    f"expected; the first extra is {excerpt(next(filter(None, cells[width:])))}. "
                    "Look for a stray separator, or a decimal comma between commas."
                )
            if len(cells) < width and delimiter == " " and all(map(is_number, cells)):
                cells.clear()  # nothing tells which value is the missing one
            cells[width:] = [""] * (width - len(cells))
            lines.append(number)
        if len(lines) * width > MAX_TABLE_CELLS:
            raise hc.InputError(f"{path} has more than the limit of {MAX_TABLE_CELLS:,} cells.")
        blocks.append(np.array([cells for _, cells in block], dtype=np.dtypes.StringDType()))
    if not blocks:
        raise hc.InputError(f"{path} has no rows of numbers.")
    return Table(
        path, tuple(headings), np.concatenate(blocks), np.array(lines), None, delimiter, line_word
    )


def _is_comment(cells: list[str]) -> bool:
    return bool(_COMMENT.match(cells[0]))


def _filled(cells: list[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def _header(head: list[Row], path: Path, delimiter: str) -> tuple[list[str], int, int]:
    """The headings, the index in `head` of the first row of data, and the number of columns."""
    rows = [cells for _, cells in head]
    counts = [0 if _is_comment(cells) else sum(map(is_number, cells)) for cells in rows]
    numeric = [i for i, count in enumerate(counts) if count]
    if not numeric:
        raise hc.InputError(f"{path} has no rows of numbers.")
    later = numeric[len(numeric) // 3 :]
    usual = Counter(counts[i] for i in reversed(later)).most_common(1)[0][0]
    width = Counter(_filled(rows[i]) for i in reversed(later)).most_common(1)[0][0]
    start = next(
        i for i in numeric if 3 * counts[i] >= 2 * usual and not _is_title(rows, counts, i)
    )

    def headings(index: int) -> list[str]:
        cells = rows[index]
        if _is_comment(cells) and (delimiter == " " or cells[0] not in ("#", "%")):
            cells = [re.sub(r"^[#%/!\s]+(columns?:\s*)?", "", cells[0], flags=re.I), *cells[1:]]
            cells = cells[0].split() if delimiter == " " else cells
        elif _is_comment(cells) and delimiter == "\t" and _filled(cells) == width + 1:
            cells = cells[1:]
        cells = _regroup(cells, width) if delimiter == " " else cells[: _filled(cells)]
        words = sum(
            bool(re.search(r"[^\W\d]", c)) and not is_number(c) and not is_missing(c) for c in cells
        )
        fits = len(cells) == width or (len(cells) > width and delimiter != " ")
        fits |= not _is_comment(rows[index]) and delimiter != " " and len(cells) > 1
        return cells if fits and 2 * words > min(usual, len(cells)) else []

    found = [i for i in range(max(0, start - 50), start) if headings(i)]
    found = [i for i in found if not _is_comment(rows[i])] or found
    if not found:
        titles = [i for i in range(start) if counts[i] < max(2, sum(map(bool, rows[i])))]
        widest = width if delimiter == " " else max(_filled(rows[i]) for i in later)
        extra = (cell for i in later for cell in rows[i][width:])
        return [], max(titles, default=-1) + 1, width if any(map(is_number, extra)) else widest
    last = found[-1]
    header = headings(last)
    if len(found) > 1 and sum(bool(_UNIT_CELL.fullmatch(c)) for c in header) > 0.6 * len(header):
        pairs = itertools.zip_longest(headings(found[-2]), header, fillvalue="")
        header = [f"{n} ({u.strip('()[]')})" if u.strip("-()[]") else n for n, u in pairs]
    if len(header) < width and all(is_number(c) for c in rows[later[-1]][len(header) : width]):
        raise hc.InputError(
            f"{path}, line {head[last][0]} has {len(header)} headings, but the rows have {width} "
            "cells. Give each column a heading; with decimal commas, separate cells by semicolons."
        )
    rules = [i for i in range(last, start) if not re.search(r"\w", "".join(rows[i]))]
    return header, max([last, *rules]) + 1, max(width, len(header))


def _is_title(rows: list[list[str]], counts: list[int], index: int) -> bool:
    """Whether a row with numbers in it is narrower than a row of words that follows closely."""
    return any(
        not counts[i] and _filled(rows[i]) >= _filled(rows[index]) > counts[index]
        for i in range(index + 1, min(index + 20, len(rows) - 1))
        if not _is_comment(rows[i])
        and not all(map(is_missing, rows[i]))
        and not any(rows[i] == earlier for earlier in rows[:index])
    ) and not (index and not counts[index - 1] and len(rows[index - 1]) == len(rows[index]) > 2)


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
