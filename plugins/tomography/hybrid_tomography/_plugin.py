"""Registers this package's components."""

import hybrid_core as hc

from ._beams import FanBeam, ParallelBeam
from ._bending import BentRays
from ._rays import StraightRays


@hc.hookimpl
def hybrid_register(registry: hc.Registry) -> None:
    registry.add(hc.ForwardModel, "straight-rays", StraightRays)
    registry.add(hc.NonlinearModel, "bent-rays", BentRays)
    registry.add(hc.ForwardModel, "parallel-beam", ParallelBeam)
    registry.add(hc.ForwardModel, "fan-beam", FanBeam)
