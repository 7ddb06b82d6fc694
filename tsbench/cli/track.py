"""`tsbench track`."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tsbench.cli.experiments import ChoiceFlags, experiment_of
from tsbench.cli.flags import ClusterFlags, Json, Out, ReadFlags, flag, switch, with_flag_groups
from tsbench.cli.printing import (
    plain,
    print_frame,
    print_json,
    print_leaderboard,
    print_verdict,
    records,
    say,
)
from tsbench.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_ROW_RULES = ("refuse", "common", "pairwise")
_Missing = Annotated[
    list[str] | None,
    flag("HOW", "Rows that entrants lack: common or pairwise. The data's: gap or zero."),
]


@dataclass(frozen=True)
class _ReadFlags(ReadFlags):
    """Here `--missing` has two meanings, which its values tell apart."""

    missing: _Missing = None  # type: ignore[assignment]


@with_flag_groups
def command(
    file: Annotated[
        str, typer.Argument(help="An experiment file (.py), or a data file or folder.")
    ],
    forecasts: Annotated[
        list[str] | None,
        typer.Argument(help="Files of forecasts, or a hub's folder.  [default: what was issued]"),
    ] = None,
    *,
    issued: Annotated[bool, switch("--issued", "Set what was issued beside the files.")] = False,
    baseline: Annotated[str | None, flag("NAME", "A model, or a file without its ending.")] = None,
    fail_if_worse: Annotated[
        float | None,
        flag("PERCENT", "Exit with 3 if the newest error is this far above the usual."),
    ] = None,
    fail_if_bias: Annotated[
        float | None, flag("PERCENT", "Exit with 3 if the newest bias is beyond this.")
    ] = None,
    report: Annotated[
        Path | None, flag("PATH", "The report.  [default: reports/<name>-tracked.html]")
    ] = None,
    no_report: Annotated[bool, switch("--no-report", "Write no report.")] = False,
    out: Out = "results",
    fresh: Annotated[bool, switch("--fresh", "Fit again, reusing nothing.")] = False,
    json: Json = False,
    cluster: ClusterFlags,
    choices: ChoiceFlags,
    reading: _ReadFlags,
) -> None:
    """Score forecasts that were really issued, beside models fitted at the same cutoffs.

    The options from --period on are for data files.
    """
    where = cluster.options()
    from tsbench.api.track import TrackRequest, track_with_notes
    from tsbench.evaluation.tracking.tables import track_record
    from tsbench.results import folder_of
    from tsbench.store.catalog import file_name

    if report is not None and no_report:
        raise InputError("--report cannot go with --no-report")
    rule = next((it for it in reading.missing or () if it in _ROW_RULES), "common")
    of_the_data = next((it for it in reading.missing or () if it not in _ROW_RULES), None)
    flags = replace(ReadFlags(**asdict(reading)), missing=of_the_data)
    experiment = experiment_of(file, flags, choices, None, has_own_origins=True)
    request = TrackRequest(
        forecasts or None,
        baseline,
        rule,
        fail_if_worse,
        fail_if_bias,
        adds_issued=issued,
        may_choose_metric=not file.lower().endswith(".py") and choices.metric is None,
    )
    tracked, notes = track_with_notes(experiment, request, where, out, fresh=fresh, progress=True)
    said = {caution.text for caution in tracked.verdict().cautions}
    for note in notes:
        if json or note not in said:
            say(note)
    tables = track_record(folder_of(tracked))
    if not json:
        print_leaderboard(tracked)
        _print_record(tables)
        print_verdict(tracked)
    name = file_name(tracked.manifest["experiment"]["name"])
    page = None if no_report else tracked.report(report or Path("reports", f"{name}-tracked.html"))
    if json:
        print_json(
            {
                "report": page and str(page),
                "leaderboard": records(tracked.leaderboard()),
                "record": {by: records(table) for by, table in tables.items()},
                "verdict": tracked.verdict().as_dict(),
                "alerts": [
                    asdict(replace(it, percent=min(it.percent, 1e9))) for it in tracked.alerts
                ],
            }
        )
    elif page:
        print(plain(f"Report:  {page}"))
    for alert in tracked.alerts:
        say(f"Alert: {alert}")
    if tracked.alerts:
        raise typer.Exit(3)


def _print_record(tables: "dict[str, pd.DataFrame]") -> None:
    """A hub's many entrants would fill screens, and the report has them."""
    for by in ("step", "time", "series"):
        if by in tables and tables[by]["model"].nunique() <= 2:
            print("The worst series" if by == "series" else f"By {by}")
            print_frame(tables[by].dropna(axis="columns", how="all"))
