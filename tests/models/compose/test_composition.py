import numpy as np
import pytest
from catalogue import recent_mean, seasonal_series

from tsbench import FitError
from tsbench.models import (
    ETS,
    GARCH,
    Conformal,
    Drift,
    Ensemble,
    HoltWinters,
    Mean,
    Naive,
    Pipeline,
    Theta,
)
from tsbench.transforms import BoxCox, Deseasonalize, Log

Y = seasonal_series()


@pytest.mark.parametrize(("combine", "average"), [("mean", np.mean), ("median", np.median)])
def test_an_ensemble_combines_forecasts_and_interval_widths(combine, average):
    members = (Mean(), Naive(), Theta())
    each = [member.fit(Y, 12).forecast(6) for member in members]
    forecast = Ensemble(*members, combine=combine).fit(Y, 12).forecast(6)
    np.testing.assert_allclose(forecast.yhat, average([one.yhat for one in each], axis=0))
    widths = average([one.upper[95] - one.yhat for one in each], axis=0)
    np.testing.assert_allclose(forecast.upper[95] - forecast.yhat, widths)


def test_a_member_that_cannot_be_fitted_is_named_and_left_out():
    fitted = Ensemble(HoltWinters("mul"), Drift()).fit(Y - 250, 12)
    assert "HoltWinters(seasonal='mul') failed" in fitted.notes[0]
    np.testing.assert_array_equal(fitted.forecast(3).yhat, Drift().fit(Y - 250).forecast(3).yhat)


def test_a_member_that_fails_later_is_named_and_left_out():
    def broken(y, horizon, period):
        return np.full(horizon, np.nan)

    forecast = Ensemble(broken, Pipeline(Log(), Mean()), Naive()).fit(Y).update([-1.0]).forecast(2)
    assert forecast.yhat.tolist() == [-1, -1]
    assert "broken failed" in forecast.notes[0]
    assert "log > mean failed" in forecast.notes[1]


def test_an_ensemble_fails_when_every_member_does():
    with pytest.raises(FitError, match=r"Log.*positive values"):
        Ensemble(Pipeline(Log(), Naive())).fit(Y - 250)


def test_the_recipe_keeps_a_series_that_was_never_negative_so():
    y = np.maximum(np.linspace(60, 0, 40) + np.random.default_rng(0).normal(size=40), 0)
    assert Ensemble().fit(y).forecast(20).lower[95].min() >= 0
    assert Ensemble().fit(y - 5).forecast(20).yhat.min() < -5


def test_conformal_keeps_the_point_forecast_and_widens_intervals_that_were_too_narrow():
    walk = np.random.default_rng(0).normal(size=200).cumsum() + np.arange(200)
    own, calibrated = (model.fit(walk).forecast(6) for model in (Mean(), Conformal(Mean())))
    np.testing.assert_array_equal(calibrated.yhat, own.yhat)
    assert own.upper[80][0] < walk[-1] - 15 < calibrated.upper[80][0]


def test_conformal_gives_a_plain_function_intervals():
    forecast = Conformal(recent_mean).fit(Y, 12).forecast(6)
    assert (forecast.lower[95] < forecast.lower[80]).all()
    assert (forecast.lower[80] < forecast.yhat).all()


@pytest.mark.parametrize(("combine", "average"), [("mean", np.mean), ("median", np.median)])
def test_an_ensembles_residuals_are_its_one_step_errors_in_the_datas_units(combine, average):
    members = Pipeline(Log(), Drift()), Pipeline(BoxCox(0.5), Mean()), ETS("mul")
    smoothing = ETS("mul").fit(Y)
    one_step = [
        Y[:-1] * (Y[-1] / Y[0]) ** (1 / (len(Y) - 1)),
        np.full(len(Y) - 1, np.sqrt(Y).mean() ** 2),
        (Y / (1 + smoothing.residuals))[1:],
    ]
    residuals = Ensemble(*members, combine=combine).fit(Y).residuals
    np.testing.assert_allclose(residuals, Y[1:] - average(one_step, axis=0), atol=1e-8)


def test_residuals_come_back_through_a_multiplicative_season():
    season = np.resize([0.5, 1.0, 1.5], 60)
    model = Pipeline(Deseasonalize(method="classical", seasonal="mul"), Mean())
    y = season * (100 + np.random.default_rng(0).normal(size=60))
    one_step = np.resize(model.fit(y, 3).forecast(3).yhat, 60)
    np.testing.assert_allclose(Ensemble(model).fit(y, 3).residuals, y - one_step)


def test_the_recipes_residuals_follow_the_units_and_the_gaps():
    y = np.where(np.isin(np.arange(len(Y)), [40, 95]), np.nan, Y)
    residuals = Ensemble().fit(y, 12).residuals
    assert np.array_equal(np.isnan(residuals), np.isnan(y[-len(residuals) :]))
    assert 1.5 < np.nanstd(residuals) < 4  # the noise's is about 2.6
    np.testing.assert_allclose(Ensemble().fit(1e3 * y, 12).residuals / 1e3, residuals, atol=0.01)


def test_a_garch_members_residuals_are_not_standardised():
    y = 5 + 30 * np.random.default_rng(0).normal(size=200)
    np.testing.assert_allclose(Ensemble(GARCH()).fit(y).residuals, y - GARCH().fit(y).params["mu"])


def test_an_ensemble_has_no_residuals_if_a_member_has_none():
    assert len(Ensemble(Naive(), recent_mean).fit(Y, 12).residuals) == 0


@pytest.mark.parametrize("stage", ["fit", "update", "forecast"])
def test_a_member_that_runs_out_of_memory_fails_the_ensemble(stage):
    def work(name):
        if name == stage:
            raise MemoryError

    class Hungry:
        def fit(self, y, period):
            work("fit")

        def update(self, y):
            work("update")

        def forecast(self, horizon):
            work("forecast")
            return np.zeros(horizon)

    with pytest.raises(MemoryError):
        Ensemble(Naive(), Hungry()).fit(Y).update([1.0]).forecast(2)
