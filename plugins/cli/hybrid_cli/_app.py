"""The commands, and the one place where errors and warnings become plain messages."""

from collections.abc import Sequence

import typer

import hybrid_core as hc

from ._demo import demo
from ._inspect import plugins, show
from ._krige import krige
from ._matrix_problem import solve_matrix
from ._superres import superres
from ._terminal import fresh_terminal, say
from ._tomography import tomography

app = typer.Typer(
    help="Solve large Bayesian inverse problems, with nothing to tune.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (demo, tomography, superres, krige, solve_matrix, show, plugins):
    app.command(command.__name__.partition("_")[0])(command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the hybrid command, and return its exit status.

    Parameters
    ----------
    arguments : sequence of str, optional
        What would follow ``hybrid`` in a shell. The default is this process's own.

    Returns
    -------
    int
        0 if there is an answer, 1 for input that cannot be used, 2 for a mistake in the options
        and 130 after Ctrl-C.
    """
    with fresh_terminal() as terminal:
        try:
            app(None if arguments is None else [str(a) for a in arguments], prog_name="hybrid")
        except SystemExit as end:
            if end.code:
                return end.code if isinstance(end.code, int) else 1
        except hc.InputError as error:
            return _fail(str(error))
        except OSError as error:
            return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        except MemoryError:
            return _fail("The memory ran out. Use fewer cells or fewer data.")
        return 130 if terminal.interrupted else 0


def _fail(message: str) -> int:
    say(f"Error: {message}")
    return 1
