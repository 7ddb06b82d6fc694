"""`tsbench forecast`."""

from collections import Counter
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from tsbench.cli.experiments import experiment_of, say_outcome
from tsbench.cli.flags import (
    ClusterFlags,
    Json,
    Out,
    Period,
    ReadFlags,
    flag,
    switch,
    with_flag_groups,
)
from tsbench.cli.printing import plain, print_json, print_leaderboard, records, say
from tsbench.errors import InputError, RunError

if TYPE_CHECKING:
    from tsbench.forecasting.forecaster import Outlook
    from tsbench.forecasting.per_series import Trial

_MOST_NAMED = 10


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
    out: Out = "results",
    fresh: Annotated[bool, switch("--fresh", "Backtest again, reusing nothing.")] = False,
    json: Json = False,
    cluster: ClusterFlags,
    period: Period = None,
    reading: ReadFlags,
) -> None:
    """Backtest, refit the winner on all the data, and write its forecasts of the future.

    The options from --period on are for data files.
    """
    from tsbench.analysis.arrays import require_choice, require_count
    from tsbench.evaluation.leaderboard import standings
    from tsbench.evaluation.winners import main_scheme, winner
    from tsbench.forecasting import files
    from tsbench.forecasting.forecaster import Forecaster, discard_if_redundant
    from tsbench.forecasting.per_series import choose_per_series
    from tsbench.models.fitted import MAX_HORIZON
    from tsbench.results import Run
    from tsbench.runner.lifecycle import executor_for, name_of
    from tsbench.store.catalog import file_name

    where = cluster.where()
    if model is not None and per_series:
        raise InputError("--model and --per-series each say which model to use; give only one")
    if horizon is not None:
        require_count("--horizon", horizon, 1, MAX_HORIZON)
    is_experiment = file.lower().endswith(".py")
    experiment = experiment_of(file, reading, None if is_experiment else horizon, period)
    target = files.checked_target(to or f"forecasts/{file_name(name_of(experiment))}.csv", file)
    for name, value, names in (
        ("--model", model, experiment.models),
        ("--scheme", scheme, experiment.schemes),
    ):
        if value is not None:
            require_choice(name, value, tuple(names))

    with executor_for(experiment, where) as executor:
        forecaster = Forecaster(experiment, where, executor)
        backtest = forecaster.backtest(out, fresh)
        say_outcome(backtest)
        run, by_scheme = Run(backtest), standings(backtest)
        board = run.leaderboard()
        if not json:
            print_leaderboard(run)
        scheme = scheme or main_scheme(by_scheme)
        chosen = model or winner(by_scheme[scheme])
        if chosen is None:
            raise RunError(f"no model can be named best in {scheme}; choose one with --model")
        winners: dict[str, str] = {}
        trial = None
        if per_series:
            winners, trial = choose_per_series(backtest, scheme, by_scheme[scheme], chosen)
        discard_if_redundant(backtest)
        say("Refitting on all the data.")
        outlook = forecaster.outlook(scheme, horizon, chosen, winners)

    _say_cautions(outlook, len(winners) if per_series else outlook.n_series, chosen)
    table = outlook.forecasts
    if not len(table):
        raise RunError("no final fit succeeded, so nothing was written")
    timezone = backtest.manifest.data.timezone
    files.write_table(files.row_per_series(table) if m4 else table, target, timezone)
    used = Counter(table["model"].filter(table["step"].to_numpy() == 1).to_pylist())
    if json:
        summary = {"forecasts": str(target), "scheme": scheme, "models": dict(used.most_common())}
        details = {"failures": outlook.failures, "per_series": trial and asdict(trial)}
        print_json(summary | details | {"leaderboard": records(board)})
        return
    if trial:
        print(plain(_in_words(trial, chosen, experiment.metric)) + "\n")
    models = ", ".join(f"{name} for {count:,} series" for name, count in used.most_common())
    print(plain(f"Models:    {models}" + f" (chosen by {scheme})" * (model is None)))
    print(plain(f"Forecasts: {target} ({len(table):,} in all)"))


def _say_cautions(outlook: "Outlook", n_chosen: int, single: str) -> None:
    if outlook.beyond_backtest:
        say("The forecasts reach further ahead than the backtest did.")
    if unjudged := outlook.n_series - n_chosen:
        say(f"{unjudged:,} series had no errors to choose by, and get the winner, {single}.")
    if failures := outlook.failures:
        say(f"{len(failures):,} of {outlook.n_series:,} final fits failed, and give no forecast:")
    for each in failures[:_MOST_NAMED]:
        say(f"  {each['unique_id']} ({each['model']}): {each['message'][:300]}")
    if len(failures) > _MOST_NAMED:
        say(f"  and {len(failures) - _MOST_NAMED:,} more, which --json lists")


def _in_words(trial: "Trial", single: str, metric: str) -> str:
    from tsbench.evaluation.metrics import label
    from tsbench.evaluation.significance import ALPHA
    from tsbench.report.formats import count, p_value

    if trial.gain is None or trial.hindsight_gain is None:
        return (
            "Choosing per series cannot be judged here, since no origin has earlier errors to "
            "choose by; use a RollingWindow with several origins."
        )

    def size(gain: float) -> str:
        amount = f"{abs(gain):.3f}" if metric == "qlike" else f"{abs(gain):.1f}%"
        return f"{amount} {'lower' if gain > 0 else 'higher'}" if gain else "the same"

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
