"""The metrics, weights and losses that an experiment asks for, in runs, `score` and `compare`."""

import numpy as np
import pandas as pd
import pytest
from support import monthly_frame, real_data

import tsbench
from tsbench import Experiment, Holdout, InputError, RollingWindow, read
from tsbench.evaluation.losses.metrics import DECILES
from tsbench.models import Drift, Naive, SeasonalNaive

MODELS = {"seasonal": SeasonalNaive(), "naive": Naive()}
ROLLING = {"rolling": RollingWindow(horizon=3, step=3, windows=2, gap=1)}
SALES = monthly_frame(12, 40).assign(
    y=lambda it: it["y"] * (1 + it.index // 40),
    store=lambda it: np.where(it.index < 160, "a", "b"),
    margin=lambda it: 12.0 - it.index // 40,
)


def backtest(out, data=SALES, models=MODELS, schemes=ROLLING, **options):
    data = read(data, static=["store", "margin"]) if "store" in data else data
    experiment = Experiment(data, models, schemes, name="sales", diagnostics=False, **options)
    return tsbench.run(experiment, workers=0, out=out)


def shortfall(y, yhat, history, period):
    return np.maximum(y - yhat, 0).mean() / np.abs(history[period:] - history[:-period]).mean()


def test_weighted_rmsse_over_a_hierarchy_is_wrmsse(tmp_path):
    options = {"metric": "rmsse", "weights": "margin", "hierarchy": [["store"]], "period": 1}
    run = backtest(tmp_path, schemes={"last": Holdout(4)}, **options)
    wide = SALES.pivot(index="ds", columns="unique_id", values="y").to_numpy()
    levels = {
        "bottom": np.eye(12),
        "store": np.eye(2)[[0] * 4 + [1] * 8],
        "total": np.ones((12, 1)),
    }
    expected = {}
    for name, sums in levels.items():
        y = wide @ sums
        rmsse = np.sqrt(((y[36:] - y[35]) ** 2).mean(0) / (np.diff(y[:36], axis=0) ** 2).mean(0))
        expected[name] = np.average(rmsse, weights=np.arange(12, 0, -1) @ sums)
        found = run.leaderboard(name).set_index("model").loc["naive", "rmsse"]
        assert found == pytest.approx(expected[name])
    found = run.leaderboard().set_index("model").loc["naive", "rmsse"]
    assert found == pytest.approx(np.mean(list(expected.values())))
    with pytest.raises(InputError, match="no group 'shop'"):
        run.leaderboard("shop")


def test_volume_is_the_mean_size_before_the_first_cutoff(tmp_path):
    run = backtest(tmp_path, metric="mase", weights="volume")
    before = SALES[SALES["ds"] <= run.fits["cutoff"].min()].groupby("unique_id")["y"].mean()
    expected = np.average(run.scores.query("model == 'naive'")["mase"], weights=before)
    assert run.leaderboard().set_index("model").loc["naive", "mase"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "metric",
    ["rmsse", "wape", "wql", "sql", shortfall],
    ids=lambda each: getattr(each, "__name__", each),
)
def test_each_metric_ranks_is_tested_and_serves_score_and_compare(tmp_path, metric):
    name, options = getattr(metric, "__name__", metric), {"metric": metric, "weights": "volume"}
    whole = backtest(tmp_path, models=MODELS | {"drift": Drift()}, **options)
    run = backtest(tmp_path, **options)
    expected, tests = whole.leaderboard(), whole.significance()
    assert expected[name].is_monotonic_increasing
    assert tests["p_value"].notna().all()
    sample = whole._evaluation.comparisons["rolling"].sample
    assert sorted(sample.losses.mean(axis=1)) == pytest.approx(expected[name].tolist())

    mine = whole.forecasts.query("model == 'drift'").drop(columns="model")
    scored = tsbench.score(run, {"drift": mine})
    expected["submitted"] = 1.0
    pd.testing.assert_frame_equal(
        *(it.drop(columns="seconds") for it in (scored.leaderboard(), expected))
    )
    pd.testing.assert_frame_equal(scored.significance(), tests)

    changes = tsbench.compare(run.path, fail_if_worse=1e6)
    naive = changes.errors["rolling"].models["naive"]
    assert (changes.metric, changes.worsened, changes.models.removed) == (name, False, ["drift"])
    assert naive.common.after == pytest.approx(expected.set_index("model").loc["naive", name])


def test_a_loss_is_stored_by_fold_and_reported_from_the_folder_alone(tmp_path):
    def surplus(y, yhat):
        return float(np.mean(yhat - y))

    run = tsbench.load(backtest(tmp_path, metric=surplus, metrics={"<cost>": shortfall}).path)
    assert run.scores["surplus"].tolist() == pytest.approx(run.scores["bias"].tolist())
    board, gains = run.leaderboard(), run.significance()["gain"]
    assert board["<cost>"].gt(0).all()
    baseline = board.set_index("model").loc["seasonal", "surplus"]
    assert gains.tolist() == pytest.approx((baseline - board["surplus"]).tolist())
    assert "&lt;cost&gt;" in run.report(tmp_path / "report.html").read_text()

    mine = {"mine": run.forecasts.query("model == 'naive'").drop(columns="model")}
    with pytest.raises(InputError, match="ranks by its own loss 'surplus'"):
        tsbench.score(run.path, mine)
    with pytest.warns(UserWarning, match="'<cost>' is left out"):
        scored = tsbench.score(run.path, mine, metrics={"surplus": surplus})
    assert scored.leaderboard().query("model != 'seasonal'")["surplus"].nunique() == 1


def test_a_failed_fold_is_charged_in_a_users_loss_too(tmp_path):
    def shirker(y, h, period):
        if len(y) == 33 and y[0] < 150:
            raise ValueError("no")
        return np.full(h, y[-1])

    run = backtest(tmp_path, models={"naive": Naive(), "shirker": shirker}, metric=shortfall)
    first, second = run.leaderboard().itertuples()
    assert (second.model, second.failed) == ("shirker", 1)
    assert second.shortfall > first.shortfall


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (lambda y, yhat: 1 / 0, "raised ZeroDivisionError"),
        (lambda y, yhat: y, "returned a ndarray"),
    ],
)
def test_a_faulty_loss_is_named_and_loses_no_fits(tmp_path, loss, message):
    with pytest.raises(InputError, match=f"series 's000'.*the loss 'cost' {message}"):
        backtest(tmp_path, metrics={"cost": loss})
    assert backtest(tmp_path, metrics={"cost": shortfall}).fits["reused"].all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "wrmsse"}, "metric must be one of"),
        ({"metric": lambda y: 0}, r"f\(y, yhat\)"),
        ({"metrics": {"rmse": shortfall}}, "has a column 'rmse' already"),
        ({"metrics": [shortfall]}, "must map names"),
        ({"weights": "price"}, "static column"),
        ({"weights": "store"}, "must be numbers"),
        ({"prefer": "nobody"}, "prefer must be one of"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        backtest(tmp_path, **options)


@pytest.mark.parametrize(("error", "is_kept"), [(0.01, True), (50, False)])
def test_the_preferred_model_is_kept_until_it_is_ruled_out(tmp_path, error, is_kept):
    noise = np.random.default_rng(0).normal(size=60)
    frame = pd.DataFrame(
        {"ds": range(60), "y": np.append(noise[:30], noise[30:] - noise[30:].mean())}
    )
    models = {
        "zero": lambda y, h, period: np.zeros(h),
        "ours": lambda y, h, period: np.full(h, float(error)),
    }
    schemes = {"rolling": RollingWindow(horizon=1, windows=30)}
    experiment = Experiment(frame, models, schemes, prefer="ours")
    run = tsbench.run(experiment, workers=0, out=tmp_path)
    chosen = "ours" if is_kept else "zero"
    assert run.leaderboard()["model"][0] == "zero"
    assert tsbench.forecast(experiment, workers=0, out=tmp_path)["model"][0] == chosen
    assert tsbench.compare(run, run).errors["rolling"].winner.after == chosen


@pytest.mark.parametrize("name", ["hospital", "epf_be", "epf_de"])
def test_seasonal_naive_reproduces_the_published_mase(tmp_path, name):
    published = pd.read_csv(real_data("published.csv"))
    rows = published[published["model"].str.lower().str.match("seasonal.naive")]
    rows = rows.query("dataset == @name and metric == 'MASE'")
    assert len(rows)
    frame = pd.read_parquet(real_data(f"{name}.parquet"), columns=["unique_id", "ds", "y"])
    for row in rows.itertuples():
        schemes = {"fev": RollingWindow(row.horizon, step=row.horizon, windows=int(row.windows))}
        run = backtest(tmp_path, frame, {"s": SeasonalNaive()}, schemes, period=row.seasonality)
        assert run.leaderboard()["mase"][0] == pytest.approx(row.value, abs=1e-3)


def test_the_metrics_equal_fevs_on_the_same_forecasts(tmp_path):
    metrics = pytest.importorskip("fev.metrics")
    frame = SALES[["unique_id", "ds", "y"]].copy()
    frame.loc[frame["unique_id"] == "s003", "y"] = [7.0] * 36 + [8.0] * 4  # it has no scale
    frame.loc[[38, 77], "y"] = np.nan
    run = backtest(tmp_path, frame, {"naive": Naive()}, {"last": Holdout(4)}, metric="wql")
    y = frame["y"].to_numpy().reshape(12, 40, 1)
    arguments = {
        "y_true": y[:, 36:],
        "y_pred": run.forecasts["yhat"].to_numpy().reshape(12, 4, 1),
        "y_past": y[:, :36].reshape(-1, 1),
        "y_past_lengths": np.full(12, 36),
        "q_pred": run.forecasts.filter(like="q_").to_numpy().reshape(12, 4, 1, 9),
        "seasonality": 12,
        "quantile_levels": list(DECILES),
    }
    for name in ("WQL", "SQL", "WAPE"):
        expected = getattr(metrics, name)().compute(**arguments)
        assert run.leaderboard()[name.lower()][0] == pytest.approx(expected)
