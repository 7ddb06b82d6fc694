"""The peers' side of each benchmark, run in their own environment with their default settings."""

import json
import subprocess
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import workloads

warnings.simplefilter("ignore")


def fit_and_forecast(model: str, data: str, *arguments: Any) -> dict[str, float]:
    from statsforecast.models import AutoARIMA, AutoETS
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    def forecast(series: workloads.Series) -> np.ndarray:
        horizon = len(series.test)
        if model == "airline":
            fitted = SARIMAX(series.train, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12)).fit(
                disp=False
            )
            prediction = fitted.get_forecast(horizon)
            for level in workloads.LEVELS:
                prediction.conf_int(alpha=1 - level / 100)
            return prediction.predicted_mean
        peer = {"arima": AutoARIMA, "ets": AutoETS}[model](season_length=series.period)
        return peer.forecast(series.train, horizon, level=list(workloads.LEVELS))["mean"]

    warnings.simplefilter("ignore")  # statsmodels turns its own back on
    return workloads.time_forecasts(forecast, getattr(workloads, data)(*arguments))


def skforecast(model: str, data: str, *arguments: Any) -> dict[str, float]:
    from skforecast.stats import Arima, Ets

    def forecast(series: workloads.Series) -> np.ndarray:
        if model == "arima":
            peer = Arima(order=None, seasonal_order=None, m=series.period)
        else:
            peer = Ets(m=series.period, model="ZZZ")
        return np.asarray(peer.fit(series.train).predict(len(series.test)))

    warnings.simplefilter("ignore")
    return workloads.time_forecasts(forecast, getattr(workloads, data)(*arguments))


def augurs(_: str, data: str, *arguments: Any) -> dict[str, float]:
    """Its MSTL, with automatic ETS of what is left."""
    from augurs import MSTL

    def forecast(series: workloads.Series) -> np.ndarray:
        peer = MSTL.ets([series.period])
        peer.fit(series.train)
        return np.asarray(peer.predict(len(series.test), 0.95).point())

    return workloads.time_forecasts(forecast, getattr(workloads, data)(*arguments))


def cross_validate(path: str, models: str, horizon: int, step: int) -> dict[str, float]:
    """From a Parquet file to forecasts in memory; gives each model's mean absolute error."""
    import pandas as pd
    from statsforecast import StatsForecast
    from statsforecast import models as their

    chosen = {
        "automatic": [
            their.AutoARIMA(season_length=12),
            their.AutoETS(12),
            their.DynamicOptimizedTheta(12),
        ],
        "baselines": [their.Naive(), their.SeasonalNaive(12), their.RandomWalkWithDrift()],
    }[models]
    result = StatsForecast(chosen, freq=1, n_jobs=2).cross_validation(
        df=pd.read_parquet(path),
        h=horizon,
        n_windows=workloads.ORIGINS,
        step_size=step,
        level=list(workloads.LEVELS),
    )
    return {each.alias: float((result[each.alias] - result["y"]).abs().mean()) for each in chosen}


def likelihoods(count: int) -> dict[str, list[float]]:
    """R's and statsmodels' maxima, and statsmodels' exact likelihood at R's estimate."""
    from statsmodels.tsa.arima.model import ARIMA

    warnings.simplefilter("ignore")
    cases = workloads.random_orders(count)
    script = Path(__file__).with_name("likelihoods.R")
    answer = subprocess.run(
        ["Rscript", script], input=json.dumps(cases), capture_output=True, text=True, check=True
    )
    found: dict[str, list[float]] = {"r": [], "statsmodels": [], "at_r_estimate": []}
    for case, from_r in zip(cases, json.loads(answer.stdout), strict=True):
        seasonal = (*case["seasonal"], case["period"] if case["period"] > 1 else 0)
        model = ARIMA(
            case["y"],
            order=case["order"],
            seasonal_order=seasonal,
            trend="c" if case["mean"] else "n",
        )
        found["r"].append(from_r.get("loglik", -np.inf))
        found["statsmodels"].append(_exact(model, None))
        if "loglik" in from_r:  # R has the mean last, and statsmodels first
            params = [*np.roll(from_r["coef"], int(case["mean"])), from_r["sigma2"]]
            found["at_r_estimate"].append(_exact(model, params))
        else:
            found["at_r_estimate"].append(-np.inf)
    return found


def _exact(model: Any, params: list[float] | None) -> float:
    try:
        result = model.fit() if params is None else model.filter(params)
    except (ValueError, np.linalg.LinAlgError):
        return -np.inf
    # A filter that breaks down at a unit root gives some observations a likelihood of exactly 0.
    return float(result.llf) if np.isfinite(result.llf) and result.llf_obs.all() else -np.inf


if __name__ == "__main__":
    workloads.serve(globals())
