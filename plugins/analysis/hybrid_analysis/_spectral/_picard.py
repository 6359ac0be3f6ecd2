"""The discrete Picard plot."""

from typing import TYPE_CHECKING

import attrs
import numpy as np

import hybrid_core as hc

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(eq=False)
class Picard:
    """What a discrete Picard plot shows. `GSVD.picard` gives one.

    The data determine a component while its coefficient falls faster than its singular value.
    Where the coefficients level off they are noise, and the ratios begin to grow.

    Attributes
    ----------
    values : ndarray
        The singular values, largest first.
    coefficients : ndarray
        The sizes of the data's components. Noise of the stated size has components near 1.
    """

    values: hc.Array = attrs.field(repr=False)
    coefficients: hc.Array = attrs.field(repr=False)

    @property
    def ratios(self) -> hc.Array:
        """The sizes of the unregularized solution's components; NaN where a value is 0."""
        empty = np.full(len(self.values), np.nan)
        return np.divide(self.coefficients, self.values, empty, where=self.values > 0)


def plot_picard(picard: Picard, ax: "Axes | None" = None) -> "Axes":
    """Draw singular values, data coefficients and their ratios against the index.

    Parameters
    ----------
    picard : Picard
        From `GSVD.picard`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if not isinstance(picard, Picard):
        raise hc.InputError(f"picard is a {type(picard).__name__}. Give GSVD(problem).picard().")
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    index = np.arange(1, len(picard.values) + 1)
    ax.plot(index, picard.values, zorder=3, label=r"singular value $\sigma_j$")
    ax.plot(index, picard.coefficients, ".", markersize=4, label=r"data coefficient $|g_j|$")
    ax.plot(index, picard.ratios, "+", markersize=4, label=r"ratio $|g_j| / \sigma_j$")
    ax.set_yscale("log", nonpositive="mask")
    ax.set_xlabel("component $j$")
    ax.legend()
    return ax
