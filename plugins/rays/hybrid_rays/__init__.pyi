from ._beams import FanBeam as FanBeam
from ._beams import ParallelBeam as ParallelBeam
from ._bending._model import BentRays as BentRays
from ._bending._topography import depths_below as depths_below
from ._crosswell import crosswell as crosswell
from ._straight import StraightRays as StraightRays
