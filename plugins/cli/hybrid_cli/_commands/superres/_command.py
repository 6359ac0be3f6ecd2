"""hybrid superres: make one finer image from several frames."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import attrs
import numpy as np
from typer import Argument, Option

import hybrid_core as hc
from hybrid_io import check_outputs, read_frames, read_motion
from hybrid_superres import Alignment, Camera, Enlargement, default_kernel, superresolve

from ..._options import Columns, Options, option, solving
from ..._progress import Progress
from ..._summary import Summary
from .._limits import check_cells
from .._pictures import Gamma, add_light, crop_box, read_gamma, report_picture

_MOST_FACTOR, _MOST_BLUR = 32, 10  # far beyond any use, so that more is surely a slip


@solving
def superres(
    options: Options,
    frames: Annotated[
        list[Path], Argument(metavar="FRAME...", help="Images, stacks or folders, or a video.")
    ],
    factor: Annotated[
        int | None,
        Option(metavar="N", help="How many times finer.  [default: 2 to 4, by the frames' number]"),
    ] = None,
    image: Annotated[
        Path | None, Option(metavar="OUT.png", help="Write the image: PNG, TIFF or JPEG.")
    ] = None,
    span: Annotated[
        str | None,
        Option("--frames", metavar="FIRST:LAST[:STEP]", help="The frames to use, counted from 1."),
    ] = None,
    crop: Annotated[str | None, option("LEFT,TOP,WIDTH,HEIGHT", "The part to keep.")] = None,
    reference: Annotated[
        int | None, option("N", "The frame that the image shows.  [default: the first]")
    ] = None,
    kind: Annotated[
        str | None,
        Option("--register", metavar="KIND", help="shift, rotation, zoom, affine or perspective."),
    ] = None,
    rotation: Annotated[
        bool, Option("--rotation", "--rotate", help="Find each frame's angle, of any size.")
    ] = False,
    motion: Annotated[
        Path | None, Option(metavar="FILE", help="A table of known motion: dx, dy and angle.")
    ] = None,
    columns: Columns = None,
    blur: Annotated[
        float | None,
        Option(metavar="PIXELS", help="The standard deviation of the camera's Gaussian blur."),
    ] = None,
    footprint: Annotated[
        float | None, option("SHARE", "A pixel's sensitive side: 0 for a point, 1 for all of it.")
    ] = None,
    sharpening: Annotated[
        float | None, option("AMOUNT", "The strength of the camera's unsharp mask.")
    ] = None,
    gamma: Gamma = None,
    edges: Annotated[bool, Option(help="Keep edges sharp.")] = True,
) -> None:
    """Make one sharper image from several frames of a scene.

    The motion and the camera are estimated from the frames, and whatever differs from the reference
    frame is weighted down. The image covers that frame, at the same bit depth. Lengths are in
    pixels of a frame.
    """
    if factor is not None and not 1 <= factor <= _MOST_FACTOR:
        raise hc.InputError(f"--factor is {factor}. Give a whole number from 1 to {_MOST_FACTOR}.")
    if blur is not None and not 0 <= blur <= _MOST_BLUR:
        raise hc.InputError(f"--blur is {blur:g}. Give 0 to {_MOST_BLUR} pixels of a frame.")
    if rotation and motion:
        raise hc.InputError("--rotation finds angles, and --motion gives them. Use one of the two.")
    if columns and not motion:
        raise hc.InputError("--columns names the columns of --motion. Give that table too.")
    check_outputs(images=[image])
    kernel = options.make_kernel(default_kernel().nu, default_kernel().length)
    stated = {"footprint": footprint, "sharpening": sharpening}
    stated = {key: value for key, value in stated.items() if value is not None}
    camera = Camera(blur=blur or 0.0, **stated) if stated else None  # type: ignore[arg-type]
    read = read_frames(
        frames, select=_range(span), around=(reference or 1) - 1, crop=crop_box(crop)
    )
    if reference is not None and reference - 1 not in read.indices:
        raise hc.InputError(
            f"--reference {reference} is not among the frames read, which run from "
            f"{read.indices[0] + 1} to {read.indices[-1] + 1}."
        )
    dtype, (count, *shape, channels) = read.pixels.dtype, read.pixels.shape
    options.check_paths(reads=[*read.files, motion], writes=[image])
    check_outputs(images=[image], image_dtype=dtype)
    check_cells(math.prod(shape) * (factor or 1) ** 2, "Lower --factor, or crop the frames.")
    options.make_solver(kernel=kernel, grid=hc.Grid(shape))  # fails now, not after the work

    with Progress("Fitting the frames together") as progress:
        made = superresolve(
            read,
            factor,
            rotation=rotation,
            motion=None if motion is None else read_motion(motion, read.names, columns),
            kind=kind,
            reference=0 if reference is None else read.indices.index(reference - 1),
            camera=camera,
            blur=None if camera else blur,
            gamma=read_gamma(gamma, read),
            edges=edges,
            prior=lambda grid: options.make_prior(kernel, grid=grid),
            solver=lambda grid: options.make_solver(kernel=kernel, grid=grid),
            callback=progress.step,
            names=read.names,
        )

    summary, found, grid, factor = Summary(), made.alignment, made.grid, made.forward.factor
    facts = {"frame_shape": shape, "channels": channels, "bit_depth": 8 * dtype.itemsize}
    summary.add("Frames", read.description, frame_count=count, **facts)
    _add_motion(summary, found, read.names)
    _add_camera(summary, made, "given" if camera else "estimated", suggest=blur is None)
    add_light(summary, made.light, gamma, read)
    text = f"{grid.shape[1]} x {grid.shape[0]} pixels, factor {factor}"
    text += "" if image else "; write it with --image"
    summary.add("Image", text, factor=factor, grid=attrs.asdict(grid), edges=edges)
    if made.plain_share:
        summary.add("Plain", f"the image is a plain fusion, because {made.doubt}")
    summary.values |= {"plain_share": made.plain_share, "doubt": made.doubt}
    summary.add_prior(options, kernel, unit="pixels")
    extras = {"motion": found.motion[found.kept], "homographies": found.maps[found.kept]}
    labels = {"title": "Super-resolution", "axis_unit": "frame pixels"}
    report_picture("superres", options, summary, made, grid, labels, image, dtype, extras)


def _range(text: str | None) -> slice | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"([1-9]\d*)?[:-]([1-9]\d*)?(?::([1-9]\d*))?", text.strip())):
        raise hc.InputError(
            f"--frames is {text!r}. Give FIRST:LAST, counted from 1, such as 10:40."
        )
    first, last, step = (int(x) if x else None for x in match.groups())
    return slice((first or 1) - 1, last, step)


def _add_motion(summary: Summary, found: Alignment, names: Sequence[str]) -> None:
    moves = np.column_stack([found.shifts[:, ::-1], found.angles, found.zooms]) + 0.0  # not -0.0
    moves[list(found.left_out)] = np.nan
    text = "from the table" if found.kind == "given" else f"registered as {found.kind}"
    text += f"; shifts up to {np.nanmax(np.hypot(moves[:, 0], moves[:, 1])):.2f} pixels"
    if turn := np.nanmax(np.abs(moves[:, 2])):
        text += f", angles up to {turn:.2f} degrees"
    if zoom := round(np.nanmax(np.abs(moves[:, 3] - 1)), 4):
        text += f", zoom up to {zoom:.2%}"
    keys = ("frame", "dx", "dy", "angle", "zoom")
    motion = [dict(zip(keys, row, strict=True)) for row in zip(names, *moves.T, strict=True)]
    summary.add(
        "Motion", text, motion=motion, motion_kind=found.kind, reference=names[found.origin]
    )
    used, out = len(found.kept), [names[index] for index in found.left_out]
    listed = "; left out " + "; ".join(out[:5]) + "; ..." * (len(out) > 5) if out else ""
    summary.add("Used", f"{used} of {len(names)}{listed}", used=used, left_out=out)


def _add_camera(summary: Summary, made: Enlargement, source: str, suggest: bool) -> None:
    facts = attrs.asdict(made.camera)
    text = f"{source}: " + ", ".join(f"{key} {value:.2g}" for key, value in facts.items())
    if suggest and made.suggested_blur:
        text += f"; if the scene's edges are truly sharp, try --blur {made.suggested_blur:.2g}"
    summary.add("Camera", text, **facts, edge_width=made.alignment.edge_width)
