"""Notice a file that holds more than one survey."""

from typing import Any

import numpy as np

import hybrid_core as hc

from .._files import warn
from .._tables._table import Table

_MOST_LABELS = 12  # a column with more values names rays, and not surveys
_FEWEST_PAIRS = 10
_CHANCE = 4.0  # standard errors by which the signs of the differences must lean or cluster
_ALIKE = 1e-3  # of the typical time: a smaller RMS difference changes no picture


def check_repeats(
    table: Table, rows: Any, ends: hc.Array, times: hc.Array, used: list[int]
) -> None:
    """Warn if rays that were measured twice disagree by more than noise, and say what parts them.

    Noise gives the differences random signs. Two surveys give them one sign, or the same sign to
    neighbouring rays. The columns that are not `used` are searched for one that tells them apart.
    """
    _, ray = np.unique(np.hstack(list(ends)), axis=0, return_inverse=True)
    order = np.argsort(ray, kind="stable")
    again = ray[order[1:]] == ray[order[:-1]]
    first, second = order[:-1][again], order[1:][again]
    if first.size < _FEWEST_PAIRS:
        return
    for index in set(range(len(table.headings))) - set(used):
        values, label = np.unique(table.cells[rows, index], return_inverse=True)
        if values.size > _MOST_LABELS or (label[first] != label[second]).mean() < 0.5:
            continue
        gaps = (times[second] - times[first]) * np.where(label[second] < label[first], -1, 1)
        size, signs = np.sqrt(np.mean(gaps**2)), np.sign(gaps)
        lean = max(abs(signs.sum()), signs[1:] @ signs[:-1]) / np.sqrt(signs.size)
        # A change in a small patch leaves most signs random, but makes neighbours alike in size.
        lean = max(lean, gaps[1:] @ gaps[:-1] / (size**2 or 1.0) / np.sqrt(gaps.size))
        if lean > _CHANCE and size > _ALIKE * np.median(np.abs(times)):
            warn(
                f"{first.size:,} rays of {table.path} are repeated, and their times disagree by "
                f"{size:.2g} (RMS) between the values of the column {table.labels[index]!r}. They "
                "are fitted as one survey. If they are several, invert each alone, or their "
                "differences with --differences."
            )
            return
