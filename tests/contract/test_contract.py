"""What every model promises."""

import dataclasses
import pickle

import numpy as np
import pytest
from catalogue import MODELS, TRAINED_FOR_THE_HORIZON, WITHOUT_INTERVALS, all_but, seasonal_series
from hypothesis import given
from hypothesis import strategies as st

import tsbench
from tsbench import InputError
from tsbench.models import Model
from tsbench.models.base import walk

Y = seasonal_series()
every_model = pytest.mark.parametrize("name", MODELS)


def paths(forecast):
    return np.array([forecast.yhat, *forecast.lower.values(), *forecast.upper.values()])


def test_the_catalogue_has_every_public_model_and_transform():
    parts = [part for model in MODELS.values() for part in walk(model)]
    used = {
        type(each).__name__ for part in parts for each in (part, *getattr(part, "transforms", ()))
    }
    models = {
        name
        for name in tsbench.models.__all__
        if issubclass(getattr(tsbench.models, name), Model)
        and name not in ("Model", "Adapted", "Statsmodels")  # see test_adapter_contract.py
    }
    assert models | set(tsbench.transforms.__all__) - {"Transform", "FittedTransform"} <= used


@every_model
def test_forecasts_are_finite_and_inside_nested_intervals(name):
    fitted = MODELS[name].fit(Y, period=12)
    forecast = fitted.forecast(15, levels=(80, 95))
    assert forecast.yhat.shape == (15,)
    assert np.isfinite(paths(forecast)).all()
    assert fitted.summary().startswith(fitted.spec)
    assert len(fitted.residuals) <= len(Y)
    if name not in WITHOUT_INTERVALS:
        low, high = forecast.lower, forecast.upper
        assert (np.diff([low[95], low[80], forecast.yhat, high[80], high[95]], axis=0) > 0).all()


@pytest.mark.parametrize("name", all_but(*TRAINED_FOR_THE_HORIZON))
def test_a_shorter_horizon_gives_the_same_first_forecasts(name):
    fitted = MODELS[name].fit(Y, period=12)
    np.testing.assert_allclose(fitted.forecast(3).yhat, fitted.forecast(15).yhat[:3], rtol=1e-12)


@every_model
def test_fitting_changes_neither_the_model_nor_the_data_and_repeats_exactly(name):
    model, y = MODELS[name], Y.copy()
    before = pickle.dumps(model)
    first = paths(model.fit(y, period=12).forecast(6))
    model.fit(seasonal_series(seed=1), period=12)
    np.testing.assert_array_equal(paths(pickle.loads(before).fit(y, period=12).forecast(6)), first)
    np.testing.assert_array_equal(paths(model.fit(y, period=12).forecast(6)), first)
    np.testing.assert_array_equal(y, Y)
    assert pickle.dumps(model) == before
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(model, next(iter(vars(model)), "anything"), None)


@every_model
def test_a_fitted_model_forecasts_and_updates_the_same_once_pickled(name):
    fitted = MODELS[name].fit(Y[:90], period=12)
    unused = pickle.dumps(fitted)
    expected = paths(fitted.forecast(6)), paths(fitted.update(Y[90:]).forecast(6))
    for copy in map(pickle.loads, (unused, pickle.dumps(fitted))):
        assert copy.summary() == fitted.summary()
        np.testing.assert_array_equal(paths(copy.forecast(6)), expected[0])
        np.testing.assert_array_equal(paths(copy.update(Y[90:]).forecast(6)), expected[1])


@every_model
def test_updates_keep_the_parameters_and_do_not_depend_on_how_they_are_split(name):
    fitted = MODELS[name].fit(Y[:80], period=12)
    before = paths(fitted.forecast(6))

    @given(st.integers(1, 15), st.sets(st.integers(0, 15), max_size=2))
    def check(split, gaps):
        new = Y[80:].copy()
        new[list(gaps)] = np.nan
        at_once, in_two = fitted.update(new), fitted.update(new[:split]).update(new[split:])
        np.testing.assert_array_equal(paths(at_once.forecast(6)), paths(in_two.forecast(6)))
        assert at_once.params == fitted.params

    check()
    np.testing.assert_array_equal(paths(fitted.forecast(6)), before)


@every_model
@pytest.mark.parametrize("factor", [1e-8, 1e12])
def test_a_change_of_units_changes_no_choice_and_scales_the_forecasts(name, factor):
    plain, scaled = (MODELS[name].fit(Y * each, period=12) for each in (1, factor))
    assert scaled.spec == plain.spec
    np.testing.assert_allclose(
        paths(scaled.forecast(12)) / factor, paths(plain.forecast(12)), rtol=1e-4
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.Naive().fit([[1, 2], [3, 4]]), "one series"),
        (lambda m: m.Naive().fit([1, np.inf, 2]), "infinite"),
        (lambda m: m.Naive().fit(["a", "b"]), "must hold numbers"),
        (lambda m: m.Naive().fit(Y, period=0), "period"),
        (lambda m: m.Naive().fit(Y).forecast(0), "horizon"),
        (lambda m: m.Naive().fit(Y).forecast(10**12), "horizon"),
        (lambda m: m.Naive().fit(Y).forecast(1, levels=[0.95]), "percentages"),
        (lambda m: m.Naive().fit(Y, known={"x": [1, 2]}), "'x' has 2 values"),
        (lambda m: m.SARIMA((0, 1, 1), seasonal=(0, 1, 1, 12)), "period belongs to the data"),
        (lambda m: m.SARIMA((0, "dickey", 1)), "'adf'"),
        (lambda m: m.SARIMA((1, 0, 1), method="yule-walker"), "pure"),
        (lambda m: m.SARIMA((0, 2, 1), (0, 1, 0), constant=True), "at most 2"),
        (lambda m: m.SARIMA((1, 0, 0), regressors=["ar1"]), "rename"),
        (lambda m: m.SES(alpha=1.5), "alpha"),
        (lambda m: m.ETS(damped=True), "trend"),
        (lambda m: m.GARCH(dist="cauchy"), "'skewt'"),
        (lambda m: m.Fourier(12, 7), "terms"),
        (lambda m: m.Pipeline(m.Naive(), tsbench.transforms.Log()), "transforms and then"),
        (lambda m: m.Ensemble(m.Naive), r"Naive\(\)"),
        (lambda m: m.Ensemble(lambda y: y), "three arguments"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(tsbench.models)
