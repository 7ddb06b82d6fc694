"""One series is a panel of one, for every model."""

import numpy as np
import pandas as pd
import pytest
from catalogue import in_a_run, seasonal_series
from generated.properties.one_mechanism import as_table

import tsbench

HORIZON, LEVELS, QUANTILES = 4, (80, 95), (0.25, 0.99)


@pytest.fixture(scope="module", params=["plain", "with gaps and regressors"])
def backtest(request, tmp_path_factory):
    """Return the frame, its known and observed columns, and the forecasts of one run."""
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"ds": pd.date_range("2015-01", periods=64, freq="MS")})
    frame["y"], known, observed = seasonal_series(64), [], []
    if request.param != "plain":
        frame["price"], frame["heat"] = random.uniform(1, 2, 64), random.normal(size=64)
        frame["y"] = (frame.y - 9 * frame.price).mask(frame.index.isin([17, 40]))
        known, observed = ["price"], ["heat"]
    experiment = tsbench.Experiment(
        tsbench.read(frame, value="y", known=known, observed=observed),
        in_a_run(),
        {"last": tsbench.RollingWindow(HORIZON, windows=1)},
        levels=LEVELS,
        quantiles=QUANTILES,
    )
    run = tsbench.run(experiment, workers=0, out=tmp_path_factory.mktemp("results"))
    return frame, known, observed, run.forecasts


@pytest.mark.parametrize("name", in_a_run())
def test_fit_gives_what_a_run_on_the_one_series_does(name, backtest):
    frame, known, observed, forecasts = backtest
    past, future = frame[:-HORIZON], frame[-HORIZON:]
    fitted = in_a_run()[name].fit(
        past.y,
        period=12,
        known=past[known].to_dict("list"),
        observed=past[observed].to_dict("list"),
        dates=past.ds,
    )
    forecast = fitted.forecast(
        HORIZON, LEVELS, known=future[known].to_dict("list"), dates=future.ds, quantiles=QUANTILES
    )
    columns = ["yhat", "sigma", "lo_80", "hi_80", "lo_95", "hi_95", "q_25", "q_99"]
    expected = forecasts[forecasts.model == name].reindex(columns=columns)
    np.testing.assert_allclose(as_table(forecast).reindex(columns=columns), expected, rtol=1e-9)
