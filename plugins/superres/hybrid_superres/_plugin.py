"""Registers this package's components."""

import hybrid_core as hc

from ._blur import Blur
from ._frames import Frames


@hc.hookimpl
def hybrid_register(registry: hc.Registry) -> None:
    registry.add(hc.ForwardModel, "blur", Blur)
    registry.add(hc.ForwardModel, "frames", Frames)
