"""`tsbench report`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    run: Annotated[
        str, typer.Argument(help="A run's folder, or an experiment's for its latest run.")
    ],
    report: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Where to write it.  [default: reports/<name>.html]"),
    ] = None,
    series: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Also show this series in full. May be repeated."),
    ] = None,
) -> None:
    """Render the report of a stored run."""
    from tsbench.results import load
    from tsbench.store.catalog import file_name

    stored = load(run)
    name = file_name(stored.manifest["experiment"]["name"])
    print(stored.report(report or Path("reports", f"{name}.html"), series=series or ()))
