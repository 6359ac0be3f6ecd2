"""The kit finds each fault of a covariance's split product, and never hangs on one."""

import attrs
import numpy as np
import pytest

import hybrid_core as hc
from hybrid_core.testing import check_covariance


@attrs.frozen
class Level(hc.Covariance):
    """Q = I + 1 1', which needs the sum of all ranks' values."""

    fault: str = ""
    size = 12

    def apply(self, x):
        return x + x.sum()

    def split_product(self, rank, ranks, exchange):
        fault = self.fault if rank == 1 else ""

        def product(x):
            sums = np.zeros((ranks, 1))
            if fault == "raises":
                raise KeyError("lost")
            if fault != "absent":
                exchange([np.full(1 + (fault == "size"), x.sum())] * ranks, list(sums))
            return x + sums.sum() * (fault != "value")

        cells = slice(12 * rank // ranks + (fault == "cells"), 12 * (rank + 1) // ranks)
        return cells, product


def test_a_right_split_passes():
    assert check_covariance(Level()) is None
    assert check_covariance(hc.Problem(np.eye(3), np.ones(3)).prior) is None


@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        ("raises", "KeyError"),
        ("absent", "more often than others"),
        ("size", "rank 1 sends 2 of float64"),
        ("value", "on 2 ranks differs from apply"),
        ("cells", "cover the rows in order"),
    ],
)
def test_a_fault_on_one_rank_is_named(fault, finding):
    with pytest.raises(AssertionError, match=finding):
        check_covariance(Level(fault))
