"""`tsbench forecast`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from tsbench.cli.experiments import ChoiceFlags, experiment_of, say_outcome
from tsbench.cli.flags import (
    ClusterFlags,
    Json,
    Out,
    ReadFlags,
    flag,
    steps_of,
    switch,
    with_flag_groups,
)
from tsbench.cli.printing import plain, print_json, print_leaderboard, records, say
from tsbench.errors import InputError

if TYPE_CHECKING:
    from tsbench.evaluation.per_series import Trial


class Parser(TyperCommand):
    """Lets `--report` go without its path, which typer has no way to declare."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        filled = [
            "--report=" if word == "--report" and after.startswith("-") else word
            for word, after in zip(args, [*args[1:], "-"], strict=False)
        ]
        return super().parse_args(ctx, filled)


@with_flag_groups
def command(
    file: Annotated[
        str, typer.Argument(help="An experiment file (.py), or a data file or folder.")
    ],
    *,
    to: Annotated[
        str | None, flag("PATH", "A .csv or .parquet file.  [default: forecasts/<name>.csv]")
    ] = None,
    m4: Annotated[bool, switch("--m4", "Write M4's layout: id, F1, F2, ...")] = False,
    horizon: Annotated[int | None, flag("N", "Steps ahead.  [default: the scheme's]")] = None,
    model: Annotated[str | None, flag("NAME", "Use this model.  [default: the winner]")] = None,
    per_series: Annotated[bool, switch("--per-series", "Use each series' own winner.")] = False,
    scheme: Annotated[
        str | None, flag("NAME", "The scheme that chooses.  [default: the one with most folds]")
    ] = None,
    include_ended: Annotated[
        bool, switch("--include-ended", "Also forecast series that ended before the others.")
    ] = False,
    steps: Annotated[
        str | None, flag("LIST", "Only these steps: 1,6-12, or a static column of each series'.")
    ] = None,
    future: Annotated[str | None, flag("FILE", "Another future of the known regressors.")] = None,
    explain: Annotated[bool, switch("--explain", "Add the effect of each regressor.")] = False,
    paths: Annotated[int, flag("N", "Write this many simulated futures instead.")] = 0,
    issue: Annotated[
        bool | None, switch("--issue/--no-issue", "Keep the forecasts for `tsbench track`.")
    ] = None,
    report: Annotated[
        str | None,
        flag("[PATH]", "Also write the report, with the forecasts, under reports/ or to PATH."),
    ] = None,
    out: Out = "results",
    fresh: Annotated[bool, switch("--fresh", "Backtest again, reusing nothing.")] = False,
    json: Json = False,
    cluster: ClusterFlags,
    choices: ChoiceFlags,
    reading: ReadFlags,
) -> None:
    """Backtest, refit the winner on all the data, and write its forecasts of the future.

    The options from --period on are for data files.
    """
    where = cluster.options()
    from tsbench.api.forecast import ForecastRequest, make_forecast
    from tsbench.cli.export import checked_target, write_forecasts
    from tsbench.results import Run
    from tsbench.runner.manifest import name_of
    from tsbench.store.catalog import file_name

    request = ForecastRequest(
        horizon,
        model,
        scheme,
        per_series,
        include_ended,
        steps=steps_of(steps),
        future=future,
        explain=explain,
        paths=paths,
        issue=issue,
        is_command=True,
    )
    if m4 and (steps or explain or paths):
        raise InputError("--m4 has a point forecast for every step, and nothing else")
    is_experiment = file.lower().endswith(".py")
    experiment = experiment_of(file, reading, choices, None if is_experiment else horizon)
    # A question about a plan, or paths, must not replace the forecasts that were issued.
    suffix = "-plan" * bool(future) + "-paths" * bool(paths)
    target = checked_target(to or f"forecasts/{file_name(name_of(experiment))}{suffix}.csv", file)
    page = None
    if report is not None:
        page = Path(report or _default_page(file_name(name_of(experiment)))).expanduser()
        if "://" in report or page.suffix.lower() not in (".html", ".htm") or page.is_dir():
            raise InputError(f"--report takes a local file's path that ends in .html, not {report}")
    result = make_forecast(experiment, request, where, out, fresh=fresh, progress=True)
    try:
        say_outcome(result.backtest)
        run, summary = Run(result.backtest), result.future.summary
        board, verdict = run.leaderboard(), run.verdict(result.scheme)
        if not json:
            print_leaderboard(run)
        for caution in result.cautions():
            say(caution)
        result.require_any()
        write_forecasts(result, target, m4_layout=m4)
        n_rows = sum(map(len, result.tables())) if steps or paths else summary.rows
        if request.issues:
            result.issue(out)
        if page:
            result.write_report(page)
    finally:
        result.discard_copies()
    used = summary.models.most_common()
    if json:
        choice = {"forecasts": str(target), "scheme": result.scheme, "models": dict(used)}
        details = {"failures": summary.failures, "report": page and str(page)}
        trial = {"per_series": result.trial and asdict(result.trial)}
        print_json(
            choice | details | trial | {"leaderboard": records(board), "verdict": verdict.as_dict()}
        )
        return
    if result.trial:
        print(
            plain(_in_words(result.trial, result.model, run.manifest["experiment"]["metric"]))
            + "\n"
        )
    models = ", ".join(f"{name} for {count:,} series" for name, count in used)
    why = "preferred, and not ruled out" if result.is_only_preferred else "chosen"
    print(plain(f"Models:    {models}" + f" ({why} by {result.scheme})" * (model is None)))
    print(plain(f"Forecasts: {target} ({n_rows:,} in all)"))
    if page:
        print(plain(f"Report:    {page}"))


def _default_page(name: str) -> str:
    """Return where the report goes, which is not over that of a run."""
    from tsbench.report.run.document import is_report_of_a_run

    usual = f"reports/{name}.html"
    return f"reports/{name}-forecast.html" if is_report_of_a_run(Path(usual)) else usual


def _in_words(trial: "Trial", single: str, metric: str) -> str:
    from tsbench.evaluation.losses.metrics import label
    from tsbench.evaluation.significance.methods import ALPHA
    from tsbench.wording.formats import count, p_value

    if trial.gain is None or trial.hindsight_gain is None:
        return (
            "Choosing per series cannot be judged here, since no origin has earlier errors to "
            "choose by; use a RollingWindow with several origins."
        )

    def size(gain: float) -> str:
        amount = f"{abs(gain):.3f}" if metric == "qlike" else f"{abs(gain):.1f}%"
        return f"{amount} {'lower' if gain > 0 else 'higher'}" if gain else "no different"

    if trial.p_value is None:
        certainty = "too few series to test"
    else:
        significant = "significant" if trial.p_value < ALPHA else "could be chance"
        certainty = f"{significant}, p {p_value(trial.p_value)}"
    return (
        f"Choosing per series {'beats' if trial.gain > 0 else 'does not beat'} the single best "
        f"model, {single}.\nOn {count(trial.folds, 'fold')} of {count(trial.series, 'series')}, "
        f"its {label(metric)} is\n"
        f"  {size(trial.gain)} when chosen from the errors known at each origin ({certainty})\n"
        f"  {size(trial.hindsight_gain)} with hindsight, which flatters it"
    )
