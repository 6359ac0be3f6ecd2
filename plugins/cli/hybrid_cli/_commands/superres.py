"""hybrid superres: make one finer image from several frames."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import attrs
import numpy as np
from typer import Argument, Option

import hybrid_core as hc
from hybrid_io import check_outputs, read_frames, read_motion, write_image
from hybrid_superres import Alignment, default_kernel, superresolve

from .._limits import check_cells
from .._options import Columns, Options, solving
from .._progress import Progress, solve
from .._report import record, report
from .._summary import Summary

_MOST_FACTOR, _MOST_BLUR = 32, 10  # far beyond any use, so that more is surely a slip
_LABELS = {"title": "Super-resolution", "quantity": "intensity", "data": "intensity"}
_AXES = {"axis0": "y", "axis1": "x", "axis_unit": "frame pixels", "orientation": "image"}


@solving
def superres(
    options: Options,
    frames: Annotated[
        list[Path], Argument(metavar="FRAME...", help="PNG, JPEG or TIFF files, stacks or folders.")
    ],
    factor: Annotated[
        int | None,
        Option(metavar="N", help="How many times finer.  [default: 2 to 4, by the frames' number]"),
    ] = None,
    image: Annotated[
        Path | None, Option(metavar="OUT.png", help="Write the image: PNG, TIFF or JPEG.")
    ] = None,
    rotation: Annotated[
        bool, Option("--rotation", "--rotate", help="Find each frame's angle too.")
    ] = False,
    motion: Annotated[
        Path | None, Option(metavar="FILE", help="A table of known motion: dx, dy and angle.")
    ] = None,
    columns: Columns = None,
    blur: Annotated[
        float | None,
        Option(metavar="PIXELS", help="The standard deviation of the camera's Gaussian blur."),
    ] = None,
    edges: Annotated[bool, Option(help="Let the prior keep edges sharp.")] = True,
) -> None:
    """Make one sharper image from several frames of a scene.

    The frames are registered to a fraction of a pixel, and any that does not fit is left out. The
    image covers the first frame, at the same bit depth. Lengths are in pixels of a frame.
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
    read = read_frames(frames)
    dtype, (count, *shape, channels) = read.pixels.dtype, read.pixels.shape
    options.check_paths(reads=[*read.files, motion], writes=[image])
    check_outputs(images=[image], image_dtype=dtype)
    check_cells(math.prod(shape) * (factor or 1) ** 2, "Lower --factor, or crop the frames.")
    options.make_solver(kernel=kernel, grid=hc.Grid(shape))  # fails now, not after the work

    def solved(problem: hc.Problem) -> hc.Result:
        grid = getattr(problem.forward, "grid", None)
        return solve(options.make_solver(kernel=kernel, grid=grid), problem)

    with Progress("Fitting the frames together"):
        made = superresolve(
            read.pixels,
            factor,
            rotation=rotation,
            motion=None if motion is None else read_motion(motion, read.names, columns),
            blur=blur,
            edges=edges,
            prior=lambda grid: options.make_prior(kernel, grid=grid),
            solve=solved,
            names=read.names,
        )

    summary, found, grid, factor = Summary(), made.alignment, made.grid, made.forward.factor
    facts = {"frame_shape": shape, "channels": channels, "bit_depth": 8 * dtype.itemsize}
    summary.add("Frames", read.description, frame_count=count, **facts)
    _add_motion(summary, found, read.names, "from the table" if motion else "registered")
    text = f"{made.forward.blur:.2g} pixels"
    if blur is None and made.suggested_blur:
        text += f"; if the scene's edges are truly sharp, try --blur {made.suggested_blur:.2g}"
    summary.add("Blur", text, blur=made.forward.blur, edge_width=found.edge_width)
    text = f"{grid.shape[1]} x {grid.shape[0]} pixels, factor {factor}"
    text += "" if image else "; write it with --image"
    summary.add("Image", text, factor=factor, grid=attrs.asdict(grid), edges=edges)
    summary.add_prior(options, kernel, unit="pixels")
    summary.add_solve(options, made.result, "levels")
    # The noise that the solve was given came from the frames, so it is not called "stated".
    noise = f"{made.result.noise_level:.3g} levels estimated"
    summary.lines = [(key, noise if key == "Noise" else text) for key, text in summary.lines]
    if image:
        write_image(image, made.image, dtype)
    planes, labels = made.image.reshape(grid.size, -1).T, _LABELS | _AXES | {"cmap": "gray"}
    colours = dict(zip(["red", "green", "blue"], planes, strict=True)) if channels > 1 else {}
    saved = record("superres", options, made.result, summary, labels=labels, fields=colours)
    extras = {"motion": found.motion[found.kept]}
    saved = attrs.evolve(saved, solution=planes.mean(axis=0), grid=grid, extras=extras)
    report(options, saved, wrote=[image])


def _add_motion(summary: Summary, found: Alignment, names: Sequence[str], source: str) -> None:
    moves = np.column_stack([found.shifts[:, ::-1], found.angles]) + 0.0  # no negative zeros
    moves[list(found.left_out)] = np.nan
    text = f"{source}; shifts up to {np.nanmax(np.hypot(moves[:, 0], moves[:, 1])):.2f} pixels"
    if turn := np.nanmax(np.abs(moves[:, 2])):
        text += f", angles up to {turn:.2f} degrees"
    rows = zip(names, *moves.T, strict=True)
    motion = [{"frame": name, "dx": dx, "dy": dy, "angle": angle} for name, dx, dy, angle in rows]
    summary.add("Motion", text, motion=motion)
    used, out = len(found.kept), [names[index] for index in found.left_out]
    listed = "; left out " + ", ".join(out[:5]) + ", ..." * (len(out) > 5) if out else ""
    summary.add("Used", f"{used} of {len(names)}{listed}", used=used, left_out=out)
