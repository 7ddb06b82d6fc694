"""On data from a model's own family, its intervals cover at their nominal rates."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tsbench.models import (
    ETS,
    GARCH,
    SARIMA,
    SES,
    VAR,
    AutoETS,
    AutoSARIMA,
    Conformal,
    Drift,
    Holt,
    HoltWinters,
    Mean,
    Naive,
    Naive2,
    Pipeline,
    SeasonalNaive,
    Theta,
    TrendSeason,
)
from tsbench.transforms import Difference, Log

N, HORIZON, PERIOD = 400, 6, 4
TIME = np.arange(N + HORIZON)
SEASON = np.array([0.8, 1.1, 1.3, 0.8])


def arma(ar, ma=(1,), mean=0.0):
    return lambda rng: lfilter(ma, ar, mean + rng.normal(size=len(TIME)))


def smoothed(relative, ratio, winters=False):
    def simulate(rng):
        level, trend, y = 1000.0 if relative else 3000.0, 2.0, []
        seasons = list(SEASON if ratio else 300 * (SEASON - 1))
        for shock in rng.normal(size=len(TIME)):
            base, season = level + trend, seasons.pop(0)
            mean = base * season if ratio else base + season
            error = shock * (0.01 * mean if relative else 10)
            y.append(mean + error)
            adjusted = error / season if ratio else error
            level, trend = base + 0.4 * adjusted, trend + 0.01 * adjusted
            seasons.append(
                season + 0.15 * (error / (level if winters else base) if ratio else error)
            )
        return np.array(y)

    return simulate


def garch(draw):
    def simulate(rng):
        variance, y = 1.0, []
        for shock in draw(rng):
            y.append(shock * np.sqrt(variance))
            variance = 0.1 + 0.12 * y[-1] ** 2 + 0.78 * variance
        return np.array(y)

    return simulate


def normal(rng):
    return rng.normal(size=len(TIME))


def last_value(y, horizon, period):
    return np.full(horizon, y[-1])


airline = arma([1, -1, 0, 0, -1, 1], np.convolve([1, -0.4], [1, 0, 0, 0, -0.6]))
FAMILIES = {
    "mean": (Mean(), normal),
    "naive": (Naive(), arma([1, -1])),
    "seasonal naive": (SeasonalNaive(), arma([1, 0, 0, 0, -1])),
    "drift": (Drift(), arma([1, -1], mean=0.5)),
    "Naive2": (Naive2(), lambda rng: (500 + arma([1, -1])(rng)) * SEASON[TIME % 4]),
    "trend and season": (
        TrendSeason(),
        lambda rng: 0.1 * TIME + 9 * SEASON[TIME % 4] + normal(rng),
    ),
    "SARIMA": (SARIMA((0, 1, 1), (0, 1, 1)), airline),
    "log SARIMA": (
        Pipeline(Log(), SARIMA((0, 1, 1), (0, 1, 1))),
        lambda rng: np.exp(airline(rng) / 20),
    ),
    "auto SARIMA": (AutoSARIMA(), arma([1, -0.7], [1, 0.4])),
    "difference": (Pipeline(Difference(), SARIMA((1, 0, 0))), arma([1, -1.5, 0.5])),
    "SES": (SES(), arma([1, -1], [1, -0.6])),
    "Holt": (Holt(), arma([1, -2, 1], [1, -1.4, 0.5])),
    "Holt-Winters add": (HoltWinters(), smoothed(False, False)),
    "Holt-Winters mul": (HoltWinters("mul"), smoothed(False, True, winters=True)),
    "ETS(M,A,A)": (ETS("mul", "add", "add"), smoothed(True, False)),
    "ETS(M,A,M)": (ETS("mul", "add", "mul"), smoothed(True, True)),
    "auto ETS": (AutoETS(), smoothed(True, True)),
    "Theta": (Theta(), lambda rng: 500 + arma([1, -1], [1, -0.5], mean=0.3)(rng)),
    "classic Theta": (Theta("classic"), lambda rng: 500 + arma([1, -1], [1, -0.5])(rng)),
    "GARCH": (GARCH(), garch(normal)),
    "GARCH-t": (GARCH(dist="t"), garch(lambda rng: rng.standard_t(8, len(TIME)) * np.sqrt(6 / 8))),
    "AR-GARCH": (
        GARCH(mean=SARIMA((1, 0, 0))),
        lambda rng: lfilter([1], [1, -0.7], garch(normal)(rng)),
    ),
    "conformal": (Conformal(last_value, windows=100), arma([1, -1])),
}


def assert_nominal(forecast_and_actual, trials):
    """Within three standard errors, at the first step and at the last."""
    hits = {80: [], 95: []}
    for trial in range(trials):
        forecast, actual = forecast_and_actual(np.random.default_rng(trial))
        for level, found in hits.items():
            found.append(
                ((forecast.lower[level] <= actual) & (actual <= forecast.upper[level]))[[0, -1]]
            )
    for level, found in hits.items():
        rate = level / 100
        np.testing.assert_allclose(
            np.mean(found, axis=0), rate, atol=3 * np.sqrt(rate * (1 - rate) / trials)
        )


@pytest.mark.parametrize("name", FAMILIES)
def test_intervals_cover_at_their_nominal_rates(name):
    model, simulate = FAMILIES[name]

    def trial(rng):
        y = simulate(rng)
        return model.fit(y[:N], PERIOD).forecast(HORIZON), y[N:]

    assert_nominal(trial, 150 if "GARCH" in name or name == "conformal" else 400)


@pytest.mark.parametrize(
    ("model", "role"), [(VAR(), "observed"), (SARIMA((1, 0, 0), regressors=["x"]), "known")]
)
def test_intervals_with_a_second_variable_cover_at_their_nominal_rates(model, role):
    def trial(rng):
        x = arma([1, -0.6])(rng)
        y = lfilter([0, 0.8], [1, -0.5], x) if role == "observed" else 2 * x
        y = y + arma([1, -0.5])(rng)
        return model.fit(y[:N], **{role: {"x": x[:N]}}).forecast(HORIZON, known={"x": x[N:]}), y[N:]

    assert_nominal(trial, 400)
