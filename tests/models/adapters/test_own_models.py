"""Users' own functions and classes, as models of one series."""

from types import SimpleNamespace

import numpy as np
import pytest
from catalogue import seasonal_series
from support import monthly_frame

import tsbench
from tsbench import Experiment, Holdout, RollingWindow
from tsbench.models import Forecast, Model, Pipeline, SeasonalNaive

Y = seasonal_series()


def test_a_class_gets_the_regressors_it_asks_for_and_may_give_intervals():
    class Echo:
        def fit(self, y, period, known, observed):
            self.params = {"last": observed["b"][-1], "label": "not a number"}

        def forecast(self, horizon, levels, known):
            yhat = known["a"] + self.params["last"]
            return Forecast(yhat, dict.fromkeys(levels, yhat - 1), dict.fromkeys(levels, yhat + 1))

    fitted = Pipeline(Echo()).fit([1.0, 2.0], known={"a": [0, 0]}, observed={"b": [3, 4]})
    assert fitted.params == {"last": 4}
    assert fitted.forecast(2, known={"a": [10, 20]}).upper[80].tolist() == [15, 25]


def test_a_class_without_update_is_estimated_again_and_says_so():
    class Average:
        def fit(self, y):
            self.mean = y.mean()

        def forecast(self, horizon):
            return [self.mean] * horizon

    forecast = Pipeline(Average()).fit([1.0, 3.0]).update([8.0]).forecast(1)
    assert forecast.yhat.tolist() == [4.0]
    assert "estimated again" in forecast.notes[0]


@pytest.mark.parametrize("base", [object, Model, SeasonalNaive])
def test_a_class_is_used_as_written_whatever_its_base_and_its_name_for_the_period(base):
    class Period(base):
        def fit(self, y, m):
            return SimpleNamespace(forecast=lambda horizon: [m] * horizon)

    assert Pipeline(Period()).fit(Y, 7).forecast(2).yhat.tolist() == [7, 7]


def test_crossed_bounds_fail_and_absent_levels_are_noted():
    crossed = Pipeline(lambda y, horizon, period: Forecast([1], {80: [2]}, {80: [0]}))
    with pytest.raises(tsbench.FitError, match="above its upper"):
        crossed.fit(Y).forecast(1)
    assert "lack the levels 95" in crossed.fit(Y).forecast(1, levels=[95]).notes[0]


def months(dates):
    return dates.astype("datetime64[M]").astype(int) % 12 + 1.0


def test_dates_are_laid_out_as_known_is(tmp_path):
    def function(y, horizon, period, dates):
        assert len(dates) == len(y) + horizon
        return 100 * months(dates)[len(y) - 1] + months(dates)[len(y) :]

    class Class:
        def fit(self, y, dates):
            self.update(y, dates)

        def update(self, y, dates):
            assert len(dates) == len(y)
            self.last = months(dates)[-1]

        def forecast(self, horizon, dates):
            return 100 * self.last + months(dates)

    scheme = RollingWindow(3, windows=3, gap=1, refit=2)
    experiment = Experiment(monthly_frame(1, 30), {"f": function, "c": Class()}, {"s": scheme})
    rows = tsbench.run(experiment, workers=0, out=tmp_path).forecasts
    assert len(rows) == 18
    assert (rows["yhat"] == 100 * rows["cutoff"].dt.month + rows["ds"].dt.month).all()


def test_a_model_may_answer_with_the_quantiles_that_it_is_asked_for(tmp_path):
    def uniform(y, horizon, period, quantiles):
        paths = {each: np.full(horizon, 100 * each) for each in quantiles}
        return Forecast(np.full(horizon, 40.0), quantiles=paths)

    experiment = Experiment(
        monthly_frame(1, 30), {"m": uniform}, {"s": Holdout(2)}, quantiles=(0.25, 0.5, 0.9)
    )
    row = tsbench.run(experiment, workers=0, out=tmp_path).forecasts.iloc[0]
    expected = {"yhat": 40, "q_25": 25, "q_50": 50, "q_90": 90, "lo_80": 10, "hi_95": 97.5}
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_crossed_quantiles_are_sorted_and_percentages_are_refused():
    def answering(quantiles):
        return Pipeline(lambda y, horizon, period: Forecast([1], quantiles=quantiles)).fit(Y)

    forecast = answering({0.1: [3], 0.9: [0]}).forecast(1, levels=[80])
    assert (forecast.lower[80], forecast.upper[80]) == (0, 3)
    with pytest.raises(tsbench.FitError, match=r"such as 0\.9, not 90"):
        answering({90: [3]}).forecast(1)
