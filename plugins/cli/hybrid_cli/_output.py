"""Output files: checked before the work, and written whole or not at all."""

import csv
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import hybrid_core as hc

_FIGURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
_EXPORTS = (".csv", ".vtk")
_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?|-")


def check_paths(
    reads: Iterable[Path | None],
    writes: Iterable[Path | None],
    *,
    plot: Path | None = None,
    exports: Sequence[Path] = (),
) -> None:
    """Refuse an output that cannot be written, or that would replace an input or another output."""
    for path, suffixes in [(plot, _FIGURES), *((path, _EXPORTS) for path in exports)]:
        if path is not None and path.suffix.lower() not in suffixes:
            raise hc.InputError(
                f"The format of {path} is not known. End its name in one of {', '.join(suffixes)}."
            )
    inputs = [path for path in reads if path is not None and path.is_file()]
    seen = set()
    for path in filter(None, [*writes, plot, *exports]):
        if path.is_dir():
            raise hc.InputError(f"{path} is a folder. Give the name of a file to write.")
        if path.exists() and any(path.samefile(other) for other in inputs):
            raise hc.InputError(f"{path} is an input, and would be lost. Write to another name.")
        target = path.resolve()
        if target in seen:
            raise hc.InputError(f"{path} is named for two outputs. Give each its own name.")
        seen.add(target)
        if path.exists() and not os.access(path, os.W_OK):
            raise hc.InputError(f"{path} cannot be written: it is read-only.")
        if _is_stream(path):
            continue
        if not target.parent.is_dir():
            raise hc.InputError(f"{path} cannot be written: there is no folder {path.parent}.")
        try:
            tempfile.TemporaryFile(dir=target.parent).close()
        except OSError as error:
            raise hc.InputError(f"{path} cannot be written: {error.strerror}.") from None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the suffix of `path`. It becomes `path` if the block succeeds."""
    stream, target = _is_stream(path), path.resolve()
    folder = Path(tempfile.gettempdir()) if stream else target.parent
    temporary = folder / f".hybrid-{secrets.token_hex(8)}{path.suffix}"
    try:
        yield temporary
        if stream:
            with path.open("ab") as file:
                file.write(temporary.read_bytes())
        else:
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
    except OSError as error:
        raise hc.InputError(f"{path} cannot be written: {error.strerror or error}.") from None
    finally:
        temporary.unlink(missing_ok=True)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Write a UTF-8 table. Text that a spreadsheet would run as a formula gets an apostrophe."""
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: str | float) -> str:
    if not isinstance(value, str):
        return repr(float(value)) if value == value else ""
    return f"'{value}" if _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value


def _is_stream(path: Path) -> bool:
    """Whether `path` is a pipe or a device, which must be written to and never replaced."""
    return path.exists() and (not path.is_file() or path.parent in (Path("/dev"), Path("/dev/fd")))
