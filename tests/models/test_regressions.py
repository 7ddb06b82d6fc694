import numpy as np
import pytest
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
