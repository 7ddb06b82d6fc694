"""Selections of a run, leaderboards by a column, and the tests of nested models and of tails."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import monthly_frame, tsbench_command

import tsbench
from tsbench import Cutoffs, Experiment, InputError, RollingWindow
from tsbench.models import Drift, Mean, Naive

MODELS = {"naive": Naive(), "drift": Drift(), "mean": Mean()}


def fails_in_spring(y, horizon, period):
    if len(y) % 12 == 3:
        raise ValueError("spring")
    return np.full(horizon, y[-3:].mean())


def worst(y, yhat):
    return np.abs(y - yhat).max()


@pytest.fixture(scope="module")
def data():
    frame = monthly_frame(12, 60)
    number = frame["unique_id"].str[1:].astype(int)
    frame = frame.assign(store=np.where(number < 5, "north", "south"), lead=1 + number % 3)
    return tsbench.read(frame, static=["store", "lead"])


def backtest(data, scheme, out, **options):
    experiment = Experiment(data, MODELS | {"flaky": fails_in_spring}, {"s": scheme}, **options)
    return tsbench.run(experiment, workers=0, out=out)


@pytest.fixture(scope="module")
def run(data, tmp_path_factory):
    scheme = RollingWindow(3, windows=14)
    return backtest(data, scheme, tmp_path_factory.mktemp("run"), metrics={"worst": worst})


def assert_same_boards(one, other):
    boards = [it.leaderboard().drop(columns="seconds") for it in (one, other)]
    pd.testing.assert_frame_equal(*boards, rtol=1e-12)


def test_selected_steps_equal_a_run_of_only_those_with_its_penalties_and_tests(run, data, tmp_path):
    scheme = RollingWindow(2, gap=1, windows=14)
    view, direct = (
        run.select(steps=[2, 3]),
        backtest(data, scheme, tmp_path, metrics={"worst": worst}),
    )
    assert view.leaderboard()["failed"].max() == 12
    assert_same_boards(view, direct)
    pd.testing.assert_frame_equal(view.significance(), direct.significance(), rtol=1e-9)
    assert "We forecast 2 to 3 months ahead from 14 past dates, for 12 series" in str(
        view.verdict()
    )


def test_selected_dates_are_those_of_the_actuals(run, data, tmp_path):
    view = run.select(steps=1, start="2019", end="2019-09", exclude=[("2019-03", "2019-06")])
    cutoffs = ["2018-12", "2019-01", "2019-06", "2019-07", "2019-08"]
    assert_same_boards(
        view, backtest(data, Cutoffs(cutoffs, 1), tmp_path, metrics={"worst": worst})
    )
    text = view.report(tmp_path / "view.html").read_text()
    assert "step 1; actuals from 2019-01-01 to 2019-09-30; no actuals from 2019-03-01" in text


def test_a_static_column_gives_each_series_its_step(run):
    rows = run.select(steps="lead").forecasts
    assert (rows["step"] == 1 + rows["unique_id"].str[1:].astype(int) % 3).all()
    assert rows["unique_id"].nunique() == 12


def test_models_baseline_and_metric_are_replaced_and_views_nest(run, data, tmp_path):
    view = run.select(models=["mean", "flaky"]).select(baseline="flaky", metric="mase")
    models = {"mean": Mean(), "flaky": fails_in_spring}
    settings = {"baseline": "flaky", "metric": "mase", "metrics": {"worst": worst}}
    experiment = Experiment(data, models, {"s": RollingWindow(3, windows=14)}, **settings)
    assert_same_boards(view, tsbench.run(experiment, workers=0, out=tmp_path))


def test_a_leaderboard_by_columns_stacks_the_selections(run):
    board = run.leaderboard(by=["store", "step"])
    assert list(board.columns[:4]) == ["scheme", "store", "step", "model"]
    north = run.select(series=[f"s{i:03d}" for i in range(5)], steps=[2]).leaderboard()
    rows = board.query("store == 'north' and step == 2").reset_index(drop=True)
    pd.testing.assert_frame_equal(
        rows[north.columns.drop("seconds")], north.drop(columns="seconds")
    )
    by_cutoff = run.leaderboard(by="cutoff").query("model == 'naive'").set_index("cutoff")["mae"]
    own = run.forecasts.query("model == 'naive'")
    assert by_cutoff.to_dict() == pytest.approx(
        (own.y - own.yhat).abs().groupby(own.cutoff).mean().to_dict()
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"steps": [9]}, "no forecast with an actual in the selection: step 9"),
        ({"steps": "store"}, "whole numbers of steps"),
        ({"steps": "nope"}, "static column"),
        ({"steps": [0]}, "whole number"),
        ({"series": ["s000", "x"]}, "no series 'x'"),
        ({"models": ["x"]}, "each of models"),
        ({"start": "soon"}, "not a time"),
        ({"start": "2020", "end": "2019"}, "after the end"),
        ({"exclude": [(1, 2, 3)]}, "pairs"),
        ({"metric": "wql"}, "metric must be"),
    ],
)
def test_a_bad_selection_is_named(run, arguments, cause):
    with pytest.raises(InputError, match=cause):
        run.select(**arguments)


def test_a_loaded_run_has_no_function_for_its_loss_on_part_of_a_fold(run):
    loaded = tsbench.load(run.path)
    assert "worst" not in loaded.select(steps=[1]).leaderboard()
    assert "worst" in loaded.select(series=["s001"]).leaderboard()
    with pytest.raises(InputError, match="needs its function"):
        loaded.select(steps=[1], metric="worst")


def test_the_command_selects_and_leaves_the_whole_report_alone(run, tmp_path):
    flags = ["--steps", "1-2", "--exclude", "2019-03..2019-06", "--by", "store"]
    done = tsbench_command("report", run.path, *flags, cwd=tmp_path)
    assert "north" in done.stdout, done.stderr
    assert [it.name for it in (tmp_path / "reports").iterdir()] == ["data-selection.html"]


@pytest.mark.parametrize("horizon", [1, 4])
def test_clark_west_equals_a_regression_on_a_constant(horizon, tmp_path):
    run = backtest(monthly_frame(1, 120), RollingWindow(horizon, windows=60), tmp_path)
    wide = run.to_wide()
    adjusted = (
        (wide.y - wide.naive) ** 2 - (wide.y - wide.drift) ** 2 + (wide.naive - wide.drift) ** 2
    )
    options = {"maxlags": horizon - 1, "use_correction": True}
    fit = sm.OLS(adjusted.groupby(wide.cutoff).mean().to_numpy(), np.ones(60))
    expected = fit.fit(cov_type="HAC", cov_kwds=options).tvalues[0]
    row = run.clark_west("naive", "drift").iloc[0]
    assert (row.statistic, row.p_value) == pytest.approx((expected, stats.norm.sf(expected)))


def test_tail_tests_equal_likelihood_ratios_from_scipy(tmp_path):
    run = backtest(monthly_frame(2, 200), RollingWindow(2, windows=150), tmp_path, quantiles=[0.3])
    tests = run.tail_tests().set_index(["model", "unique_id", "bound"])
    rows = run.forecasts.query("model == 'naive' and unique_id == 's001' and step == 1")
    for bound, rate, hit in [
        ("q_30", 0.3, rows.y < rows.q_30),
        ("hi_80", 0.1, rows.y > rows.hi_80),
    ]:
        row, hit = tests.loc["naive", "s001", bound], hit.to_numpy()
        counts = [hit.sum(), (~hit).sum()]
        often = stats.power_divergence(counts, [150 * rate, 150 * (1 - rate)], lambda_=0)
        moves = pd.crosstab(hit[:-1], hit[1:])
        runs = stats.chi2_contingency(moves, correction=False, lambda_=0)
        assert (row.n, row.breaches) == (150, hit.sum())
        assert (row.kupiec, row.kupiec_p_value) == pytest.approx(tuple(often))
        assert (row.christoffersen, row.christoffersen_p_value) == pytest.approx(runs[:2])
    assert "flaky" not in tests.index.get_level_values("model")
