"""The experiment that a data file gets."""

import numpy as np
import pandas as pd
from ragged_panels import ragged_frame
from support import monthly_frame

import tsbench
from tsbench.defaults import default_experiment
from tsbench.experiment import changed
from tsbench.models import Naive

CLASSICAL = {"seasonal naive", "naive", "drift", "auto SARIMA", "auto ETS", "Theta"}


def naive_run(frame, tmp_path, **choices):
    frame[["unique_id", "ds", "y"]].to_csv(tmp_path / "sales.csv", index=False)
    experiment, _ = default_experiment(str(tmp_path / "sales.csv"), {}, **choices)
    experiment = changed(experiment, models={"naive": Naive()}, baseline="naive")
    return tsbench.run(experiment, workers=0, out=tmp_path)


def test_series_of_different_lengths_share_the_rolling_origins(tmp_path):
    frame = ragged_frame(n_series=12, gaps=0)
    frame = frame[frame.groupby("unique_id")["ds"].transform("max") == frame["ds"].max()]
    fits = naive_run(frame, tmp_path).fits.query("scheme == 'rolling' and status == 'ok'")
    assert frame.groupby("unique_id").size().nunique() > 3
    assert fits.groupby("unique_id")["cutoff"].agg(tuple).nunique() == 1


def test_a_monthly_rerun_fits_only_the_new_origins_and_the_split(tmp_path):
    seen = set()
    for months in range(72, 80):
        fits = naive_run(monthly_frame(12, months), tmp_path).fits.query("scheme == 'rolling'")
        new = set(fits.loc[~fits["reused"], "cutoff"])
        assert not seen or (len(new) <= 1 and all(each > max(seen) for each in new))
        seen |= set(fits["cutoff"])
    assert len(seen) > fits["cutoff"].nunique()


def test_flags_choose_the_gap_the_metric_the_quantiles_and_the_hierarchy(cli):
    frame = monthly_frame(4, 36)
    frame.assign(store=frame["unique_id"] > "s001").to_csv("sales.csv", index=False)
    flags = "--gap 1 --metric mase --quantiles 0.1,0.9 --hierarchy store --horizon 2 --no-report"
    run = tsbench.load(
        cli("run", "sales.csv", *flags.split(), "--workers", 0, "--json").json["run"]
    )
    rows = run.forecasts.query("scheme == 'rolling' and model == 'auto ETS, reconciled'")
    assert set(rows["step"]) == {2, 3}
    assert rows["q_90"].notna().all()
    assert run.manifest["experiment"]["metric"] == "mase"
    sums = rows.pivot_table("yhat", ["cutoff", "step"], "unique_id")
    parts = sums.filter(regex=r"^s\d").sum(axis=1)
    pd.testing.assert_series_equal(parts, sums["total"], check_names=False)


def models_for(frame, tmp_path, **options):
    frame[["unique_id", "ds", "y"]].to_csv(tmp_path / "sales.csv", index=False)
    experiment, _ = default_experiment(str(tmp_path / "sales.csv"), options)
    return set(experiment.models) - CLASSICAL


def test_the_models_suit_the_data(tmp_path):
    sparse = monthly_frame(30).assign(y=lambda it: it["y"].round() % 4 // 3)
    daily = monthly_frame(1, 600).assign(ds=pd.date_range("2020-01-01", periods=600))
    assert models_for(monthly_frame(1), tmp_path) == {"auto ensemble"}
    assert models_for(daily, tmp_path) == {"ridge", "auto ensemble"}
    assert models_for(sparse, tmp_path) == {
        "Croston",
        "TSB",
        "IMAPA",
        "boosted",
        "auto ensemble",
    }


def test_ragged_ends_do_not_multiply_the_fits_of_global_models(tmp_path):
    frame = monthly_frame(30)
    frame = frame[frame.index % 60 < 30 + frame.index // 60]
    assert models_for(frame, tmp_path) == {"ensemble"}
    assert models_for(frame, tmp_path, clock="own") == {"boosted", "auto ensemble"}


def default_of(frame, tmp_path, options=None, **choices):
    frame.to_parquet(tmp_path / "load.parquet")
    notes = []
    made = default_experiment(
        str(tmp_path / "load.parquet"), options or {}, notes.append, **choices
    )
    return *made, " ".join(notes)


def hours(count, start="2020-01-01 07:00"):
    y = np.random.default_rng(0).normal(50, 1, count)
    return pd.DataFrame(
        {"unique_id": "a", "ds": pd.date_range(start, periods=count, freq="h"), "y": y}
    )


def test_cheaper_settings_are_said_and_written(tmp_path):
    experiment, text, notes = default_of(
        hours(52_000).assign(heat=np.arange(52_000) % 7), tmp_path, {"known": ["heat"]}
    )
    assert experiment.models["auto SARIMA"].max_history == 2000
    assert list(experiment.schemes) == ["rolling"]
    for words in (notes, " ".join(text.replace("#", "").split())):
        assert "there is no 80/20 split; auto SARIMA reads the last 2,000 points" in words
    assert "To keep" not in default_of(monthly_frame(3), tmp_path)[2]


def test_with_a_gap_whole_days_are_scored(tmp_path):
    forecasts = naive_run(hours(3000), tmp_path, gap=12, horizon=24).forecasts
    first = forecasts.query("scheme == 'rolling' and step == 13")
    assert set(first["ds"].dt.hour) == {0}
    assert set(first["cutoff"].dt.hour) == {11}


def test_every_monthly_rerun_tests_the_newest_month_under_the_same_scheme(tmp_path):
    schemes = set()
    for months in range(100, 107):
        frame = monthly_frame(12, months)
        run = naive_run(frame, tmp_path, horizon=6)
        assert run.forecasts.query("scheme == 'rolling'")["ds"].max() == frame["ds"].max()
        schemes.add(run.manifest["experiment"]["schemes"][1]["description"])
    assert len(schemes) == 1


def test_the_baseline_forecasts_young_series_too(tmp_path):
    frame = monthly_frame(4, 60)
    frame = frame[(frame["unique_id"] != "s000") | (frame["ds"] >= "2018-09")]
    experiment, _, _ = default_of(frame, tmp_path)
    baseline = {experiment.baseline: experiment.models[experiment.baseline]}
    fits = tsbench.run(changed(experiment, models=baseline), workers=0, out=tmp_path).fits
    assert set(fits["status"]) == {"ok", "skipped"}
    assert set(fits["spec"].dropna()) >= {"naive", "seasonal naive"}
