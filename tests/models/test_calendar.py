"""Seasons follow the calendar and the local clock, and categories get an effect each."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from catalogue import in_a_run, recent_mean

import tsbench
from tsbench import Experiment, Holdout, RollingWindow, read
from tsbench.models import (
    GARCH,
    SARIMA,
    VAR,
    AutoETS,
    AutoSARIMA,
    Boosted,
    Conformal,
    Ensemble,
    Fourier,
    Global,
    HoltWinters,
    Mean,
    Naive,
    Naive2,
    Pipeline,
    Reconciled,
    Ridge,
    SeasonalNaive,
    Theta,
    TrendSeason,
)
from tsbench.transforms import Deseasonalize, Difference, Log

RNG = np.random.default_rng
SEASONAL = {
    "seasonal naive": SeasonalNaive(),
    "Naive2": Naive2(),
    "trend and season": TrendSeason(),
    "SARIMA": SARIMA((1, 0, 0), seasonal=(0, 1, 1)),
    "auto SARIMA": AutoSARIMA(max_p=1, max_q=1, max_seasonal_p=0, max_seasonal_q=1),
    "Holt-Winters": HoltWinters(),
    "auto ETS": AutoETS(),
    "Theta": Theta(),
    "STL": Pipeline(Deseasonalize(), Mean()),
    "difference": Pipeline(Log(), Difference(0, 1), Mean()),
    "ensemble": Ensemble(Theta(), SeasonalNaive()),
    "conformal": Conformal(SeasonalNaive(), windows=3),
}
WEEK = np.array([50, 60, 70, 80, 120, 150, np.nan])


@pytest.fixture
def backtest(tmp_path):
    def run(data, models, scheme, **options):
        experiment = Experiment(data, models, {"only": scheme}, diagnostics=False, **options)
        result = tsbench.run(experiment, workers=0, out=tmp_path)
        assert result.fits.loc[result.fits["status"] != "ok", "message"].tolist() == []
        return result

    return run


@pytest.fixture
def forecast(tmp_path):
    def run(data, model, horizon):
        experiment = Experiment(data, {"only": model}, {"last": Holdout(horizon)})
        return tsbench.forecast(experiment, horizon=horizon, workers=0, out=tmp_path)

    return run


def load(end, days, zone="Europe/Berlin", frequency="h"):
    """It peaks at 08:00 on the local clock."""
    last = pd.Timestamp(end, tz=zone)
    ds = pd.date_range(last - pd.Timedelta(days=days), last, freq=frequency)
    peak = 60 * np.exp(-(((ds.hour + ds.minute / 60).to_numpy() - 8) ** 2))
    return pd.DataFrame({"ds": ds, "y": 100 + peak + RNG(0).normal(0, 0.5, len(ds))})


def worst_errors(run):
    errors = (run.forecasts["y"] - run.forecasts["yhat"]).abs()
    return errors.groupby(run.forecasts["model"], observed=True).max()


@pytest.mark.parametrize("refit", [1, False])
@pytest.mark.parametrize("end", ["2024-04-04", "2024-10-31"])
def test_the_daily_peak_stays_on_the_local_clock(backtest, end, refit):
    """The clocks change in the first horizon, and so in the history of the second origin."""
    models = SEASONAL | {"Fourier": SARIMA((0, 0, 0), regressors=[Fourier(24, 11)])}
    run = backtest(load(end, 14), models, RollingWindow(60, step=60, windows=2, refit=refit))
    errors = worst_errors(run)  # an hour's slip costs 38
    assert errors[errors > 8].to_dict() == {}


@pytest.mark.parametrize("end", ["2024-04-04", "2024-10-31"])
def test_the_peak_stays_for_global_models_and_ridge_too(backtest, end):
    models = {"boosted": Boosted(), "ridge": Ridge()}
    models["adjusted"] = Pipeline(Deseasonalize(), Boosted())
    errors = worst_errors(backtest(load(end, 21), models, RollingWindow(60, step=60, windows=2)))
    assert errors[errors > 8].to_dict() == {}


@pytest.mark.parametrize("end", ["2024-03-09 12:00", "2024-03-14 12:00", "2024-11-02 12:00"])
def test_the_recipes_future_peaks_at_eight(forecast, end):
    table = forecast(load(end, 22, "America/New_York"), Ensemble(), 48)
    peaks = table.groupby(table.index // 24)["yhat"].idxmax()
    assert table["ds"][peaks].dt.hour.tolist() == [8, 8]


@pytest.mark.parametrize("end", ["2024-03-31 12:00", "2024-10-27 12:00"])
def test_a_cutoff_may_fall_anywhere_in_a_clock_change(end):
    frame, model = load(end, 5, frequency="30min"), TrendSeason(0)
    y, ds = frame["y"].to_numpy(), frame["ds"]
    frozen = stepped = model.fit(y[:-28], 48, dates=ds[:-28])
    for cut in range(-27, -14):
        stepped = stepped.update(y[cut - 1], dates=ds[cut - 1 : cut])
        at_once = frozen.update(y[-28:cut], dates=ds[-28:cut])
        refitted = model.fit(y[:cut], 48, dates=ds[:cut])
        paths = [each.forecast(-cut, dates=ds[cut:]).yhat for each in (stepped, at_once, refitted)]
        np.testing.assert_array_equal(paths[0], paths[1])
        np.testing.assert_allclose(paths[1:], [y[cut:]] * 2, atol=3)
        assert len(refitted.residuals) == len(y[:cut])
        assert np.isfinite(refitted.forecast(1, dates=ds[cut : cut + 1]).yhat).all()


@pytest.mark.parametrize("name", SEASONAL)
def test_dates_change_nothing_while_the_clocks_do_not(name):
    frame = load("2024-07-20", 6)
    y, ds = frame["y"][:-24], frame["ds"]
    dated = SEASONAL[name].fit(y, 24, dates=ds[:-24]).forecast(24, dates=ds[-24:])
    np.testing.assert_array_equal(dated.upper[80], SEASONAL[name].fit(y, 24).forecast(24).upper[80])


def test_models_without_a_season_see_every_hour_as_it_came():
    frame = load("2024-10-27 12:00", 5)[:-10]  # it ends in the repeated hour
    assert Naive().fit(frame["y"], 24, dates=frame["ds"]).forecast(1).yhat == frame["y"].iloc[-1]
    model = GARCH(mean=SARIMA((1, 0, 0), seasonal=(0, 1, 0)))
    assert model.fit(frame["y"], 24, dates=frame["ds"]).params == model.fit(frame["y"], 24).params


def shops(daily, closed, weeks=12):
    ds, frames = pd.date_range("2024-01-01", periods=7 * weeks), []
    for i in range(daily + closed):
        y = np.tile(np.nan_to_num(WEEK, nan=90) if i < daily else WEEK, weeks)
        name, noise = f"{'daily' if i < daily else 'closed'}{i}", RNG(i).normal(size=len(ds))
        frames.append(pd.DataFrame({"unique_id": name, "ds": ds, "y": y + noise}).dropna())
    return pd.concat(frames)


@pytest.mark.parametrize(("daily", "closed"), [(4, 1), (1, 12)])
def test_a_shop_without_sundays_is_forecast_on_its_open_days(forecast, daily, closed):
    table = forecast(shops(daily, closed), SEASONAL["auto SARIMA"], 14)
    is_open = table["unique_id"].str.startswith("daily")
    expected = np.nan_to_num(WEEK)[table["ds"].dt.day_of_week]
    expected[is_open & (expected == 0)] = 90
    assert len(table) == 14 * (daily + closed)
    np.testing.assert_allclose(table["yhat"], expected, rtol=0.06)


def test_no_model_invents_sunday_sales(backtest):
    def means(history, future):
        return future.assign(yhat=history["y"].mean())

    models = in_a_run() | {"boosted": Boosted(), "global": Global(means), "own": recent_mean}
    del models["Fourier"]  # its period is 12
    run = backtest(shops(1, 1), models, RollingWindow(7, step=7, windows=2, refit=False))
    rows = run.forecasts
    is_closed = (rows["unique_id"] == "closed1") & (rows["ds"].dt.day_of_week == 6)
    assert is_closed.sum() == 2 * len(models)
    assert (rows.loc[is_closed, ["yhat", "lo_95", "hi_95"]].fillna(0) == 0).all(axis=None)
    assert (rows.loc[~is_closed, "yhat"] > 0).all()
    assert run.fits.query("unique_id == 'closed1'")["message"].str.contains("closed").all()


def test_a_closed_shop_adds_nothing_to_its_sums(backtest):
    data = read(shops(2, 2).query("ds < '2024-03-22'").assign(town="a"), static="town")
    models = {"ETS": AutoETS(), "MinT": Reconciled(AutoETS())}
    run = backtest(data, models, Holdout(7, align="time"), hierarchy=[["town"]])
    sunday = run.forecasts[run.forecasts["ds"].dt.day_of_week == 6]
    expected = sunday["unique_id"].str[:5].map({"close": 0, "daily": 90}).fillna(180)
    assert len(sunday) == 12
    np.testing.assert_allclose(sunday["yhat"], expected, atol=3)


def test_a_closed_day_costs_sarima_nothing_and_needs_no_regressors():
    price = RNG(0).normal(size=147)
    y = np.tile(WEEK, 21) + 5 * price + RNG(1).normal(size=147)
    price[6::7] = np.nan
    model = SARIMA((0, 0, 0), seasonal=(0, 1, 1), constant=False, regressors=["price"])
    fitted = model.fit(y[:140], 7, known={"price": price[:140]})
    open_days = model.fit(y[~np.isnan(y)][:120], 6, known={"price": price[~np.isnan(y)][:120]})
    expected = open_days.forecast(6, known={"price": price[140:146]}).upper[95]
    found = fitted.forecast(7, known={"price": price[140:]}).upper[95]
    np.testing.assert_allclose(found, [*expected, 0], rtol=1e-3)
    assert fitted.sigma2 == pytest.approx(open_days.sigma2, rel=0.01)


def test_closures_may_begin_end_and_have_exceptions():
    def sunday(fitted):
        return fitted.forecast(7).yhat[6]

    closed, opened = np.tile(WEEK, 14), np.tile(np.nan_to_num(WEEK, nan=90), 14)
    assert sunday(Mean().fit([*opened, *closed], 7)) == 0
    assert sunday(Mean().fit([*closed, *opened[:7]], 7)) == 0
    assert sunday(SeasonalNaive().fit([*closed, *opened[:14]], 7)) == 90
    assert sunday(SeasonalNaive().fit(closed, 7).update(opened[:14])) == 90


def test_nights_and_sundays_stay_closed_across_a_clock_change():
    frame = load("2024-04-08", 42)
    hours, is_sunday = frame["ds"].dt.hour, frame["ds"].dt.day_of_week == 6
    y, ds = frame["y"].where(hours.between(7, 19) & ~is_sunday).to_numpy(), frame["ds"]
    for model in (Mean(), SEASONAL["SARIMA"]):
        yhat = model.fit(y[:-240], 24, dates=ds[:-240]).forecast(240, dates=ds[-240:]).yhat
        np.testing.assert_array_equal(yhat == 0, np.isnan(y[-240:]))


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_random_gaps_are_no_closure(share):
    mistaken = 0
    for seed in range(300):
        rng, period = RNG(seed), (7, 12, 24)[seed % 3]
        n = period * rng.integers(3, 14)
        y = np.where(rng.random(n) < share, np.nan, 5 + rng.random(n))
        mistaken += (Mean().fit([5, 6, *y], period).forecast(period).yhat == 0).any()
    assert mistaken <= 1


@pytest.mark.parametrize("absent", [12, 37, 34])
def test_an_absent_wednesday_or_friday_shifts_no_weekday(backtest, absent):
    y = np.tile(WEEK[:5], 9) + RNG(0).normal(0, 0.3, 45)
    frame = pd.DataFrame({"ds": pd.bdate_range("2024-01-01", periods=45), "y": y})
    errors = worst_errors(backtest(frame.drop(absent), SEASONAL, Holdout(5)))
    assert errors[errors > 3].to_dict() == {}


EFFECTS = {"none": 0, "flyer": 30, "tv": -20, "radio": 10, "new": 0}


def promotions(n=140):
    kinds = RNG(0).choice(["none", "none", "flyer", "tv", "radio"], n)
    kinds[-5:] = list(EFFECTS)
    y = 100 + pd.Series(kinds).map(EFFECTS) + RNG(1).normal(size=n)
    return pd.DataFrame({"ds": pd.date_range("2023-01-02", periods=n), "y": y, "promo": kinds})


def regressions(name):
    return {
        "SARIMA": SARIMA((1, 0, 0), regressors=[name]),
        "auto SARIMA": AutoSARIMA(regressors=[name], max_p=1, max_q=1),
        "trend and season": TrendSeason(regressors=[name]),
        "log": Pipeline(Log(), SARIMA((0, 1, 1), regressors=[name])),
        "GARCH": GARCH(mean=SARIMA((0, 0, 0), regressors=[name])),
    }


@pytest.mark.parametrize("as_codes", [False, True])
def test_each_category_has_its_effect_and_an_unseen_one_has_none(backtest, as_codes):
    frame = promotions()
    if as_codes:
        frame["promo"] = pd.Categorical(frame["promo"].map(list(EFFECTS).index))
    scheme = RollingWindow(5, step=5, windows=2, refit=False)
    run = backtest(read(frame, known="promo"), regressions("promo"), scheme)
    assert worst_errors(run).max() < 4
    notes = run.fits.groupby("cutoff")["message"].agg(lambda each: each.fillna("").tolist())
    unseen = f"not seen in training have no effect: '{4 if as_codes else 'new'}'"
    assert not any("not seen" in note for note in notes.iloc[0])
    assert all(unseen in note for note in notes.iloc[1])


def test_trend_and_season_with_categories_equals_least_squares(backtest):
    frame = promotions()[:-1].assign(time=np.arange(139), price=RNG(2).normal(size=139) * 1e6)
    data = read(frame.drop(columns="time"), known=["promo", "price"])
    run = backtest(data, {"only": TrendSeason(regressors=["promo", "price"])}, Holdout(4))
    fit = smf.ols("y ~ time + C(time % 7) + promo + price", frame[:-4]).fit()
    expected = fit.get_prediction(frame[-4:]).summary_frame()[["mean", "obs_ci_upper"]]
    np.testing.assert_allclose(run.forecasts[["yhat", "hi_95"]], expected, rtol=1e-7)


def test_each_holiday_has_its_own_effect(forecast):
    ds = pd.date_range("2021-01-01", "2023-12-20")
    effects = pd.Series(ds.strftime("%m-%d")).map({"12-25": -80, "01-01": 40}).fillna(0)
    frame = pd.DataFrame({"ds": ds, "y": 100 + effects + RNG(0).normal(size=len(ds))})
    for name in ("SARIMA", "trend and season"):
        table = forecast(read(frame, holidays="DE"), regressions("holiday")[name], 12)
        np.testing.assert_allclose(table["yhat"], [*[100] * 4, 20, *[100] * 6, 140], atol=3)


def test_observed_categories_and_too_many_categories(backtest):
    frame = promotions().assign(ticket=[f"t{i}" for i in range(140)])
    frame["y"] = frame["y"].shift(fill_value=100)
    data = read(frame, observed="promo", known="ticket")
    models = {"VAR": VAR(1), "SARIMA": SARIMA((0, 0, 0), regressors=["promo", "ticket"])}
    run = backtest(data, models, RollingWindow(1, windows=6, refit=False))
    assert worst_errors(run)["VAR"] < 4
    assert run.fits.query("model == 'SARIMA'")["message"].str.contains("too many categories").all()
