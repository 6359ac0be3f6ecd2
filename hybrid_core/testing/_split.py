"""The check of a covariance's split product, on ranks that threads stand in for."""

import contextlib
import functools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .._arrays import Array
from .._covariance import Covariance, Exchange
from ._findings import Finding, array_from, require, require_close

_RANKS = 1, 2, 5  # alone, the least that is shared, and enough for ranks between others


def check_split_product(
    covariance: Covariance, product: Callable[[Array], Array], tolerance: float
) -> None:
    """Require the ranks' parts to join into `product`. A second vector shows stale buffers."""
    size = covariance.size
    vectors = np.random.default_rng(5).standard_normal((2, size))

    def work(rank: int, ranks: int, exchange: Exchange) -> tuple[range, list[Array]] | None:
        share = covariance.split_product(rank, ranks, exchange)
        if share is None:
            return None
        cells, multiply = share
        require(isinstance(cells, slice), f"split_product gave {cells!r} as cells. Give a slice.")
        own = range(size)[cells]
        name = "the product from split_product"
        return own, [array_from(name, (len(own),), multiply, x[cells]) for x in vectors]

    for ranks in _RANKS:
        shares = _Ranks(ranks).run(work)
        if not any(shares):
            continue
        require(all(shares), "split_product returned None on some ranks only.")
        cells, parts = zip(*shares, strict=True)
        require(
            np.array_equal(np.concatenate([np.arange(size)[own] for own in cells]), range(size)),
            f"split_product gave {ranks} ranks the cells {cells}. They must cover the rows in "
            "order, once each.",
        )
        for x, pieces in zip(vectors, zip(*parts, strict=True), strict=True):
            finding = f"split_product on {ranks} ranks differs from apply."
            require_close(np.concatenate(pieces), product(x), tolerance, finding)


class _Ranks:
    """Threads that take turns, so that the covariance need not be safe for threads."""

    def __init__(self, count: int) -> None:
        self._count, self._turn, self._barrier = count, threading.Lock(), threading.Barrier(count)
        self._posted: list[Any] = [None] * count

    def run(self, work: Callable[[int, int, Exchange], Any]) -> list[Any]:
        """Return what `work` gives on each rank, or raise the first rank's own error."""

        def on(rank: int) -> Any:
            with self._turn, contextlib.suppress(threading.BrokenBarrierError):
                try:
                    found = work(rank, self._count, functools.partial(self._exchange, rank))
                    self._posted[rank] = None
                    self._meet()
                except BaseException as error:
                    self._barrier.abort()
                    if isinstance(error.__cause__, threading.BrokenBarrierError):
                        return None  # another rank failed first, and reports why
                    raise
                return found

        with ThreadPoolExecutor(self._count) as pool:
            return list(pool.map(on, range(self._count)))

    def _meet(self) -> None:
        self._turn.release()
        try:
            self._barrier.wait()
        finally:
            self._turn.acquire()

    def _exchange(
        self, rank: int, outgoing: Sequence[np.ndarray], incoming: Sequence[np.ndarray]
    ) -> None:
        require(
            len(outgoing) == len(incoming) == self._count,
            "exchange needs an outgoing and an incoming array for every rank.",
        )
        self._posted[rank] = [np.array(values) for values in outgoing]
        self._meet()
        for source, (posted, room) in enumerate(zip(self._posted, incoming, strict=True)):
            if posted is None:
                raise Finding("some ranks call exchange more often than others.")
            sent = posted[rank]
            require(
                sent.size == room.size and (sent.dtype == room.dtype or not sent.size),
                f"in exchange, rank {source} sends {sent.size} of {sent.dtype} to rank {rank}, "
                f"which expects {room.size} of {room.dtype}.",
            )
            room[...] = sent.reshape(room.shape)
        self._meet()
