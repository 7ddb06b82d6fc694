"""`tsbench run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tsbench.cli.experiments import ChoiceFlags, experiment_of, say_outcome
from tsbench.cli.flags import (
    ClusterFlags,
    Json,
    Out,
    ReadFlags,
    flag,
    switch,
    with_flag_groups,
)
from tsbench.cli.loading import importing
from tsbench.cli.printing import plain, print_json, print_leaderboard, print_verdict, records
from tsbench.errors import InputError, RunError

if TYPE_CHECKING:
    from tsbench.runner.scheduler.context import RunCounts


@with_flag_groups
def command(
    file: Annotated[
        str, typer.Argument(help="An experiment file (.py), or a data file or folder.")
    ],
    *,
    out: Out = "results",
    report: Annotated[
        Path | None, flag("PATH", "The report.  [default: reports/<name>.html]")
    ] = None,
    no_report: Annotated[bool, switch("--no-report", "Write no report.")] = False,
    fresh: Annotated[bool, switch("--fresh", "Fit everything again, reusing nothing.")] = False,
    dry_run: Annotated[
        bool, switch("--dry-run", "Only count the work, and what is stored.")
    ] = False,
    json: Json = False,
    cluster: ClusterFlags,
    horizon: Annotated[int | None, flag("N", "Steps ahead.  [default: from the frequency]")] = None,
    choices: ChoiceFlags,
    write_experiment: Annotated[
        Path | None, flag("FILE", "Write a data file's experiment to edit, and stop.")
    ] = None,
    reading: ReadFlags,
) -> None:
    """Backtest an experiment, or a data file with a default one.

    The options from --horizon on are for data files.
    """
    if report is not None and (no_report or report.is_dir()):
        raise InputError("--report takes a file's path, and cannot go with --no-report")
    where = cluster.options()
    with importing():
        from tsbench.results import Run
        from tsbench.runner.manifest import name_of
        from tsbench.runner.progress import Progress
        from tsbench.runner.run import dry_run as count_fits
        from tsbench.runner.run import execute
        from tsbench.store.catalog import file_name

    experiment = experiment_of(file, reading, choices, horizon, write_experiment)
    if write_experiment is not None:
        print(write_experiment)
        return
    if dry_run:
        _print_plan(count_fits(experiment, where, out, fresh=fresh), json)
        return
    folder = execute(experiment, where, out, fresh=fresh, progress=True)

    say_outcome(folder)
    run = Run(folder)
    if not json:
        with Progress(True, "testing the differences"):
            run.verdict()
        print_leaderboard(run)
        print_verdict(run)
        print(plain(f"Results: {_short(run.path)}"))
    page = None
    if not no_report:
        with Progress(True, "writing the report"):
            page = run.report(report or Path("reports", f"{file_name(name_of(experiment))}.html"))
    if json:
        summary: dict[str, object] = {
            "run": run.path,
            "report": page and str(page),
            "counts": folder.manifest.counts,
        }
        summary |= {"leaderboard": records(run.leaderboard()), "verdict": run.verdict().as_dict()}
        print_json(summary)
    elif page:
        print(plain(f"Report:  {page}"))
    if not folder.manifest.counts["ok"]:
        raise RunError("no fit succeeded")


def _short(path: str) -> str:
    return path.removeprefix(f"{Path.cwd().as_posix()}/")


def _print_plan(tally: "RunCounts", as_json: bool) -> None:
    stored = tally.counts["reused"]
    plan = {
        "series": tally.series,
        "folds": tally.folds,
        "fits": tally.possible_fits,
        "stored": stored,
        "to_fit": tally.possible_fits - stored,
    }
    if as_json:
        print_json(plan)
    else:
        print(
            "{series:,} series, {folds:,} folds, {fits:,} fits: "
            "{stored:,} already stored, {to_fit:,} to fit".format(**plan)
        )
