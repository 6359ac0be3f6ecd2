"""Cut text into rows and cells, and gather them into a table."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import attrs
import numpy as np

import hybrid_core as hc

from ._header import COMMENT, Row, find_header, is_comment
from ._numbers import is_number
from ._table import Table, excerpt

MAX_TABLE_CELLS = 50_000_000

_SAMPLE = 1000  # rows in which the header and the first data must lie
_SPACED = re.compile(r""""([^"]*)"(?!\S)|'([^']*)'(?!\S)|(\S+)""")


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
            if COMMENT.match(line):
                yield number, [line.strip()]
            elif '"' in line or "'" in line:
                yield number, ["".join(groups) for groups in _SPACED.findall(line)]
            else:
                yield number, re.split(r"\s[#%!](?=\s|$)|(?<=\d)\s+#(?=[a-z])", line)[0].split()
        return
    # A stray quote in a comment must not swallow the lines after it.
    lines = (
        line.replace('"', "") if line.count('"') % 2 and COMMENT.match(line) else line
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
    lines = (line for line in lines_of(text) if line.strip(" \t\n,;") and not COMMENT.match(line))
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
        count += len(row[1]) * (not is_comment(row[1]))
        if count > 20 * _SAMPLE and len(head) > 5:
            break
    headings, first, needed, doubt = find_header(head, path, delimiter)
    body = (row for row in itertools.chain(head[first:], rows) if not is_comment(row[1]))
    repeated = [cells for _, cells in head[:first] if not any(map(is_number, cells))]
    body = (row for row in body if row[1] not in repeated)
    table = from_rows(body, headings, path, delimiter, needed)
    return attrs.evolve(table, line_word=line_word, doubt=doubt)


def from_rows(
    rows: Iterable[Row], headings: list[str], path: Path, delimiter: str, needed: int | None = None
) -> Table:
    """Build a table from its headings and rows. Cells past the first `needed` are remarks."""
    width, rows, blocks, lines = len(headings), iter(rows), [], []
    place = "line" if delimiter else "row"
    while block := list(itertools.islice(rows, 1 + 100_000 // width)):
        for number, cells in block:
            if any(cells[width:]):
                raise hc.InputError(
                    f"{path}, {place} {number} has {len(cells)} cells where {width} are "
                    f"expected; the first extra is {excerpt(next(filter(None, cells[width:])))}. "
                    "Look for a stray separator, or a decimal comma between commas."
                )
            if delimiter == " " and len(cells) < (needed or width) and any(map(is_number, cells)):
                cells.clear()  # nothing tells which value is the missing one
            cells[width:] = [""] * (width - len(cells))
            lines.append(number)
        if len(lines) * width > MAX_TABLE_CELLS:
            raise hc.InputError(f"{path} has more than the limit of {MAX_TABLE_CELLS:,} cells.")
        blocks.append(np.array([cells for _, cells in block], dtype=np.dtypes.StringDType()))
    if not blocks:
        raise hc.InputError(f"{path} has no rows of numbers.")
    return Table(path, tuple(headings), np.concatenate(blocks), np.array(lines), None, delimiter)
