"""The pictures in one image file."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ._transfer import Gamma

ORIENTATION = 274  # the tag's number, in EXIF as in TIFF


Decoder = Callable[[Sequence[int]], Iterable[tuple[int, Any]]]


def all_at_once(decode: Callable[[], Any]) -> Decoder:
    """The decoder of a file whose pictures can only be decoded together."""

    def chosen(indices: Sequence[int]) -> Iterator[tuple[int, Any]]:
        stack = decode()
        return ((index, stack[index]) for index in indices)

    return chosen


@attrs.frozen
class Pages:
    """What a file's header says it holds, and how to decode chosen pictures with their indices."""

    path: Path
    count: int
    stored_shape: tuple[int, int]
    channels: int
    orientation: int
    decode: Decoder
    is_video: bool = False
    gamma: Gamma = None
    no_data: float | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns as displayed."""
        return self.stored_shape[::-1] if 5 <= self.orientation <= 8 else self.stored_shape

    def read(self, indices: Sequence[int], window: tuple[slice, slice]) -> dict[int, Any]:
        """Return the `window` of each picture, upright, as (rows, columns, channels).

        A second or fourth channel is alpha.
        """
        flips = {2: (1,), 3: (0, 1), 4: (0,), 6: (1,), 7: (0, 1), 8: (0,)}.get(self.orientation, ())
        found = {}
        for index, picture in self.decode(indices):
            pixels = picture.reshape(*self.stored_shape, -1)
            pixels = pixels.swapaxes(0, 1) if 5 <= self.orientation <= 8 else pixels
            found[index] = np.flip(pixels, flips)[window].astype(pixels.dtype.newbyteorder("="))
        return found


def grey_if_possible(stack: Any) -> Any:
    """A palette of greys is a way to store a grey image."""
    return stack[..., 2:] if (stack[..., :2] == stack[..., 2:3]).all() else stack
