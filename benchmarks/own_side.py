"""tsbench's side of the benchmarks that call models directly."""

from typing import Any

import numpy as np
import workloads

from tsbench.kernels.compiler import load_all
from tsbench.models import SARIMA, AutoETS, AutoSARIMA, Pipeline
from tsbench.transforms import Deseasonalize

MODELS = {"arima": AutoSARIMA(), "ets": AutoETS(), "airline": SARIMA((0, 1, 1), (0, 1, 1))}
MODELS["stl_ets"] = Pipeline(Deseasonalize(), AutoETS())


def fit_and_forecast(model: str, data: str, *arguments: Any) -> dict[str, float]:
    def forecast(series: workloads.Series) -> np.ndarray:
        return MODELS[model].fit(series.train, series.period).forecast(len(series.test)).yhat

    load_all()
    return workloads.time_forecasts(forecast, getattr(workloads, data)(*arguments))


def likelihoods(count: int) -> list[float]:
    return [
        SARIMA(case["order"], case["seasonal"], constant=case["mean"])
        .fit(case["y"], case["period"])
        .loglik
        for case in workloads.random_orders(count)
    ]


if __name__ == "__main__":
    workloads.serve(globals())
