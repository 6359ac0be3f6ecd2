"""The kernels that might have been stated in place of a prior's own."""

from collections.abc import Callable, Iterator

import hybrid_core as hc

from .._parameters import Parameter, find, replace
from .._prior_choice._kernel_grid import NUS

Values = tuple[float, ...]


def rivals(prior: hc.Covariance, judge: Callable[[hc.Covariance], float], most: int) -> None:
    """Let `judge` give the log evidence of at `most` so many, where that of `prior` is 0.

    Each is one step in smoothness or length from the likeliest so far. Rougher ones come first,
    since too smooth a kernel does the most harm to the spread.
    """
    parameters = find(prior, ["nu", "length"])
    tried = {tuple(each.value for each in parameters): 0.0}
    for _ in range(most):
        likeliest = sorted(tried, key=lambda values: -tried[values])
        near = (other for values in likeliest for other in _neighbours(parameters, values))
        if (other := next((x for x in near if x not in tried), None)) is None:
            return
        try:
            rival = replace(prior, parameters, other)
        except hc.InputError:  # it cannot take another kernel, or has no room for one
            return
        tried[other] = judge(rival)


def _neighbours(parameters: list[Parameter], values: Values) -> Iterator[Values]:
    for name, way in ("nu", -1), ("length", 1), ("length", -1), ("nu", 1):
        pairs = zip(parameters, values, strict=True)
        yield tuple(_step(each, x, way) if each.name == name else x for each, x in pairs)


def _step(parameter: Parameter, value: float, way: int) -> float:
    if parameter.name == "nu":
        return next((nu for nu in NUS[::way] if way * nu > way * value), value)
    least, _, most = parameter.range
    return value * 2.0**way if least <= value * 2.0**way <= most else value
