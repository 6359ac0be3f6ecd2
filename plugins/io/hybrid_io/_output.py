"""Write a file whole or not at all."""

import os
import secrets
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import hybrid_core as hc

from ._files import PathLike

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_unfinished: set[Path] = set()


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Write a file whole or not at all.

    The block writes to the temporary path that it is given, which has the suffix of `path`. If
    the block succeeds, that becomes `path`. If it fails, the disk fills up or the process gets
    SIGTERM, the temporary file is removed and an older file stays as it was.
    """
    path = Path(path)
    stream, target = is_stream(path), path.resolve()
    folder = Path(tempfile.gettempdir()) if stream else target.parent
    temporary = folder / f".hybrid-{secrets.token_hex(8)}{path.suffix}"
    try:
        with _removed_afterwards(temporary):
            try:
                yield temporary
            except Exception:
                # A library that meets a full disk may raise anything as it tidies up.
                if temporary.is_file():
                    _confirm(temporary)
                raise
            _confirm(temporary)
            if stream:
                with path.open("ab") as file, temporary.open("rb") as whole:
                    shutil.copyfileobj(whole, file)
            else:
                if target.exists():
                    shutil.copymode(target, temporary)
                temporary.replace(target)
    except OSError as error:
        raise hc.InputError(f"{path} cannot be written: {error.strerror or error}.") from None


def is_stream(path: Path) -> bool:
    """Whether `path` is a pipe or a device, which must be written to and never replaced."""
    return path.exists() and (not path.is_file() or path.parent in (Path("/dev"), Path("/dev/fd")))


def _confirm(path: Path) -> None:
    """Raise OSError if a file may have been cut short.

    Some libraries ignore a write that was only partly done. A file that was stopped in that way
    cannot grow by one more byte. A network disk may tell of its quota only when it is synced.
    """
    with path.open("r+b", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        file.write(b"\0")
        file.truncate(size)
        os.fsync(file.fileno())


@contextmanager
def _removed_afterwards(path: Path) -> Iterator[None]:
    """Remove `path` after the block, even if a signal ends a program that does not handle it."""
    with ExitStack() as stack:
        _unfinished.add(path)
        stack.callback(_unfinished.discard, path)
        if threading.current_thread() is threading.main_thread():
            for number in _ENDINGS:
                if signal.getsignal(number) is signal.SIG_DFL:
                    stack.callback(signal.signal, number, signal.signal(number, _tidy_and_end))
        stack.callback(path.unlink, missing_ok=True)
        yield


def _tidy_and_end(number: int, _: object) -> None:
    for path in list(_unfinished):
        with suppress(OSError):
            path.unlink()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
