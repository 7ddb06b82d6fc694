"""`tsbench score`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tsbench.cli.flags import Json, flag, switch
from tsbench.cli.printing import (
    plain,
    print_json,
    print_leaderboard,
    print_table,
    print_verdict,
    records,
    say,
)
from tsbench.errors import InputError

if TYPE_CHECKING:
    from tsbench.results import Run


def command(
    run: Annotated[
        str, typer.Argument(help="A run's folder, or an experiment's for its latest run.")
    ],
    submissions: Annotated[
        list[str], typer.Argument(help="Files of forecasts, or a hub's folder.")
    ],
    scheme: Annotated[
        str | None, flag("NAME", "Whose folds they forecast.  [default: all that they cover]")
    ] = None,
    missing: Annotated[
        str, flag("HOW", "If some lack rows: refuse, common or pairwise.  [default: refuse]")
    ] = "refuse",
    report: Annotated[
        Path | None, flag("PATH", "The report.  [default: reports/<name>-scored.html]")
    ] = None,
    no_report: Annotated[bool, switch("--no-report", "Write no report.")] = False,
    series: Annotated[list[str] | None, flag("ID", "Also show this series in full.")] = None,
    experiment: Annotated[
        Path | None, flag("FILE", "The experiment's file, if it has losses of its own.")
    ] = None,
    json: Json = False,
) -> None:
    """Rank outside forecasts beside a run's models. The run stays as it is.

    A file has the columns unique_id, cutoff, ds and yhat, or is the output of statsforecast's
    cross_validation, or has M4's row per series.
    """
    from tsbench.api.score import score_with_notes
    from tsbench.evaluation.submissions.entering import Rules
    from tsbench.store.catalog import file_name

    if report is not None and no_report:
        raise InputError("--report cannot go with --no-report")
    losses = None
    if experiment is not None:
        from tsbench.experiment_file import load_experiment

        losses = load_experiment(experiment).metrics
    scored, notes = score_with_notes(run, submissions, Rules(missing, scheme), losses)
    for note in notes:
        say(note)
    if not json:
        print_leaderboard(scored)
        _print_significance(scored)
        print_verdict(scored)
    name = file_name(scored.manifest["experiment"]["name"])
    target = report or Path("reports", f"{name}-scored.html")
    page = None if no_report else scored.report(target, series=series or ())
    if json:
        print_json(
            {
                "run": scored.path,
                "report": page and str(page),
                "leaderboard": records(scored.leaderboard()),
                "significance": records(scored.significance()),
                "diebold_mariano": records(scored.diebold_mariano()),
                "verdict": scored.verdict().as_dict(),
            }
        )
    elif page:
        print(plain(f"Report:  {page}"))


def _print_significance(run: "Run") -> None:
    from tsbench.wording.formats import fixed, p_value

    experiment = run.manifest["experiment"]
    is_difference = experiment["metric"] in ("qlike", *experiment["signed"])
    decimals, unit = (3, "") if is_difference else (1, "%")
    for scheme, tests in run.significance().groupby("scheme", sort=False):
        sample = f"{tests['n'].iloc[0]:,} {tests['unit'].iloc[0]}"
        if tests["in_confidence_set"].isna().all():
            print(plain(f"{scheme}: too few series or origins to test the differences.\n"))
            continue
        print(plain(f"{scheme}: significance, on {sample}"))
        rows = [
            [
                row.model,
                fixed(row.gain, decimals, unit),
                " to ".join(fixed(it, decimals, unit) for it in (row.gain_lo, row.gain_hi)),
                p_value(row.p_value),
                "yes" if row.in_confidence_set else "no",
            ]
            for row in tests.itertuples()
        ]
        print_table(["model", "gain", "95% interval", "p-value", "may be best"], rows)
        print()
