import numpy as np
import pytest
from scipy.linalg import block_diag
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.vector_ar.var_model import VAR as TheirVAR
from support import series

from tsbench import datasets
from tsbench.models import VAR, Mean, TrendSeason


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_var_matches_statsmodels(criterion):
    macro = datasets.macro()
    data = np.column_stack([macro.y, *macro.observed.values()])
    past, new = (
        {name: values[part] for name, values in macro.observed.items()}
        for part in (slice(190), slice(190, None))
    )
    fitted = VAR(criterion).fit(macro.y[:190], observed=past)
    theirs = TheirVAR(data[:190]).fit(maxlags=14, ic=criterion)
    np.testing.assert_allclose(list(fitted.params.values()), theirs.params[:, 0], rtol=1e-8)
    forecast = fitted.update(macro.y[190:], observed=new).forecast(8)
    expected = theirs.forecast_interval(data, 8)
    for ours, their in zip(
        (forecast.yhat, forecast.lower[95], forecast.upper[95]), expected, strict=True
    ):
        np.testing.assert_allclose(ours, their[:, 0], rtol=1e-8)


@pytest.mark.parametrize(
    ("model", "degree", "period"),
    [(TrendSeason(2), 2, 12), (TrendSeason(0), 0, 12), (Mean(), 0, 1)],
)
def test_trend_and_season_match_least_squares_with_exact_intervals(model, degree, period):
    y, time = series("air_passengers")[0][:131], np.arange(145)
    design = np.column_stack(
        [time[:, None] ** np.arange(1, degree + 1), np.eye(period)[time % period]]
    )
    expected = OLS(y, design[:131]).fit().get_prediction(design[131:]).summary_frame(alpha=0.05)
    forecast = model.fit(y, period).forecast(14)
    np.testing.assert_allclose(forecast.yhat, expected["mean"])
    np.testing.assert_allclose(forecast.upper[95], expected["obs_ci_upper"])


@pytest.mark.parametrize("period", [1, 2, 12])
def test_trend_and_season_have_the_coefficients_and_standard_errors_of_least_squares(period):
    y, time = series("air_passengers")[0][:131], np.arange(1, 132)
    x = np.random.default_rng(0).normal(size=131)
    contrasts = np.vstack([np.eye(period - 1), -np.ones(period - 1)])
    design = np.column_stack([time**0, time, time**2, x, contrasts[(time - 1) % period]])
    terms = block_diag(np.eye(4), contrasts) if period > 1 else np.eye(4)
    expected = OLS(y, design).fit().t_test(terms)
    fitted = TrendSeason(2, regressors=["x"]).fit(y, period, known={"x": x})
    assert list(fitted.params)[-1] == (f"season{period}" if period > 1 else "x")
    np.testing.assert_allclose(list(fitted.params.values()), expected.effect, rtol=1e-7)
    np.testing.assert_allclose(list(fitted.std_errors.values()), expected.sd, rtol=1e-7)


def test_var_shows_every_equation_as_statsmodels_does():
    macro = datasets.macro()
    fitted = VAR(2).fit(macro.y, observed=macro.observed)
    theirs = TheirVAR(np.column_stack([macro.y, *macro.observed.values()])).fit(2)
    assert list(fitted.equations) == ["y", *macro.observed]
    for ours, their in (
        (fitted.equations, theirs.params),
        (fitted.equation_std_errors, theirs.bse),
    ):
        np.testing.assert_allclose([list(row.values()) for row in ours.values()], their.T)
    assert fitted.std_errors == fitted.equation_std_errors["y"]
    assert fitted.summary().count("y.lag2") == len(fitted.equations)
