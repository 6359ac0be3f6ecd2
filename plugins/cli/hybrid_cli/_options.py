"""The options that every solving command shares."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import attrs
from typer import Option

import hybrid_core as hc
from hybrid_io import check_outputs

from ._components import build, parameters, parse
from ._progress import Progress

_FIGURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
SPEC = "NAME[:KEY=VALUE,...]"


def option(metavar: str, help: str) -> Any:
    """Describe an option that takes a value."""
    return Option(metavar=metavar, help=help)


At = Annotated[Path | None, option("FILE", "A table of places at which to predict.")]
Predictions = Annotated[Path | None, option("OUT.csv", "Write the rows of --at, with predictions.")]
Columns = Annotated[
    str | None, option("NAME,...", "Name the table's columns in order; - skips one.")
]
Plot = Annotated[Path | None, option("FIGURE.png", "Draw the answer: PNG, PDF, SVG and others.")]
Export = Annotated[
    list[Path] | None,
    option("MODEL.csv|.vtk|.tif|.nc", "Write the model cell by cell. May be repeated."),
]
Json = Annotated[bool, Option("--json", help="Print the summary as JSON.")]


@attrs.frozen(kw_only=True)
class Options:
    """The options that every solving command shares, as typed. `solving` supplies them.

    Each attribute is named after its option. None leaves the choice to the command.
    """

    nu: Annotated[float | None, option("NUMBER", "The Matern prior's smoothness, up to inf.")] = (
        None
    )
    length: Annotated[
        str | None, option("L[,L,...]", "The prior's correlation length, or one for each axis.")
    ] = None
    kernel: Annotated[str | None, option(SPEC, "The prior's kernel.  [default: matern]")] = None
    covariance: Annotated[
        str | None, option(SPEC, "How the prior is multiplied, or none for Q = I.")
    ] = None
    rule: Annotated[
        str | None, option("NAME|NUMBER", "How lambda is chosen, or its value.  [default: auto]")
    ] = None
    refine: Annotated[
        list[str] | None,
        option(SPEC, "A refinement: edges, sparse, robust or counts. May be repeated."),
    ] = None
    projection: Annotated[str, option("NAME", "The small problem.")] = "lsqr"
    stop: Annotated[str, option("NAME", "When to stop, or none.")] = "auto"
    bidiagonalizer: Annotated[str, option("NAME", "What builds the subspace.")] = "auto"
    max_iterations: Annotated[int | None, option("N", "The step limit.  [default: 2000]")] = None
    max_rounds: Annotated[int | None, option("N", "The limit on rounds of solves.")] = None
    memory_limit: Annotated[
        str | None, option("SIZE", "Memory for the basis, such as 12G or 500M.")
    ] = None
    threads: Annotated[int | None, option("N", "Threads.  [default: the usable cores]")] = None
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="RESULT.npz", help="Save the result.")
    ] = None
    plot: Plot = None
    export: Export = None
    json: Json = False

    def check_paths(
        self, reads: Iterable[Path | None] = (), writes: Iterable[Path | None] = ()
    ) -> None:
        """Check, before any work, the shared output files and the command's own `writes`.

        Each must be writable, and none may be another or one of `reads`. None is passed over.
        """
        if self.plot is not None and self.plot.suffix.lower() not in _FIGURES:
            raise hc.InputError(
                f"The format of {self.plot} is not known. End its name in one of "
                f"{', '.join(_FIGURES)}."
            )
        check_outputs(self.output, *writes, self.plot, inputs=reads, exports=self.export or ())

    def settings(self) -> dict[str, Any]:
        """The options that bear on the answer, to be saved with it."""
        outputs = ("output", "plot", "export", "json")
        return {key: value for key, value in attrs.asdict(self).items() if key not in outputs}

    @property
    def lengths(self) -> float | tuple[float, ...] | None:
        """``--length`` as numbers, or None if it was not given."""
        if self.length is None:
            return None
        values = numbers(self.length, "--length")
        return values[0] if len(values) == 1 else values

    @property
    def fixes_lambda(self) -> bool:
        """Whether ``--rule`` is a number, which means nothing under a prior chosen later."""
        try:
            float(self.rule or "")
        except ValueError:
            return False
        return True

    def make_kernel(self, nu: float, length: float | tuple[float, ...]) -> hc.Kernel:
        """Build ``--kernel``. `nu` and `length` are the command's defaults, which options beat."""
        spec = self.kernel or "matern"
        name, settings = parse(spec)
        given = {k: v for k, v in [("nu", self.nu), ("length", self.lengths)] if v is not None}
        for key in given:
            if key not in parameters(hc.Kernel, spec):
                raise hc.InputError(f"The kernel {name} has no {key}. Leave out --{key}.")
            if key in settings:
                raise hc.InputError(f"--{key} and --kernel both set {key}. Give it once.")
        return build(hc.Kernel, spec, "--kernel", **{"nu": nu, "length": length, **given})

    def uses_kernel(self, default: str = "fft") -> bool:
        """Whether ``--covariance``, or else `default`, is built from a kernel."""
        spec = self.covariance or default
        return spec != "none" and "kernel" in parameters(hc.Covariance, spec)

    def make_prior(
        self,
        kernel: hc.Kernel | None,
        *,
        grid: hc.Grid | hc.Mesh | None = None,
        points: hc.Array | None = None,
        default: str = "fft",
    ) -> hc.Covariance | None:
        """Build ``--covariance``, or else `default`, from what it takes of these. None is Q = I."""
        spec = self.covariance or default
        if not self.uses_kernel(default) and (self.kernel or self.length or self.nu is not None):
            raise hc.InputError(
                f"The covariance {spec} takes no kernel, so --kernel, --nu and --length would "
                "have no effect. Leave them out."
            )
        if spec == "none":
            return None
        with Progress("Building the prior"):
            return build(
                hc.Covariance, spec, "--covariance", kernel=kernel, grid=grid, points=points
            )

    def make_solver(self, rule: str | float = "auto", **offered: Any) -> hc.HybridSolver:
        """Build the solver. `rule` is the command's default.

        `offered` may hold ``kernel``, ``grid`` and ``points``, for components that take them.
        """
        offered = {"kernel": None, "grid": None, "points": None} | offered
        chosen: Any = rule if self.rule is None else self.rule
        try:
            chosen = float(chosen)
        except ValueError:
            chosen = build(hc.ParameterRule, chosen, "--rule", **offered)
        basis = self.bidiagonalizer
        if self.memory_limit is not None:
            basis += f"{',' if ':' in basis else ':'}memory_limit={_bytes(self.memory_limit)}"
        stops = self.stop.lower() != "none"
        return hc.HybridSolver(
            rule=chosen,
            projection=build(hc.ProjectedSolver, self.projection, "--projection", **offered),
            stop=build(hc.StoppingRule, self.stop, "--stop", **offered) if stops else None,
            max_iterations=self.max_iterations,
            bidiagonalizer=build(hc.Bidiagonalizer, basis, "--bidiagonalizer", **offered),
            refine=[build(hc.Refinement, x, "--refine", **offered) for x in self.refine or ()],
            max_rounds=self.max_rounds,
        )


def solving(command: Callable[..., None]) -> Callable[..., None]:
    """Give `command` the shared options, which it receives as `Options` in its first parameter."""
    own = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
    shared = list(inspect.signature(Options).parameters.values())

    @functools.wraps(command)
    def run(**values: Any) -> None:
        options = Options(**{p.name: values.pop(p.name) for p in shared})
        if options.threads is None:
            return command(options, **values)
        hc.set_threads(options.threads)
        try:
            return command(options, **values)
        finally:
            hc.set_threads(None)

    run.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in [*own, *shared]}
    return run


def numbers(text: str, flag: str) -> tuple[float, ...]:
    """Read the positive numbers, separated by commas, that `flag` was given."""
    try:
        values = [float(piece) for piece in re.split("[,x]", text)]
    except ValueError:
        raise hc.InputError(f"{flag} is {text!r}. Give numbers, with commas between.") from None
    return tuple(hc.as_positive(value, flag) for value in values)


def limits(
    text: str | None, flag: str = "--bounds", wanted: str = "LOW,HIGH; either may be empty"
) -> Any:
    """Read the numbers that `flag` was given. One that is empty is None."""
    try:
        return None if text is None else [float(x) if x.strip() else None for x in text.split(",")]
    except ValueError:
        raise hc.InputError(f"{flag} is {text!r}. Give {wanted}.") from None


def _bytes(text: str) -> float:
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([KMGT])(?:i?B)?", text.strip(), re.IGNORECASE)
    if not match:
        raise hc.InputError(f"--memory-limit is {text!r}. Give a size such as 500M or 12G.")
    return float(match[1]) * 1024 ** (1 + "KMGT".index(match[2].upper()))
