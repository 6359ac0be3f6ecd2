"""Registers this package's components."""

import hybrid_core as hc

from ._points import Points


@hc.hookimpl
def hybrid_register(registry: hc.Registry) -> None:
    registry.add(hc.ForwardModel, "points", Points)
