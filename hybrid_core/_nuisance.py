"""Unknowns beside the field."""

from typing import Any

import attrs
import scipy.sparse

from ._arrays import as_array
from ._errors import InputError


def _as_columns(value: Any) -> Any:
    if scipy.sparse.issparse(value):
        return scipy.sparse.csr_array(value, dtype=float)
    columns = as_array(value, "columns")
    if columns.ndim not in (1, 2) or not columns.size:
        raise InputError(
            f"columns has shape {columns.shape}. Give one for each unknown, with a row for each "
            "datum."
        )
    return scipy.sparse.csr_array(columns.reshape(len(columns), -1))


@attrs.frozen(eq=False)
class Nuisance:
    """Unknowns beside the field, such as a delay or each detector's gain.

    The data are d = A s + `columns` b + noise. `hybrid_bayes.infer` estimates b with the field.

    Parameters
    ----------
    columns : array_like or sparse matrix
        Of shape (m, p): how the data change with each of them.
    random : bool
        Whether they scatter about 0 with a common variance, which is estimated. That suits many
        unknowns of one kind. Otherwise nothing is known of them.
    moves_model : bool
        Whether they belong to the forward model itself, as the place of an axis does. The columns
        are then derivatives, and `ForwardModel.moved` applies each step.
    warning : str, optional
        What to warn of, if they are random and scatter about as widely as the noise, or more.
    """

    columns: Any = attrs.field(converter=_as_columns, repr=lambda x: f"<{x.shape[1]} columns>")
    random: bool = attrs.field(default=False, kw_only=True)
    moves_model: bool = attrs.field(default=False, kw_only=True)
    warning: str | None = attrs.field(default=None, kw_only=True)
