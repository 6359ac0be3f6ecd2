"""Multi-frame super-resolution: the forward model and registration."""

from ._alignment import Alignment
from ._frames import Frames
from ._mri import mri
from ._register import register
from ._superresolve import Enlargement, superresolve

__all__ = ["Alignment", "Enlargement", "Frames", "mri", "register", "superresolve"]
