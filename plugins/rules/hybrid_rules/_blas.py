"""Keep small matrix work from waking BLAS's threads."""

import contextlib
import functools
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_controller = functools.cache(ThreadpoolController)
_turn = threading.RLock()  # the setting is the process's, so only one thread may borrow it


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Once woken, those threads spin for a tenth of a second on cores that the products need."""
    with _turn, _controller().limit(limits=1, user_api="blas"):
        yield
