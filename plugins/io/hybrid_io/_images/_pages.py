"""The pictures in one image file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

ORIENTATION = 274  # the tag's number, in EXIF as in TIFF


@attrs.frozen
class Pages:
    """What a file's header says it holds, and how to decode it."""

    path: Path
    count: int
    stored_shape: tuple[int, int]
    channels: int
    orientation: int
    decode: Callable[[], Any]

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns as displayed."""
        return self.stored_shape[::-1] if 5 <= self.orientation <= 8 else self.stored_shape

    def read(self) -> Any:
        """Return (count, rows, columns, channels), upright. A second or fourth channel is alpha."""
        stack = self.decode()
        stack = stack.astype(stack.dtype.newbyteorder("="), copy=False)
        stack = stack.reshape(self.count, *self.stored_shape, -1)
        if 5 <= self.orientation <= 8:
            stack = stack.swapaxes(1, 2)
        flips = {2: (2,), 3: (1, 2), 4: (1,), 6: (2,), 7: (1, 2), 8: (1,)}
        return np.flip(stack, flips.get(self.orientation, ()))


def grey_if_possible(stack: Any) -> Any:
    """A palette of greys is a way to store a grey image."""
    return stack[..., 2:] if (stack[..., :2] == stack[..., 2:3]).all() else stack
