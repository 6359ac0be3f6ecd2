"""What the commands that make a picture share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import attrs
from numpy.typing import DTypeLike

import hybrid_core as hc
from hybrid_io import Frames, write_image
from hybrid_superres import Deblurred, Enlargement, Light

from .._options import Options, option
from .._report import record, report
from .._summary import Summary

_LABELS = {"quantity": "intensity", "data": "intensity", "cmap": "gray"}
_AXES = {"axis0": "y", "axis1": "x", "orientation": "image"}
_STACK_AXES = {"axis0": "z", "axis1": "y", "axis2": "x"}

Gamma = Annotated[
    str | None,
    option("srgb|POWER", "How values stand for light; 1 if they are proportional to it."),
]


def read_gamma(text: str | None, frames: Frames) -> Any:
    """Return ``--gamma``, or else what the files declare."""
    try:
        return frames.gamma if text is None else "srgb" if text.lower() == "srgb" else float(text)
    except ValueError:
        raise hc.InputError(f"--gamma is {text!r}. Give srgb, or a power such as 2.2.") from None


def add_light(summary: Summary, light: Light, given: str | None, frames: Frames) -> None:
    """Say how the values were taken."""
    found = "assumed" if light.gamma == 1 else "from the data"
    source = "given" if given else "declared" if frames.gamma else found
    parts = [f"gamma {light.gamma if light.gamma == 'srgb' else f'{light.gamma:g}'} ({source})"]
    if light.offset is not None:
        parts.append(f"counts of photons above {light.offset:.4g}")
    parts += [f"{light.missing:,} missing pixels left out"] * bool(light.missing)
    parts += [f"{light.clipped:,} clipped pixels"] * bool(light.clipped)
    summary.add("Light", "; ".join(parts), light=attrs.asdict(light))


def crop_box(text: str | None) -> tuple[int, ...] | None:
    """Read ``--crop``."""
    return None if text is None else whole_numbers(text, "--crop", "LEFT,TOP,WIDTH,HEIGHT")


def whole_numbers(text: str, flag: str, form: str) -> tuple[int, ...]:
    """Read as many whole numbers as `form` names."""
    pieces = [piece.strip() for piece in text.split(",")]
    if len(pieces) != len(form.split(",")) or not all(map(str.isdecimal, pieces)):
        raise hc.InputError(f"{flag} is {text!r}. Give {form} in whole pixels, counted from 0.")
    return tuple(map(int, pieces))


def report_picture(
    command: str,
    options: Options,
    summary: Summary,
    made: Enlargement | Deblurred,
    grid: hc.Grid,
    labels: Mapping[str, str],
    image: Path | None,
    dtype: DTypeLike,
    extras: Mapping[str, hc.Array],
) -> None:
    """Add the solve to the `summary`, write the `image` and the other files, and print."""
    result = made.result
    summary.add_solve(options, result, "levels")
    # Any noise that the solve was given came from the data, so it is not called "stated".
    lines = {"Noise": f"{result.noise_level:.3g} levels estimated"}
    lines["Rounds"] = f"{result.rounds}; edges {'kept' if made.keeps_edges else 'not kept'}"
    summary.values["keeps_edges"] = made.keeps_edges
    if result.weights is not None:
        share = result.weighted_down.size / result.weights.size
        share = made.weighted_down if isinstance(made, Enlargement) else share
        lines["Weights"] = f"{share:.2%} of the pixels weighted down"
        summary.values["weighted_down_share"] = share
        summary.values.pop("weighted_down", None)  # there may be millions
    summary.lines = [(key, lines.get(key, text)) for key, text in summary.lines]
    if image:
        write_image(image, made.image, dtype)
    planes = made.image.reshape(grid.size, -1).T
    colours = dict(zip(["red", "green", "blue"], planes, strict=True)) if len(planes) > 1 else {}
    labels = {**_LABELS, **(_AXES if grid.ndim == 2 else _STACK_AXES), **labels}
    saved = record(command, options, result, summary, labels=labels, fields=colours)
    saved = attrs.evolve(saved, solution=planes.mean(axis=0), grid=grid, extras=dict(extras))
    report(options, saved, wrote=[image])
