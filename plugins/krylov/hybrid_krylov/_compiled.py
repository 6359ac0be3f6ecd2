"""The compiled layouts of sparse forward models."""

import weakref

import attrs

import hybrid_core as hc
from hybrid_native import SparseProduct, variant

_layouts: dict[int, SparseProduct | None] = {}  # of each matrix model that is in use, by its id


def is_plain_matrix(model: hc.ForwardModel) -> bool:
    """Whether its products are those of its matrix."""
    kind = type(model)
    return kind.apply is hc.MatrixModel.apply and kind.adjoint is hc.MatrixModel.adjoint


def compiled_layout(model: hc.ForwardModel) -> SparseProduct | None:
    """That of `model`, made on first use, or None if it would not be quicker."""
    if variant() == "plain" or not (isinstance(model, hc.MatrixModel) and is_plain_matrix(model)):
        return None
    if id(model) not in _layouts:
        _layouts[id(model)] = SparseProduct.of(model.matrix)
        weakref.finalize(model, _layouts.pop, id(model), None)
    return _layouts[id(model)]


@attrs.frozen(eq=False)
class CompiledModel(hc.ForwardModel):
    layout: SparseProduct

    @property
    def shape(self) -> tuple[int, int]:
        return self.layout.shape

    def apply(self, s: hc.Array) -> hc.Array:
        return self.layout.times(s)

    def adjoint(self, r: hc.Array) -> hc.Array:
        return self.layout.transposed_times(r)
