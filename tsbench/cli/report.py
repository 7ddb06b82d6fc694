"""`tsbench report`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from tsbench.cli.flags import Json, flag, steps_of, with_flag_groups
from tsbench.cli.printing import print_frame, print_json, records
from tsbench.errors import InputError


@dataclass(frozen=True)
class SelectFlags:
    """The arguments of `Run.select`."""

    steps: Annotated[str | None, flag("LIST", "Only these steps: 1,6-12, or a static column.")] = (
        None
    )
    start: Annotated[str | None, flag("TIME", "Only the actuals from this time on.")] = None
    end: Annotated[str | None, flag("TIME", "Only the actuals up to this time.")] = None
    exclude: Annotated[
        list[str] | None, flag("SPAN", "Without these actuals: 2020, or 2020-03..2020-12.")
    ] = None
    only_series: Annotated[list[str] | None, flag("ID", "Only these series.")] = None
    models: Annotated[list[str] | None, flag("NAME", "Only these models; one for each flag.")] = (
        None
    )
    baseline: Annotated[str | None, flag("NAME", "Another baseline.")] = None
    metric: Annotated[str | None, flag("NAME", "Rank by another metric.")] = None

    def given(self) -> dict[str, Any]:
        """Return the flags that were given, as arguments of `select`."""
        spans = [text.split("..") for text in self.exclude or ()]
        if any(len(span) > 2 for span in spans):
            raise InputError("--exclude is a time, or two with .. between them")
        given = vars(self) | {
            "steps": steps_of(self.steps),
            "exclude": [(span[0] or None, span[-1] or None) for span in spans],
            "series": self.only_series,
        }
        return {name: it for name, it in given.items() if it and name != "only_series"}


@with_flag_groups
def command(
    run: Annotated[
        str, typer.Argument(help="A run's folder, or an experiment's for its latest run.")
    ],
    *,
    report: Annotated[
        Path | None,
        flag(
            "PATH", "Where to write it.  [default: reports/<name>.html, or <name>-selection.html]"
        ),
    ] = None,
    series: Annotated[
        list[str] | None, flag("ID", "Also show this series in full. May be repeated.")
    ] = None,
    selection: SelectFlags,
    by: Annotated[
        list[str] | None,
        flag("COLUMN", "Print the leaderboard by step, cutoff or a static column."),
    ] = None,
    json: Json = False,
) -> None:
    """Render the report of a stored run, or of a selection of it."""
    from tsbench.results import load
    from tsbench.store.catalog import file_name

    stored = load(run)
    name = file_name(stored.manifest["experiment"]["name"])
    if chosen := selection.given():
        stored, name = stored.select(**chosen), f"{name}-selection"
    board = stored.leaderboard(by=by or None)
    page = stored.report(report or Path("reports", f"{name}.html"), series=series or ())
    if json:
        verdict = stored.verdict().as_dict()
        print_json({"report": str(page), "leaderboard": records(board), "verdict": verdict})
        return
    if by:
        shown = ["scheme", *by, "rank", "model", board["ranked_by"].iloc[0], "bias_pct", "failed"]
        print_frame(board[list(dict.fromkeys(shown))])
    print(page)
