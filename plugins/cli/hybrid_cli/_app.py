"""The commands. Only the one that is asked for is imported, so that ``hybrid --help`` is quick."""

import importlib
import sys
from collections.abc import Sequence

import typer

# The name of each command, its module and function, and its line in the help.
_COMMANDS = {
    "demo": ("_demo", "demo", "Solve a simulated problem, and leave a picture."),
    "tomography": ("_tomography", "tomography", "Image velocity from travel times."),
    "superres": ("_superres", "superres", "Make one sharper image from several frames."),
    "krige": ("_krige", "krige", "Predict a field from point readings, with error bars."),
    "solve": ("_matrix_problem", "solve_matrix", "Solve with your own matrix and data."),
    "show": ("_inspect", "show", "Summarise, plot or export a saved result."),
    "plugins": ("_inspect", "plugins", "List the installed components."),
}


def main(arguments: Sequence[object] | None = None) -> int:
    """Run the hybrid command, and return its exit status.

    Parameters
    ----------
    arguments : sequence, optional
        What would follow ``hybrid`` in a shell. The default is this process's own.

    Returns
    -------
    int
        0 if there is an answer, 1 for input that cannot be used, 2 for a mistake in the options
        and 130 after Ctrl-C.
    """
    words = sys.argv[1:] if arguments is None else [str(argument) for argument in arguments]
    chosen = next((word for word in words if not word.startswith("-")), None)

    def run() -> int:
        try:
            _app(chosen)(words, prog_name="hybrid")
        except SystemExit as end:
            return end.code if isinstance(end.code, int) else int(end.code is not None)
        return 0

    try:
        if chosen not in _COMMANDS:
            return run()
        from ._parallel import one_voice
        from ._terminal import with_plain_messages

        with one_voice("--mpi" in words):
            return with_plain_messages(run)
    except KeyboardInterrupt:
        return 130


def _app(chosen: str | None) -> typer.Typer:
    app = typer.Typer(
        help="Solve large Bayesian inverse problems, with nothing to tune.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for name, (module, function, line) in _COMMANDS.items():
        if name == chosen:
            app.command(name)(getattr(importlib.import_module(f".{module}", __package__), function))
        else:
            app.command(name, help=line)(lambda: None)
    return app
