"""Multi-frame super-resolution: the forward model and registration."""

from ._alignment import Alignment
from ._frames import Frames
from ._mri import mri
from ._register import register
from ._superresolve import Enlargement, default_kernel, superresolve

__all__ = [
    "Alignment",
    "Enlargement",
    "Frames",
    "default_kernel",
    "mri",
    "register",
    "superresolve",
]
