"""The superres command."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import attrs
import numpy as np
from typer import Argument, Option

import hybrid_core as hc
from hybrid_io import SavedResult, check_outputs, read_frames, read_motion, write_image

from .._limits import check_cells
from .._options import Columns, Options, solving
from .._progress import Progress, solve
from .._report import record, report
from .._summary import Summary
from .._terminal import warn

if TYPE_CHECKING:
    from hybrid_superres import Alignment, Enlargement

MAX_FACTOR = 32

_NU, _LENGTH = 1.5, 0.3
_LABELS = {
    "title": "Super-resolution",
    "quantity": "intensity",
    "data": "intensity",
    "axis0": "y",
    "axis1": "x",
    "axis_unit": "frame pixels",
    "orientation": "image",
    "cmap": "gray",
}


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
    from hybrid_superres import superresolve

    _check_options(factor, rotation, motion, columns, blur)
    check_outputs(images=[image])
    kernel = options.make_kernel(_NU, _LENGTH)
    read = read_frames(frames)
    stack, names = read.pixels, list(read.names)
    options.check_paths(reads=[*read.files, motion], writes=[image])
    check_outputs(images=[image], image_dtype=stack.dtype)
    factor = factor or min(max(math.isqrt(len(stack)), 2), 4)
    advice = "Lower --factor, or crop the frames to the part that matters."
    check_cells(math.prod(stack.shape[1:3]) * factor**2, advice)
    grid = hc.Grid([n * factor for n in stack.shape[1:3]], spacing=1 / factor)
    options.make_solver(kernel=kernel, grid=grid)  # a mistake here should not wait for the work

    summary, channels = Summary(), stack.shape[3]
    summary.add(
        "Frames",
        read.description,
        frame_count=len(stack),
        frame_shape=stack.shape[1:3],
        channels=channels,
        bit_depth=8 * stack.dtype.itemsize,
    )
    known = None if motion is None else read_motion(motion, names, columns)
    stack, alignment = _align(stack, names, known, rotation, summary)
    covering = hc.Grid(1)

    def make_prior(cells: hc.Grid) -> hc.Covariance | None:
        nonlocal covering
        covering = cells
        return options.make_prior(kernel, grid=cells)

    made = superresolve(
        stack,
        factor,
        alignment=alignment,
        blur=blur,
        edges=edges,
        prior=make_prior,
        solve=lambda problem: solve(options.make_solver(kernel=kernel, grid=covering), problem),
    )
    _add_blur(summary, made, chosen=blur is None)
    summary.add(
        "Image",
        f"{grid.shape[1]} x {grid.shape[0]} pixels, factor {factor}"
        + "; write it with --image" * (not image),
        factor=factor,
        grid=attrs.asdict(grid),
    )
    summary.add_prior(options, kernel, unit="pixels")
    summary.values["edges"] = edges
    summary.add_solve(options, made.result, "levels")
    summary.lines = [  # the noise that the solve was given came from the frames, not the user
        (label, text.partition(",")[0] if label == "Noise" else text)
        for label, text in summary.lines
    ]
    if image:
        write_image(image, made.image, stack.dtype)
    report(options, _record(options, made, summary, grid), wrote=[image])


def _check_options(
    factor: int | None, rotation: bool, motion: Path | None, columns: str | None, blur: float | None
) -> None:
    if factor is not None and not 1 <= factor <= MAX_FACTOR:
        raise hc.InputError(f"--factor is {factor}. Give a whole number from 1 to {MAX_FACTOR}.")
    if blur is not None and not 0 <= blur <= 10:
        raise hc.InputError(f"--blur is {blur:g}. Give a width from 0 to 10 pixels of a frame.")
    if rotation and motion:
        raise hc.InputError("--rotation finds angles, and --motion gives them. Use one of the two.")
    if columns and not motion:
        raise hc.InputError("--columns names the columns of --motion. Give that table too.")


def _align(
    stack: Any, names: list[str], known: hc.Array | None, rotation: bool, summary: Summary
) -> tuple[Any, "Alignment"]:
    """Register the frames and say what was found. Return those that the alignment describes."""
    from hybrid_superres import register

    given = np.arange(len(stack)) if known is None else np.flatnonzero(np.isfinite(known[:, 0]))
    stack = stack[given]
    with Progress("Registering"):
        found = register(stack, rotation=rotation, motion=None if known is None else known[given])
    reasons = dict.fromkeys(np.delete(range(len(names)), given).tolist(), "its motion is missing")
    reasons |= {int(given[k]): reason for k, reason in found.left_out.items()}
    for index, reason in sorted(reasons.items()):
        warn(f"Left out {names[index]}: {reason}.")
    if origin := given[found.origin]:
        warn(f"The image covers {names[origin]}, because the first frame could not be placed.")
    if len(reasons) > len(found.kept) and known is None and not rotation:
        warn("Most frames were left out. If they are turned, add --rotation.")

    moves = np.full((len(names), 3), np.nan)
    moves[given[found.kept]] = np.column_stack([found.shifts[:, ::-1], found.angles])[found.kept]
    text = f"shifts up to {np.nanmax(np.hypot(moves[:, 0], moves[:, 1])):.2f} pixels"
    if turn := np.nanmax(np.abs(moves[:, 2])):
        text += f", angles up to {turn:.2f} degrees"
    summary.add(
        "Motion",
        f"{'registered' if known is None else 'from the table'}; {text}",
        motion=[
            {"frame": name, "dx": dx, "dy": dy, "angle": angle}
            for name, (dx, dy, angle) in zip(names, moves + 0.0, strict=True)
        ],
    )
    used, out = len(found.kept), [names[index] for index in sorted(reasons)]
    listed = "; left out " + ", ".join(out[:5]) + ", ..." * (len(out) > 5) if out else ""
    summary.add("Used", f"{used} of {len(names)}{listed}", used=used, left_out=out)
    return stack, found


def _add_blur(summary: Summary, made: "Enlargement", chosen: bool) -> None:
    blur, width = made.forward.blur, made.alignment.edge_width
    text = f"{blur:.2g} pixels"
    if chosen and width > 2 * blur:
        text += f"; if the scene's edges are truly sharp, try --blur {width:.2g}"
    summary.add("Blur", text, blur=blur, edge_width=width)


def _record(options: Options, made: "Enlargement", summary: Summary, grid: hc.Grid) -> SavedResult:
    """What is saved is the first frame's part: its brightness, and any colours as fields."""
    planes = made.image.reshape(grid.size, -1).T
    alignment = made.alignment
    saved = record(
        "superres",
        options,
        made.result,
        summary,
        grid=grid,
        labels=_LABELS,
        fields=dict(zip(["red", "green", "blue"], planes, strict=True)) if len(planes) > 1 else {},
        extras={"motion": alignment.motion[alignment.kept]},
    )
    return attrs.evolve(saved, solution=planes.mean(axis=0))
