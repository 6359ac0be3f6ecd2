"""Travel-time tomography: rays, and from stations and times to a section."""

from ._beams import FanBeam, ParallelBeam
from ._bending import BentRays
from ._corrections import Corrections
from ._crosswell import crosswell
from ._invert import invert
from ._layout import Layout
from ._rays import StraightRays
from ._section import Section

__all__ = [
    "BentRays",
    "Corrections",
    "FanBeam",
    "Layout",
    "ParallelBeam",
    "Section",
    "StraightRays",
    "crosswell",
    "invert",
]
