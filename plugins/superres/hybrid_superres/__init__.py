"""Sharper pictures: super-resolution from several frames, and deblurring of one."""

from ._alignment import Alignment
from ._blur import Blur
from ._camera import Camera
from ._deblur import Deblurred, deblur
from ._frames import Frames
from ._mri import mri
from ._point_spread import point_spread
from ._register import register
from ._superresolve import Enlargement, default_kernel, superresolve

__all__ = [
    "Alignment",
    "Blur",
    "Camera",
    "Deblurred",
    "Enlargement",
    "Frames",
    "deblur",
    "default_kernel",
    "mri",
    "point_spread",
    "register",
    "superresolve",
]
