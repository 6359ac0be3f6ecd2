"""hybrid deblur: undo a known blur of one picture."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

import hybrid_core as hc
import hybrid_superres
from hybrid_io import ArraySource, check_outputs, read_frames, read_point_spread

from ..._options import Options, option, solving
from ..._progress import Progress
from ..._summary import Summary
from .._limits import check_cells
from .._pictures import Gamma, add_light, crop_box, read_gamma, report_picture, whole_numbers

_SHAPES = {"gaussian": "gaussian:SIGMA", "disc": "disc:RADIUS", "streak": "streak:LENGTH[,ANGLE]"}


@solving
def deblur(
    options: Options,
    picture: Annotated[
        Path, Argument(metavar="PICTURE", help="A PNG, JPEG or TIFF file, or a stack.")
    ],
    psf: Annotated[
        str, option("FILE|SHAPE", f"A picture, an array, or {', '.join(_SHAPES.values())}.")
    ],
    image: Annotated[Path | None, option("OUT.png", "Write the image: PNG, TIFF or JPEG.")] = None,
    centre: Annotated[
        str | None,
        Option(
            "--centre",
            "--center",
            metavar="[PLANE,]ROW,COLUMN",
            help="The centre of --psf, counted from 0.  [default: its middle]",
        ),
    ] = None,
    refine_psf: Annotated[
        bool, Option("--refine-psf", help="Fit the size, the angle and the ground of --psf.")
    ] = False,
    gamma: Gamma = None,
    counts: Annotated[bool, Option(help="Look for the noise of counted photons.")] = True,
    crop: Annotated[str | None, option("LEFT,TOP,WIDTH,HEIGHT", "The part to keep.")] = None,
    edges: Annotated[bool, Option(help="Keep edges sharp.")] = True,
    negative: Annotated[bool, Option("--negative", help="Let the image fall below 0.")] = False,
) -> None:
    """Undo the blur of one picture, given its point spread function.

    The scene is taken to go on beyond the border. The image has the size, the channels and the bit
    depth of the picture. Lengths are in pixels.
    """
    check_outputs(images=[image])
    weights, read = _point_spread(psf), read_frames(picture, crop=crop_box(crop))
    dtype, (*shape, channels), stack = read.pixels.dtype, read.pixels.shape, np.ndim(weights) == 3
    form = "PLANE," * stack + "ROW,COLUMN"
    middle = None if centre is None else whole_numbers(centre, "--centre", form)
    if stack != (shape[0] > 1):
        raise hc.InputError(
            f"{picture} is one picture, but --psf is a stack. Give one plane of it."
            if stack
            else f"{picture} holds {shape[0]} pictures. Give one, or a stack as --psf, or use "
            "hybrid superres."
        )
    if stack and image and not _is_tiff(image):
        raise hc.InputError(f"{image} cannot hold a stack. End its name in .tif.")
    options.check_paths(reads=[*read.files, ArraySource.parse(psf).path], writes=[image])
    check_outputs(images=[image], image_dtype=dtype)
    check_cells(math.prod(shape) * channels, "Use --crop.")
    grid, kernel = hc.Grid(shape if stack else shape[1:]), options.make_kernel(1.0, 1.0)
    options.make_solver(kernel=kernel, grid=grid)  # fails now, not after the work

    with Progress("Deblurring") as progress:
        made = hybrid_superres.deblur(
            np.asarray(read) if stack else np.asarray(read)[0],
            weights,
            centre=middle,
            refine_psf=refine_psf,
            gamma=read_gamma(gamma, read),
            counts=counts,
            edges=edges,
            negative=negative,
            kernel=options.make_kernel,
            covariance=lambda kernel, grid: options.make_prior(kernel, grid=grid),
            solver=lambda grid: options.make_solver(kernel=kernel, grid=grid),
            callback=progress.step,
        )

    summary, sides = Summary(), list(made.forward.psf.shape)
    text = read.description if stack else read.description.partition(" of ")[2]
    text += "; write the answer with --image" * (not image)
    facts = {"channels": channels, "bit_depth": 8 * dtype.itemsize, "edges": edges}
    summary.add("Picture", text, shape=list(grid.shape), **facts)
    used = f"{made.psf_name or psf} (refined)" if refine_psf else psf
    text = f"{used}, {' x '.join(map(str, sides[::-1]))} pixels"
    summary.add("Blur", text, psf=psf, psf_shape=sides, psf_name=made.psf_name)
    add_light(summary, made.light, gamma, read)
    summary.add_prior(options, made.kernel, unit="pixels", chosen=not options.fixes_lambda)
    if image and made.light.offset is not None:
        dtype = _holding(made.image.max(), dtype, image)
    labels, extras = {"title": "Deblurred", "axis_unit": "pixels"}, {"psf": made.forward.psf}
    report_picture("deblur", options, summary, made, grid, labels, image, dtype, extras)


def _is_tiff(path: Path) -> bool:
    return path.suffix.lower() in (".tif", ".tiff")


def _holding(peak: float, dtype: np.dtype, image: Path) -> np.dtype:
    """The type to write counts in. Gathered into a point, they may pass the picture's range."""
    if dtype.kind == "f" or peak <= np.iinfo(dtype).max:
        return dtype
    outcome = "holds floating-point values" if _is_tiff(image) else "is clipped. Write a TIFF"
    text = f"The counts reach {peak:,.0f}, beyond the picture's range, so {image} {outcome}."
    hc.Notice(hc.DataWarning(text)).issue()
    return np.dtype(np.float32) if _is_tiff(image) else dtype


def _point_spread(text: str) -> hc.Array | str:
    """The array in a file, or the name of a shape as it is."""
    if (
        text.lower().replace("disk", "disc").partition(":")[0] in _SHAPES
        and not Path(text).is_file()
    ):
        return text
    if not ArraySource.parse(text).path.exists():
        shapes = ", ".join(_SHAPES.values())
        raise hc.InputError(f"There is no file {text}. Give --psf a file, or one of {shapes}.")
    return read_point_spread(text)
