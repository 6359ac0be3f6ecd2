"""A file is whole or absent."""

import contextlib
import os
import signal
import subprocess
import sys

import pytest

import hybrid_core as hc
from hybrid_io import atomic_write

resource = pytest.importorskip("resource")


@contextlib.contextmanager
def room_for(size):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.mark.parametrize("afterwards", [None, RuntimeError("the library is confused")])
def test_a_short_write_that_a_library_ignores_is_caught(afterwards, tmp_path):
    (path := tmp_path / "a.bin").write_bytes(b"old")
    with (
        pytest.raises(hc.InputError, match=r"a\.bin cannot be written: File too large"),
        room_for(100),
        atomic_write(path) as temporary,
        temporary.open("wb", buffering=0) as file,
    ):
        file.write(bytes(1000))
        if afterwards:
            raise afterwards
    assert (os.listdir(tmp_path), path.read_bytes()) == (["a.bin"], b"old")


def test_a_fault_of_the_writer_s_own_is_not_disguised(tmp_path):
    with pytest.raises(KeyError), atomic_write(tmp_path / "a") as temporary:
        temporary.write_text("half")
        raise KeyError
    assert not os.listdir(tmp_path)
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_sigterm_leaves_nothing_behind_and_still_ends_the_program(tmp_path):
    program = (
        "import signal, hybrid_io\n"
        "with hybrid_io.atomic_write('a') as outer, hybrid_io.atomic_write('b') as inner:\n"
        "    outer.write_text('half'), inner.write_text('half')\n"
        "    signal.raise_signal(signal.SIGTERM)\n"
    )
    assert subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == -15
    assert not os.listdir(tmp_path)
