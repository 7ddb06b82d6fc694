import re

import numpy as np
import pytest
from catalogue import MODELS, all_but, seasonal_series

from tsbench import FitError
from tsbench.models import (
    GARCH,
    SARIMA,
    VAR,
    AutoETS,
    AutoSARIMA,
    Drift,
    Ensemble,
    HoltWinters,
    Mean,
    Naive,
    Pipeline,
    SeasonalNaive,
    Theta,
    TrendSeason,
)
from tsbench.transforms import BoxCox, Deseasonalize, Log

RNG = np.random.default_rng


def reasons(fitted, subject):
    return " ".join(each.conclusion for each in fitted.decisions if each.subject == subject)


@pytest.mark.parametrize("name", all_but("GARCH", "SARIMA-GARCH"))
@pytest.mark.parametrize(("value", "n"), [(42.0, 30), (0.0, 150)])
def test_a_constant_series_forecasts_the_constant(name, value, n):
    if value == 0 and name in ("log", "class", "classical"):
        with pytest.raises(FitError, match="positive values"):
            MODELS[name].fit(np.zeros(n), period=12)
        return
    fitted = MODELS[name].fit(np.full(n, value), period=12)
    forecast = fitted.forecast(5)
    for path in (forecast.yhat, *forecast.lower.values(), *forecast.upper.values()):
        np.testing.assert_allclose(path, value, atol=1e-9)
    assert "function" in name or name == "class" or "constant" in " ".join(fitted.notes)


@pytest.mark.parametrize("name", ["GARCH", "SARIMA-GARCH"])
@pytest.mark.parametrize("y", [np.full(30, 42.0), np.zeros(150), 5.0 + 3 * np.arange(50)])
def test_garch_refuses_a_series_without_noise(name, y):
    with pytest.raises(FitError, match="no variance"):
        MODELS[name].fit(y)


@pytest.mark.parametrize(
    "name",
    all_but(
        *("mean", "naive", "seasonal naive", "Naive2", "SES", "GARCH", "SARIMA-GARCH", "log"),
        *("Croston", "TSB", "ADIDA", "IMAPA"),
        *("calibrated function", "global function"),
        *("function", "conformal function", "class"),  # none of these has a linear trend
    ),
)
@pytest.mark.parametrize("unit", [1.0, 0.1, 1e-8, 1e12])
def test_an_exact_line_continues(name, unit):
    line = (5.0 + 3 * np.arange(66)) * unit
    np.testing.assert_allclose(
        MODELS[name].fit(line[:60], period=12).forecast(6).yhat, line[60:], rtol=1e-7
    )


# The monthly points with which a model must succeed, where 7 are not enough.
ENOUGH_POINTS = {
    "seasonal naive": 12,
    "boosted": 15,
    "log": 16,
    "SARIMA": 17,
    "Box-Cox by likelihood": 17,
    "Holt-Winters add": 24,
    "Holt-Winters mul": 24,
    "ETS": 24,
    "ETS with growth": 24,
    "ridge": 28,
    "GARCH": 30,
    "SARIMA-GARCH": 31,
}


def assert_finite(forecast):
    assert forecast.yhat.shape == (6,)
    assert np.isfinite([forecast.yhat, *forecast.lower.values(), *forecast.upper.values()]).all()


@pytest.mark.parametrize("name", MODELS)
def test_a_short_series_with_enough_points_is_forecast(name):
    least = ENOUGH_POINTS.get(name, 7)
    for n in [least, *(n for n in (13, 19, 25) if n > least)]:
        assert_finite(MODELS[name].fit(seasonal_series(n), period=12).forecast(6))


@pytest.mark.parametrize(
    ("name", "n"),
    [
        (name, n)
        for name in MODELS
        for n in (1, 2, 4, 7, 13, 19, 25)
        if n < ENOUGH_POINTS.get(name, 7)
    ],
)
def test_a_series_that_may_be_too_short_is_forecast_or_refused_for_its_length(name, n):
    try:
        forecast = MODELS[name].fit(seasonal_series(n), period=12).forecast(6)
    except FitError as error:
        assert re.search("points|too few", str(error))  # noqa: PT017
    else:
        assert_finite(forecast)


def test_19_monthly_points_get_no_seasonal_difference_and_the_reason():
    fitted = AutoSARIMA().fit(seasonal_series(19), period=12)
    assert fitted.seasonal_d == 0
    assert "19 points are too few" in reasons(fitted, "seasonal_d")


@pytest.mark.parametrize("least", [0.0, -50.0])
def test_values_that_are_not_positive_get_a_recorded_shift_but_a_plain_log_names_the_cure(least):
    y = seasonal_series()
    y += least - y.min()
    fitted = Pipeline(BoxCox(), Naive()).fit(y, period=12)
    assert "shifted by" in reasons(fitted, "shift")
    assert fitted.forecast(1).yhat[0] == pytest.approx(y[-1])
    with pytest.raises(FitError, match=r"use BoxCox\(\)"):
        Pipeline(Log(), Naive()).fit(y)


@pytest.mark.parametrize(
    "transform", [BoxCox(), BoxCox(-1), BoxCox(-2), BoxCox(bounds=(-1, 2)), BoxCox(1e-9)]
)
def test_large_values_in_a_narrow_band_keep_their_precision(transform):
    y = 8e7 * (1 + RNG(0).uniform(-0.04, 0.04, 24))
    assert Pipeline(transform, Naive()).fit(y, period=4).forecast(1).yhat[0] == pytest.approx(
        y[-1], rel=1e-13
    )


@pytest.mark.parametrize(("lam", "side", "ratio"), [(0.5, "lower", 0.0), (-1, "upper", 1e6)])
def test_a_bound_outside_the_inverse_domain_is_its_edge_with_a_note(lam, side, ratio):
    forecast = Pipeline(BoxCox(lam), Naive()).fit(RNG(0).uniform(0.1, 9, 40)).forecast(30)
    assert getattr(forecast, side)[95][-1] == pytest.approx(ratio * forecast.yhat[-1], rel=1e-12)
    assert not np.isnan([forecast.lower[95], forecast.upper[95]]).any()
    assert "edge" in forecast.notes[0]


@pytest.mark.parametrize(
    "model", [AutoETS(), AutoETS(average=True), AutoSARIMA(), Theta(), Ensemble()], ids=repr
)
@pytest.mark.parametrize("position", [0, 5, 17, 28, 29])
def test_one_value_near_zero_does_not_make_a_forecast_explode(model, position):
    y = 400 + RNG(position).normal(0, 10, 30)
    y[position] = 2
    forecast = model.fit(y, period=12).forecast(18)
    assert np.abs(forecast.yhat).max() < 600
    assert np.abs(forecast.upper[95]).max() < 3000


def test_one_zero_rules_out_multiplicative_smoothing():
    y = seasonal_series()
    y[40] = 0
    fitted = AutoETS().fit(y, period=12)
    assert "M" not in fitted.spec
    assert "only additive" in reasons(fitted, "model")
    with pytest.raises(FitError, match='use "add"'):
        HoltWinters("mul").fit(y, period=12)


@pytest.mark.parametrize(
    "model",
    [
        AutoSARIMA(),
        AutoETS(),
        Theta(),
        HoltWinters(),
        TrendSeason(),
        Ensemble(),
        Pipeline(Deseasonalize(), AutoSARIMA()),
    ],
    ids=repr,
)
@pytest.mark.parametrize("period", [52, 168, 365])
def test_long_seasons_are_forecast_well(model, period):
    truth = 100 + 30 * np.sin(2 * np.pi * np.arange(5 * period) / period)
    y = truth[: 4 * period] + RNG(0).normal(size=4 * period)
    yhat = model.fit(y, period=period).forecast(period).yhat
    assert np.sqrt(np.mean((yhat - truth[4 * period :]) ** 2)) < 2.5


def test_a_fixed_sarima_that_is_too_large_names_the_alternatives():
    with pytest.raises(FitError, match=r"Fourier.*Deseasonalize"):
        SARIMA((1, 0, 1), seasonal=(2, 1, 2)).fit(RNG(0).normal(size=2000), period=365)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("gaps", [(30, 31), (0, 71)])
def test_two_gaps_barely_move_the_forecast(name, gaps):
    y, seen = seasonal_series(72), 71 if 71 in gaps else 72
    whole = MODELS[name].fit(y[:seen], period=12).forecast(75 - seen).yhat[-3:]
    y[list(gaps)] = np.nan
    np.testing.assert_allclose(MODELS[name].fit(y, period=12).forecast(3).yhat, whole, rtol=0.06)


@pytest.mark.parametrize(
    "make",
    [lambda names: SARIMA((1, 0, 0), regressors=names), lambda names: AutoSARIMA(regressors=names)],
)
def test_constant_and_redundant_regressors_are_dropped_and_named(make):
    x = RNG(0).normal(size=66)
    y = 3 * x[:60] + RNG(1).normal(size=60)
    columns = {"x": x, "flat": np.full(66, 7.0), "double": 2 * x}
    past, future = (
        {name: values[part] for name, values in columns.items()}
        for part in (slice(60), slice(60, None))
    )
    fitted = make(list(columns)).fit(y, known=past)
    assert "'flat' is dropped" in reasons(fitted, "regressor")
    assert "'double' is dropped" in " ".join(fitted.notes)
    alone = make(["x"]).fit(y, known=past)
    np.testing.assert_allclose(
        fitted.forecast(6, known=future).yhat, alone.forecast(6, known=future).yhat
    )


def test_garch_on_tiny_returns_reports_in_their_units():
    returns = RNG(0).standard_t(8, 1500)
    returns *= 0.003 / returns.std()
    assert GARCH().fit(returns).forecast(50).sigma[-1] == pytest.approx(0.003, rel=0.1)


def test_garch_on_noise_with_sd_6_has_a_half_width_near_12():
    forecast = GARCH().fit(RNG(0).normal(0, 6, 1000)).forecast(5)
    np.testing.assert_allclose(forecast.upper[95] - forecast.yhat, 11.76, rtol=0.08)


def test_var_on_5_variables_and_20_rows_caps_its_lags():
    y, *others = RNG(0).normal(size=(5, 20)).cumsum(axis=1)
    fitted = VAR().fit(y, observed=dict(zip("abcd", others, strict=True)))
    assert "allows up to 1" in reasons(fitted, "lags")
    assert np.isfinite(fitted.forecast(4).upper[95]).all()


def test_var_on_pure_noise_forecasts_the_mean():
    y, *others = RNG(0).normal(size=(3, 200))
    fitted = VAR().fit(y, observed=dict(zip("ab", others, strict=True)))
    assert fitted.spec.startswith("VAR(0)")
    np.testing.assert_allclose(fitted.update([9.0]).forecast(3).yhat, y.mean())


@pytest.mark.parametrize(
    "model", [AutoSARIMA(), AutoETS(), HoltWinters("mul"), Theta(), Ensemble()], ids=repr
)
def test_a_series_that_repeats_exactly_goes_on_repeating(model):
    cycle = np.array([3.0, 9.0, 4.0, 7.0])
    np.testing.assert_allclose(
        model.fit(np.tile(cycle, 12), period=4).forecast(4).yhat, cycle, rtol=1e-4
    )


@pytest.mark.parametrize("model", [Mean(), Drift(), SeasonalNaive(), AutoETS()], ids=repr)
def test_a_model_frozen_on_a_constant_window_is_estimated_once_values_vary(model):
    y = np.concatenate([np.zeros(24), [0, 9, 0, 0, 0, 7]])
    forecast = model.fit(y[:24], 4).update(y[24:]).forecast(4)
    np.testing.assert_array_equal(forecast.upper[95], model.fit(y, 4).forecast(4).upper[95])
    assert "was estimated" in forecast.notes[0]


@pytest.mark.parametrize("name", ["drift", "trend and season", "Holt", "auto ETS", "difference"])
def test_gaps_at_the_ends_of_a_window_do_not_bend_its_trend(name):
    line = 5 + 3 * np.arange(68.0)
    y = line[:60] + RNG(0).normal(0, 0.1, 60)
    y[:20] = y[-3:] = np.nan
    np.testing.assert_allclose(MODELS[name].fit(y).forecast(8).yhat, line[60:], atol=1.5)


def half_missing(y, seed):
    return np.where(RNG(seed + 10**6).random(len(y)) < 0.5, np.nan, y)


@pytest.mark.parametrize("name", ["mean", "naive", "SES", "auto ETS", "Theta"])
def test_filled_gaps_do_not_narrow_the_intervals(name):
    hits = []
    for seed in range(200):
        noise = RNG(seed).normal(size=201)
        y = 100 + (noise if name == "mean" else noise.cumsum())
        forecast = MODELS[name].fit(np.append(half_missing(y[:199], seed), y[199])).forecast(1)
        hits.append(forecast.lower[95][0] < y[200] < forecast.upper[95][0])
    assert np.mean(hits) == pytest.approx(0.95, abs=0.046)  # three standard errors


def test_gaps_are_no_evidence_of_a_unit_root_or_a_drift():
    noises = [half_missing(RNG(seed).normal(size=200), seed) for seed in range(200)]
    walks = [half_missing(RNG(seed).normal(size=200).cumsum(), seed) for seed in range(200)]
    assert np.mean([SARIMA((0, "kpss", 0)).fit(y).d > 0 for y in noises]) < 0.096
    assert np.mean(["drift" in SARIMA((0, 1, 0)).fit(y).params for y in walks]) < 0.096


def test_a_zero_after_a_frozen_box_cox_is_a_gap_with_a_note():
    fitted = Pipeline(BoxCox(), Drift()).fit(seasonal_series(), 12)
    forecast = fitted.update([0.0, 250.0]).forecast(2)
    np.testing.assert_array_equal(forecast.yhat, fitted.update([np.nan, 250.0]).forecast(2).yhat)
    assert "taken as a gap" in forecast.notes[0]
