"""One inverse problem over many MPI processes. MPI itself is loaded only when it is first used."""

from ._gengk import DistributedGenGK
from ._ranks import Ranks
from ._team import Traffic

__all__ = ["DistributedGenGK", "Ranks", "Traffic"]
