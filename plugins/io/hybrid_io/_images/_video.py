"""Read chosen frames of a video, through PyAV."""

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hybrid_core as hc

from .._files import warn
from ._pages import Pages
from ._transfer import of_video

VIDEO_SUFFIXES = (".avi", ".mp4", ".mov", ".m4v", ".mkv", ".webm")

_QUICKTIME_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free", b"skip")
_STILL_BRANDS = (b"heic", b"heix", b"mif1", b"avif", b"crx ")  # photographs, in the same boxes
_ORIENTATIONS = {0: 1, 90: 8, 180: 3, 270: 6}  # as EXIF numbers them, by the anticlockwise turn
_REORDERED = 16  # the most frames by which a key frame may be shown later than it is decoded


def container_of(head: bytes) -> str | None:
    """FFmpeg's name for the kind of video that starts with `head`, or None if it is no video.

    FFmpeg is never left to guess, since some of its formats name further files to open.
    """
    if head[:4] == b"RIFF" and head[8:12] == b"AVI ":
        return "avi"
    if head[4:8] in _QUICKTIME_BOXES and head[8:12] not in _STILL_BRANDS:
        return "mov"
    return "matroska" if head[:4] == b"\x1a\x45\xdf\xa3" else None


def video_pages(path: Path, container: str) -> Pages:
    """List the frames of a video. Only the first is decoded."""
    with _opened(path, container) as (file, stream):
        packets = (p for p in file.demux(stream) if p.size and not p.is_discard)
        times = [packet.pts for packet in packets]
    with _opened(path, container) as (file, stream):
        first = next(file.decode(stream), None)
        transfer = int(stream.codec_context.color_trc)
    if first is None:
        raise ValueError("no frame can be decoded")
    if first.interlaced_frame:
        warn(f"{path} is interlaced, so alternate rows show different moments. Deinterlace it.")
    grey = first.format.name.startswith(("gray", "mono"))
    deep = max(component.bits for component in first.format.components) > 8
    layout = ("gray16le" if deep else "gray") if grey else ("rgb48le" if deep else "rgb24")
    # AVI keeps no times of display, so its frames can only be counted from the start.
    timed = container != "avi" and None not in times and len(set(times)) == len(times)
    return Pages(
        path,
        len(times),
        (first.height, first.width),
        1 if grey else 3,
        _ORIENTATIONS.get(round(first.rotation) % 360, 1),
        functools.partial(_frames, path, container, sorted(times) if timed else None, layout),
        is_video=True,
        gamma=of_video(transfer),
    )


@contextmanager
def _opened(path: Path, container: str) -> Iterator[tuple[Any, Any]]:
    try:
        import av
    except ImportError:
        raise hc.InputError(
            f"{path} is a video, and reading one needs PyAV, which is the extra `video`. Install "
            "it with `pip install av`, or save the frames as PNG files."
        ) from None
    with path.open("rb") as raw, av.open(raw, "r", format=container) as file:
        if not file.streams.video:
            raise ValueError("no video track is found")
        yield file, file.streams.best("video")


def _frames(
    path: Path, container: str, times: list[int] | None, layout: str, wanted: Sequence[int]
) -> Iterator[tuple[int, Any]]:
    """Decode as far as the last frame `wanted`, from the key frame before the first if possible."""
    left = set(wanted)
    numbers = {time: index for index, time in enumerate(times or ())}
    with _opened(path, container) as (file, stream):
        if times and wanted[0]:
            file.seek(times[max(wanted[0] - _REORDERED, 0)], stream=stream)
        for counted, frame in enumerate(file.decode(stream)):
            if (index := numbers.get(frame.pts, -1) if times else counted) in left:
                if frame.is_corrupt:
                    warn(f"Frame {index + 1} of {path} is damaged.")
                left.remove(index)
                yield index, frame.to_ndarray(format=layout)
            if not left:
                return
    if len(left) == len(wanted):
        raise ValueError(f"frame {min(left) + 1} cannot be decoded")
    warn(f"{len(left)} of the {len(wanted)} frames wanted of {path} cannot be decoded.")
