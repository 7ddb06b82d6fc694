"""Data with releases: each fit sees what was known when it would have been made."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same_tables, real_data

import tsbench
from tsbench import Experiment, InputError, RollingWindow, read
from tsbench.models import SARIMA, VAR, Boosted, Global, Naive, Ridge

MONTHS = pd.date_range("2020-01-01", periods=40, freq="MS")
SCHEMES = {"rolling": RollingWindow(2, initial=30, align="time")}


def releases(ids="ab"):
    """The true value is first released a month later and 10 too low, and corrected a month on."""
    frames = [
        pd.DataFrame(
            {"item": name, "ds": MONTHS, "y": 100.0 * k + np.arange(40) ** 1.5 - error}
        ).assign(vintage=MONTHS + pd.DateOffset(months=lag))
        for k, name in enumerate(ids, 1)
        for lag, error in ((1, 10), (2, 0))
    ]
    return pd.concat(frames, ignore_index=True)


def backtest(data, models, out, **options):
    return tsbench.run(Experiment(data, models, SCHEMES, **options), workers=0, out=out)


def last_two(y, horizon, period):
    return y[-2:]


@pytest.mark.parametrize(("actuals", "error"), [("latest", 0), ("first", 10)])
def test_a_fit_sees_the_first_release_of_its_last_value_only(actuals, error, tmp_path):
    run = backtest(read(releases(), as_of="vintage"), {"seen": last_two}, tmp_path, actuals=actuals)
    rows = run.forecasts.query("unique_id == 'a'")
    place, target = MONTHS.get_indexer(rows["cutoff"]), MONTHS.get_indexer(rows["ds"])
    assert list(rows["yhat"]) == pytest.approx(
        np.where(rows["step"] == 1, 100 + (place - 1) ** 1.5, 90 + place**1.5)
    )
    assert list(rows["y"]) == pytest.approx(100 + target**1.5 - error)
    text = run.report(tmp_path / "report.html").read_text("utf-8")
    assert "80 of 80 values were revised" in text
    assert f"is scored on the {actuals} release" in text


def test_a_slower_series_has_a_gap_at_its_end(tmp_path):
    frame = releases()
    frame.loc[frame["item"] == "b", "vintage"] += pd.DateOffset(months=1)
    rows = backtest(read(frame, as_of="vintage"), {"naive": Naive()}, tmp_path).forecasts
    rows = rows.query("unique_id == 'b'")
    assert list(rows["yhat"]) == pytest.approx(
        190 + (MONTHS.get_indexer(rows["cutoff"]) - 1) ** 1.5
    )


def test_a_new_vintage_refits_only_what_could_have_seen_it(tmp_path):
    frame, models = releases(), {"naive": Naive(), "trees": Boosted()}
    before = backtest(read(frame[frame["vintage"] < "2023-04"], as_of="vintage"), models, tmp_path)
    rebased = frame.query("vintage < '2022-01' and ds > '2020-06'").drop_duplicates(["item", "ds"])
    rebased = rebased.assign(y=2 * rebased["y"], vintage=pd.Timestamp("2023-05-02"))
    backfilled = rebased[:1].assign(ds=pd.Timestamp("2019-12-01"))
    later = read(pd.concat([frame, rebased, backfilled]), as_of="vintage")
    schemes = {"rolling": RollingWindow(2, initial=31, align="time")}
    after = tsbench.run(Experiment(later, models, schemes), workers=0, out=tmp_path)
    assert (after.fits["reused"] == after.fits["cutoff"].isin(before.fits["cutoff"])).all()


def test_forecast_uses_every_release(tmp_path):
    experiment = Experiment(read(releases(), as_of="vintage"), {"naive": Naive()}, SCHEMES)
    table = tsbench.forecast(experiment, horizon=1, workers=0, out=tmp_path)
    assert list(table["yhat"]) == pytest.approx([100 + 39**1.5, 200 + 39**1.5])


@pytest.mark.parametrize("actuals", ["latest", "first"])
def test_sums_and_a_parquet_folder_have_the_same_releases(actuals, tmp_path):
    frame = releases("abc")
    (tmp_path / "parts").mkdir()
    for vintage, rows in frame.groupby(frame["vintage"].dt.year):
        rows.to_parquet(tmp_path / f"parts/{vintage}.parquet", index=False)
    whole, parts = (
        backtest(
            read(it, as_of="vintage"), {"seen": last_two}, tmp_path, hierarchy=[], actuals=actuals
        )
        for it in (frame, tmp_path / "parts")
    )
    assert_same_tables(whole, parts)
    for column in ("yhat", "y"):
        wide = whole.forecasts.pivot_table(column, ["cutoff", "step"], "unique_id")
        assert list(wide["total"]) == pytest.approx(list(wide[["a", "b", "c"]].sum(axis=1)))


def planned_price(history, future):
    return future.assign(yhat=future["price"])


def test_a_plan_is_as_it_stood_at_the_end_of_the_cutoffs_month(tmp_path):
    sales = pd.DataFrame(
        {"item": np.repeat(["a", "b"], 40), "ds": [*MONTHS] * 2, "y": np.arange(80.0)}
    )
    made = pd.date_range("2019-01-31", "2023-05-31", freq="ME")
    plans = pd.DataFrame([(it, day) for it in MONTHS for day in made], columns=["ds", "made"])
    plans["price"] = plans["made"].dt.year * 100 + plans["made"].dt.month
    data = read(sales, join=[plans], known="price", as_of="made")
    rows = backtest(data, {"plan": Global(planned_price)}, tmp_path, hierarchy=[]).forecasts
    assert set(rows["unique_id"]) == {"a", "b", "total"}
    assert (rows["yhat"] == rows["cutoff"].dt.year * 100 + rows["cutoff"].dt.month).all()


def test_a_late_regressor_changes_no_forecast_until_it_is_published(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"ds": MONTHS, "x": rng.normal(size=40), "y": rng.normal(size=40)})
    models = {"arimax": SARIMA((1, 0, 0), regressors=["x"]), "var": VAR(1), "ridge": Ridge()}
    models["trees"] = Boosted()
    changed = frame.assign(x=frame["x"] + 5 * (frame.index == 32))
    one, other = (
        backtest(read(it, observed="x", delay={"x": 2}), models, tmp_path).forecasts
        for it in (frame, changed)
    )
    moved = one[one["yhat"] != other["yhat"]].groupby("model")["cutoff"].min()
    assert moved.to_dict() == dict.fromkeys(models, MONTHS[34])


def test_files_that_look_like_vintages_are_told_of_as_of():
    with pytest.raises(InputError, match=r"if they are revisions.*as_of="):
        read(releases(), id="item", time="ds", value="y")
    wide = pd.DataFrame({f"GDP{k:02d}": pd.Series(range(20 + k)) + 0.5 for k in range(20)})
    assert "as_of=" in " ".join(read(wide.assign(date=MONTHS[:39])).warnings)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"as_of": "nope"}, "as_of= .* names 'nope'"),
        ({"as_of": "vintage", "id": []}, "twice in one release"),
        ({"as_of": "vintage", "frequency": "yearly", "aggregate": "sum"}, "twice"),
        ({"as_of": "vintage", "delay": {"y": 1}}, "observed regressors"),
        ({"delay": 1}, "maps columns"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        read(releases(), **options)


def test_naive_gives_a_hubs_first_releases(tmp_path):
    truth = pd.read_parquet(real_data("../hub/target-data/time-series.parquet"))
    truth = truth[truth["target"] == "wk inc rsv hosp"].drop(columns="target")
    experiment = Experiment(
        read(truth, as_of="as_of"), {"naive": Naive()}, {"s": RollingWindow(windows=40)}
    )
    rows = tsbench.run(experiment, workers=0, out=tmp_path).forecasts
    first = (
        truth.dropna()
        .sort_values("as_of")
        .groupby(["location", "target_end_date"])["observation"]
        .first()
    )
    assert list(rows["yhat"]) == list(
        first.loc[list(zip(rows["unique_id"], rows["cutoff"].dt.date, strict=True))]
    )


def staggered(column, labels, n_releases):
    """Each label's value of a quarter is released on a day of its own, and again each month."""
    rows = [
        (
            label,
            quarter,
            quarter + pd.Timedelta(days=100 + 30 * release + k),
            50.5 * k + i + release,
        )
        for k, label in enumerate(labels)
        for i, quarter in enumerate(pd.date_range("2005-01", periods=12, freq="QS"))
        for release in range(n_releases)
    ]
    return pd.DataFrame(rows, columns=[column, "quarter", "released", "gdp"])


@pytest.mark.parametrize(
    ("column", "labels", "n_releases"),
    [("land", ["US", "UK", "DE"], 3), ("land", [7, 8], 2), ("store", ["a", "b"], 1)],
)
def test_series_that_are_published_on_different_days_stay_apart(column, labels, n_releases):
    data = tsbench.read(staggered(column, labels, n_releases), as_of="released")
    assert list(data.ids) == sorted(map(str, labels))


def test_a_second_id_column_is_found_among_staggered_releases():
    frame = staggered("land", ["US", "UK"], 2)
    frame = pd.concat([frame.assign(sector="farms"), frame.assign(sector="mines")])
    assert len(tsbench.read(frame, as_of="released")) == 4


def test_labels_that_could_be_stages_of_a_release_are_doubted():
    frame = staggered("stage", ["advance", "final"], 1)
    data = tsbench.read(frame, as_of="released")
    assert len(data) == 1
    assert "differ in 'stage' are taken for revisions" in " ".join(data.warnings)
    assert len(tsbench.read(frame, as_of="released", id="stage")) == 2
