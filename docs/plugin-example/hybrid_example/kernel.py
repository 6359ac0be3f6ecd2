import attrs

import hybrid_core as hc


@attrs.frozen
class Cauchy(hc.Kernel):
    """The kernel 1 / (1 + (r / length)^2)."""

    length: float

    @property
    def stationary(self) -> bool:
        return True

    def __call__(self, x: hc.Array, y: hc.Array) -> hc.Array:
        return 1 / (1 + (((x[:, None] - y) / self.length) ** 2).sum(axis=-1))
