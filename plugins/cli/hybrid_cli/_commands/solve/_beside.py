"""The option ``--beside``, and its line in the summary."""

import numpy as np

import hybrid_core as hc
from hybrid_bayes import Inference

from ..._summary import Summary


def read_beside(words: list[str] | None) -> bool | dict[str, float] | None:
    """Return what `hybrid_bayes.infer` takes as ``beside``."""
    if not words or words in (["all"], ["none"]):
        return words == ["all"] if words else None
    try:
        pairs = [pair.split("=") for word in words if word != "all" for pair in word.split(",")]
        return {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        raise hc.InputError(
            f"--beside is {' '.join(words)!r}. Give all, none, or values to hold, such as air=0."
        ) from None


def add_beside(summary: Summary, found: Inference) -> None:
    """Give each estimate, with its standard error or its scatter."""
    parts = []
    for name, each in found.beside.items():
        if not each.value.any():
            parts.append(f"{name} 0")
        elif each.value.size > 1:
            parts.append(f"{name} from {each.value.min():.2g} to {each.value.max():.2g}")
        else:
            error = f" ± {each.std:.1g}" * bool(np.isfinite(each.std))
            parts.append(f"{name} {each.value[0]:.4g}{error}")
    if parts:
        facts = {k: {"value": x.value.squeeze(), "std": x.std} for k, x in found.beside.items()}
        summary.add("Beside", "; ".join(parts), beside=facts)
