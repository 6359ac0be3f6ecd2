"""``--at`` and ``--predictions``: predict at the rows of another table."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import hybrid_core as hc

from ._output import write_csv
from ._summary import Summary
from ._table import Table


def check_request(at: Path | None, predictions: Path | None) -> None:
    """Refuse ``--predictions`` without ``--at``. ``--at`` alone reports the error only."""
    if predictions is not None and at is None:
        raise hc.InputError("--predictions needs --at FILE, a table of where to predict.")


def write_predictions(
    path: Path, table: Table, rows: NDArray[np.intp], columns: Mapping[str, hc.Array]
) -> None:
    """Write every row of `table`, in order, with new `columns`, which replace any of their names.

    The new values belong to `rows`, as `Table.numbers` returned them. Other rows get empty cells.
    """
    names = [
        given or heading or f"column{index + 1}"
        for index, (given, heading) in enumerate(
            zip(table.given or table.headings, table.headings, strict=True)
        )
    ]
    kept = [index for index, name in enumerate(names) if name not in columns]
    added = np.full((len(table), len(columns)), np.nan)
    added[rows] = np.column_stack(list(columns.values()))
    cells = zip(*(_standard(table, index) for index in kept), *added.T.tolist(), strict=True)
    write_csv(path, [*(names[index] for index in kept), *columns], cells)


def _standard(table: Table, column: int) -> Iterator[str | float]:
    """A column as it was written, but for numbers in forms that a CSV reader would not know."""
    texts = table.cells[:, column]
    try:
        texts.astype(float)
    except ValueError:
        try:
            return iter(table.values(column).tolist())
        except hc.InputError:
            pass
    return iter(texts.tolist())


def add_error(summary: Summary, observed: hc.Array, predicted: hc.Array, unit: str = "") -> None:
    """Add the error of predictions to `summary`. `observed` is NaN where a row has no value."""
    errors = (observed - predicted)[~np.isnan(observed)]
    if not errors.size:
        summary.add("Predicted", f"{predicted.size:,} rows", prediction_count=predicted.size)
        return
    rms, mean = np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors))
    summary.add(
        "Predicted",
        f"{predicted.size:,} rows; RMS error {f'{rms:.3g} {unit}'.strip()}, mean absolute "
        f"{mean:.3g}" + f", on the {errors.size:,} with values" * (errors.size < predicted.size),
        prediction_count=predicted.size,
        prediction_rms=rms,
        prediction_mae=mean,
    )
