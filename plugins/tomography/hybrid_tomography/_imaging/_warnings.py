"""What the user should be told of a fit."""

import warnings

import numpy as np

import hybrid_core as hc

from .._geometry._layout import Rays
from .._section import Section
from ._inner_solve import Fit
from ._pilot import pressed_sides
from ._variance_components import VarianceComponents

_MOST_NAMED = 20  # picks in one warning
_NAMES = {"delay": "a delay", "anisotropy": "anisotropy", "angle": "a dependence on angle"}
_DECISIVE = 10.0  # in log likelihood


def of_section(section: Section, rays: Rays) -> None:
    """Issue the solve's warnings, and those of bad picks and of corrections that are in doubt."""
    for notice in section.result.warnings:
        notice.issue()
    if (bad := section.bad_picks).size:
        worst = np.sort(bad[np.argsort(section.weights[bad])[:_MOST_NAMED]])
        _warn(
            f"Weighted down {bad.size:,} of {section.times.size:,} picks, which fit far worse than "
            f"the rest{'; the worst are' * (bad.size > worst.size)} at {rays.listed(worst)}. Check "
            "the picks.",
            hc.OutlierWarning,
        )
    if section.rivals:
        kept, others = (
            " or ".join(dict.fromkeys(_NAMES[name] for name in names))
            for names in zip(*section.rivals, strict=True)
        )
        _warn(
            f"The data cannot tell {kept}, which has the larger share, from {others}. The pattern "
            "of velocity is much the same either way, but its level is not. If one is known, give "
            "it."
        )


def of_edges(fit: Fit) -> None:
    """Warn if rays press on an edge of the grid."""
    plan = fit.setting.plan
    sides = np.argwhere(pressed_sides(fit))
    if places := [f"{plan.axes[i]} {plan.grid.bounds[i][side]:.6g}" for i, side in sides]:
        _warn(
            f"Rays press on the edge of the grid at {' and '.join(places)}, so there may be faster "
            "ground beyond it, and false structure beside it. Give a larger --extent (in Python, "
            "Layout(extent=...))."
        )


def of_vertical(pilot: Fit, flipped: Fit) -> None:
    """Warn if the survey is far more likely the other way up."""
    own, other = (
        VarianceComponents(fit.setting, fit.estimate, fit.setting.picks.sample(pilot=True))
        .estimated(fit.variances)
        .log_likelihood
        for fit in (pilot, flipped)
    )
    if other > own + _DECISIVE:
        taken, better = ("elevation", "depth")[:: 1 if pilot.setting.plan.upward else -1]
        _warn(
            f"The last coordinate was taken as {taken}, but the picks fit better with the ground "
            f"the other way up, by {other - own:.0f} in log likelihood. If it is {better}, give "
            f"--vertical {better} (in Python, Layout(upward={better == 'elevation'}))."
        )


def _warn(text: str, category: type[Warning] = hc.ModelWarning) -> None:
    warnings.warn(text, category, stacklevel=5)
