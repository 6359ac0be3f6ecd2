"""Multi-frame super-resolution: the forward model and registration."""

from ._frames import Frames
from ._mri import mri

__all__ = ["Frames", "mri"]
