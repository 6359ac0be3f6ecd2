"""What a survey's times hold besides the ground's slowness."""

from typing import Any

import attrs
import numpy as np

import hybrid_core as hc


def _number(value: Any) -> float | None:
    return None if value is None else float(hc.as_vector(value, "A delay or an anisotropy", 1)[0])


def _rows(value: Any) -> hc.Array | None:
    if value is None:
        return None
    rows = np.array(hc.as_array(value, "angle or statics"), ndmin=2)
    if rows.size <= 1 and not rows.any():
        return np.zeros((0, 2))
    if rows.ndim != 2 or rows.shape[1] < 2:
        raise hc.InputError(f"angle or statics has shape {rows.shape}. Give a table of rows, or 0.")
    return rows


@attrs.frozen(eq=False, kw_only=True)
class Corrections:
    """The terms that `invert` fits beside the slowness.

    A ray whose ends lie at the angle a from the horizontal takes the time::

        T * sqrt(cos(a)**2 + (1 + anisotropy)**2 * sin(a)**2) * (1 + angle(a)) + delay + statics

    T is its time through the slowness, which is therefore that of horizontal rays. Each term is
    None to estimate it, 0 to leave it out, or its known value. `Section.corrections` has the values
    that were used, in this same form.

    Parameters
    ----------
    delay : float, optional
        A time that every pick includes, such as an error in time zero.
    anisotropy : float, optional
        The fraction by which a vertical ray takes longer than a horizontal one.
    angle : array_like, optional
        Any other dependence on the angle, as rows of degrees and the fraction by which such rays
        take longer. It is 0 for horizontal rays, linear between the rows, and level after the last.
    statics : array_like, optional
        A row for each station: its coordinates as the survey gives them, the time that it adds as
        a source, and the time that it adds as a receiver.
    """

    delay: float | None = attrs.field(default=None, converter=_number)
    anisotropy: float | None = attrs.field(default=None, converter=_number)
    angle: hc.Array | None = attrs.field(default=None, converter=_rows)
    statics: hc.Array | None = attrs.field(default=None, converter=_rows)

    def __attrs_post_init__(self) -> None:
        if self.anisotropy is not None and self.anisotropy <= -1:
            raise hc.InputError(
                f"anisotropy is {self.anisotropy:g}. Give a fraction above -1, such as 0.1 for 10%."
            )
        if self.angle is not None:
            degrees, fractions = self.angle.T[:2]
            rising = (np.diff(degrees, prepend=0) > 0).all() and (degrees <= 90).all()
            if self.angle.shape[1] != 2 or not rising or (fractions <= -1).any():
                raise hc.InputError(
                    "angle needs rows of degrees, which rise from above 0 to at most 90, and a "
                    "fraction above -1, such as [(30, 0.01), (45, 0.03)]."
                )
