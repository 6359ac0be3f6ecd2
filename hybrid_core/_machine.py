"""The cores and memory that this process may use, and the thread pool that components share."""

import contextlib
import functools
import math
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from ._arrays import as_count

T = TypeVar("T")
R = TypeVar("R")

_requested: int | None = None


@functools.lru_cache(maxsize=1)
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads - 1, thread_name_prefix="hybrid")


if hasattr(os, "register_at_fork"):  # threads do not survive a fork, so a child needs a new pool
    os.register_at_fork(after_in_child=_pool.cache_clear)


# Where version 1 of control groups keeps what version 2 has in one file: the controller, and the
# files of the amount and of the period that it is counted over.
_VERSION_1 = {
    "memory.max": ("memory", ["memory.limit_in_bytes"]),
    "cpu.max": ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]),
}


def _limits(name: str) -> list[float]:
    """The limits of one kind on this process's control groups and their parents; none off Linux."""
    root, (controller, old_files) = Path("/sys/fs/cgroup"), _VERSION_1[name]
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    found = []
    for _, controllers, own in (line.split(":", 2) for line in lines if line.count(":") > 1):
        if not controllers:
            mounts, files = [root, root / "unified"], [name]
        elif controller in controllers.split(","):
            mounts, files = list(dict.fromkeys([root / controller, root / controllers])), old_files
        else:
            continue
        # A container sees its own group as the root, under whatever name the host gave it.
        groups = [Path(own.lstrip("/")), *Path(own.lstrip("/")).parents]
        folders = [mount / group for mount in mounts if mount.is_dir() for group in groups]
        for folder in folders:
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                amount, *period = " ".join((folder / file).read_text() for file in files).split()
                found.append(float(amount) / float(period[0] if period else 1))
    return [limit for limit in found if limit > 0]  # version 1 writes -1 for none


_CORE_QUOTA = [math.ceil(cores) for cores in _limits("cpu.max")]


def set_threads(count: int | None) -> None:
    """Set how many threads the products use in this process; None restores the default."""
    global _requested
    _requested = None if count is None else as_count(count, "The number of threads")


def get_threads() -> int:
    """Return the number of threads in use.

    It is what `set_threads` was given, or else the environment variable ``HYBRID_THREADS``, or
    else the number of cores that the process may run on.
    """
    if _requested is not None:
        return _requested
    if text := os.environ.get("HYBRID_THREADS"):
        return as_count(int(text) if text.isdecimal() else text, "HYBRID_THREADS")
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min([cores, *_CORE_QUOTA])


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_blas_lock, _blas_holders, _blas_limit = threading.Lock(), 0, contextlib.ExitStack()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread within a ``with`` block.

    Once woken, its threads spin for a tenth of a second on cores that the products need. The
    setting is the whole process's, and is put back when the last thread leaves its block.
    """
    global _blas_holders
    with _blas_lock:
        if _blas_holders == 0:
            _blas_limit.enter_context(_blas().limit(limits=1))
        _blas_holders += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_holders -= 1
            if _blas_holders == 0:
                _blas_limit.close()


def usable_memory() -> int:
    """Return the bytes of memory that the machine, the container and ``ulimit`` allow."""
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        physical = 8 * 2**30
    group = _limits("memory.max")
    return int(min([physical, *group, *_room_under_ulimit()]))


@functools.cache
def _mapped_at_first() -> tuple[int, int]:
    """Bytes of address space and of data in use when first asked: mostly libraries and stacks."""
    try:
        pages = Path("/proc/self/statm").read_text().split()
    except OSError:
        return 0, 0
    size = os.sysconf("SC_PAGE_SIZE")
    return int(pages[0]) * size, int(pages[5]) * size


def _room_under_ulimit() -> list[int]:
    """What ``ulimit -v`` and ``-d`` leave. Some batch systems limit a job by these alone."""
    if sys.platform == "win32":
        return []
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [
        max(limit - used, 2**20)
        for limit, used in zip(limits, _mapped_at_first(), strict=True)
        if limit != resource.RLIM_INFINITY
    ]


def parallel_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Return ``[function(item) for item in items]``, computed on the shared threads.

    The caller works through the items too, and never waits for a thread that has not started.
    So calls may nest, and on a busy machine the cost is about that of one thread.
    """
    tasks = list(items)
    if len(tasks) < 2 or (threads := get_threads()) == 1:
        return [function(task) for task in tasks]
    results: list[Any] = [None] * len(tasks)
    waiting, lock = iter(range(len(tasks))), threading.Lock()

    def work() -> None:
        while True:
            with lock:
                index = next(waiting, None)
            if index is None:
                return
            results[index] = function(tasks[index])

    # A cancelled job stays in the queue while the threads are busy, so it must hold nothing.
    job = [work]
    futures = [_pool(threads).submit(lambda: job[0]()) for _ in range(min(threads, len(tasks)) - 1)]
    try:
        work()
    finally:
        for future in futures:
            if not future.cancel():
                future.result()
        job.clear()
    return results
