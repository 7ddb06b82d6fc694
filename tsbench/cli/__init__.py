"""The `tsbench` command: one command a file, each of which parses and prints, nothing more.

A command imports what it needs inside its function, so that `--help` loads nothing heavy.
"""

import importlib
import sys
from typing import Annotated

import typer

from tsbench.cli.printing import say
from tsbench.errors import FitError, InputError, RunError
from tsbench.version import __version__

COMMANDS: tuple[str, ...] = (
    "run",
    "report",
    "identify",
    "forecast",
    "track",
    "score",
    "compare",
    "runs",
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    _module = importlib.import_module(f"tsbench.cli.{_name}")
    app.command(_name, cls=getattr(_module, "Parser", None))(_module.command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"tsbench {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Backtest forecasting models, and report which to trust."""


def main() -> None:
    try:
        app(prog_name="tsbench")
    except (InputError, FitError, RunError, OSError) as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, ValueError) else 1)
