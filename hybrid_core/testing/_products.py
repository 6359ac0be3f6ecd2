"""What every linear product must satisfy."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array
from ._findings import array_from, norm, require, require_close


def checked_product(
    component: object, name: str, shape: tuple[int, int], tolerance: float
) -> Callable[[Array], Array]:
    """Check the method `name` and its block form as a matrix of `shape`, and return the method."""
    rows, columns = shape

    def product(x: Array) -> Array:
        return array_from(name, (rows,), getattr(component, name), x)

    block = np.random.default_rng(0).standard_normal((columns, 3))
    products = np.column_stack([product(x) for x in block.T])
    (x, y, _), (ax, ay, _), size = block.T, products.T, norm(products)
    require_close(
        product(x),
        ax,
        tolerance,
        f"{name} is not repeatable: the same vector gave two results. A fixed linear map keeps no "
        "state between calls and draws no random numbers.",
    )
    require(
        norm(product(np.zeros(columns))) <= tolerance * size,
        f"{name} is not linear: it does not take zero to zero. Move any offset into the data or "
        "the prior mean.",
    )
    require_close(
        product(0.7 * x - 1.9 * y),
        0.7 * ax - 1.9 * ay,
        tolerance,
        f"{name} is not linear: {name}(a x + b y) differs from a {name}(x) + b {name}(y).",
        size,
    )
    for factor in 2.0**-40, 2.0**40:
        require_close(
            product(factor * x) / factor,
            ax,
            tolerance,
            f"{name} is not linear for a vector of size {factor:.0e}. Look for clipping or an "
            "absolute threshold.",
        )
    method = getattr(component, f"{name}_block")
    for given in block, np.asfortranarray(block), block[:, :1]:
        count = given.shape[1]
        require_close(
            array_from(f"{name}_block", (rows, count), method, given),
            products[:, :count],
            tolerance,
            f"the block product {name}_block differs from {name} on each column.",
        )
    return product


def require_transposes(
    forward: Callable[[Array], Array],
    backward: Callable[[Array], Array],
    columns: int,
    tolerance: float,
    finding: str,
) -> None:
    """The dot test: <forward(x), y> must equal <x, backward(y)>."""
    rng = np.random.default_rng(1)
    for _ in range(2):
        x = rng.standard_normal(columns)
        ax = forward(x)
        # y = A x shows a wrong scale, however large A is. A random y shows the other faults.
        for y in ax, rng.standard_normal(len(ax)):
            ay = backward(y)
            scale = max(norm(ax) * norm(y), norm(x) * norm(ay))
            require_close(ax @ y, x @ ay, tolerance, finding, scale)
