"""Write a file whole or not at all."""

import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import hybrid_core as hc

from ._files import PathLike


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Write a file whole or not at all.

    The block writes to the temporary path that it is given, which has the suffix of `path`. If
    the block succeeds, that becomes `path`. If it fails, an older file stays as it was.
    """
    path = Path(path)
    stream, target = is_stream(path), path.resolve()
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


def is_stream(path: Path) -> bool:
    """Whether `path` is a pipe or a device, which must be written to and never replaced."""
    return path.exists() and (not path.is_file() or path.parent in (Path("/dev"), Path("/dev/fd")))
