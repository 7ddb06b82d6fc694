"""One of every model and transform, for the tests that all of them must pass."""

import numpy as np

from tsbench.models import (
    ADIDA,
    ETS,
    GARCH,
    IMAPA,
    SARIMA,
    SES,
    TSB,
    VAR,
    AutoEnsemble,
    AutoETS,
    AutoSARIMA,
    Boosted,
    Calibrated,
    Conformal,
    Croston,
    Drift,
    Ensemble,
    Fourier,
    Global,
    Holt,
    HoltWinters,
    Mean,
    Naive,
    Naive2,
    Pipeline,
    Reconciled,
    Ridge,
    SeasonalNaive,
    Theta,
    TrendSeason,
    Tuned,
)
from tsbench.transforms import BoxCox, Deseasonalize, Detrend, Difference, Log


def recent_mean(y, horizon, period):
    return np.full(horizon, y[-period:].mean())


def panel_mean(history, future, period):
    return future.assign(yhat=history.groupby("unique_id").tail(period)["y"].mean())


class LastValue:
    def fit(self, y, period):
        self.last = y[-1]

    def update(self, y):
        self.last = y[-1]

    def forecast(self, horizon):
        return [self.last] * horizon


MODELS = {
    "mean": Mean(),
    "naive": Naive(),
    "seasonal naive": SeasonalNaive(),
    "drift": Drift(),
    "Naive2": Naive2(),
    "trend and season": TrendSeason(),
    "SARIMA": SARIMA((1, 1, 1), seasonal=(0, 1, 1)),
    "SARIMA by rules": SARIMA((1, "adf-sequence", 0), seasonal=(1, "strength", 0)),
    "SARIMA by CSS": SARIMA((1, "variance", 1), method="css"),
    "AR by Yule-Walker": SARIMA((2, "pp", 0), method="yule-walker"),
    "Fourier": SARIMA((1, 1, 0), regressors=[Fourier(12, 2)]),
    "auto SARIMA": AutoSARIMA(),
    "auto SARIMA by ADF": AutoSARIMA(d="adf"),
    "SES": SES(),
    "Holt": Holt(),
    "Holt-Winters add": HoltWinters(),
    "Holt-Winters mul": HoltWinters("mul"),
    "ETS": ETS("mul", "add", "mul", damped=True),
    "ETS with growth": ETS("mul", "mul", "add", damped=True),
    "auto ETS": AutoETS(),
    "weighted ETS": AutoETS(average=True),
    "Theta": Theta(),
    "classic Theta": Theta("classic"),
    "Croston": Croston(),
    "TSB": TSB(),
    "ADIDA": ADIDA(),
    "IMAPA": IMAPA(),
    "GARCH": GARCH(),
    "SARIMA-GARCH": GARCH(mean=SARIMA((1, 1, 0)), dist="t", asymmetric=True),
    "ARMAX": SARIMA((1, 1, 1), regressors=[Fourier(12, 1)], regression="armax"),
    "VAR": VAR(),
    "ridge": Ridge(),
    "boosted": Boosted(),
    "log": Pipeline(Log(), SARIMA((0, 1, 1), seasonal=(0, 1, 1))),
    "Box-Cox": Pipeline(BoxCox(bias_adjust=True), AutoSARIMA()),
    "Box-Cox by AR": Pipeline(BoxCox("ar-rmse"), AutoETS()),
    "Box-Cox by range": Pipeline(BoxCox("range-mean"), Drift()),
    "Box-Cox by likelihood": Pipeline(BoxCox("likelihood"), SARIMA((0, 1, 1), (0, 1, 0))),
    "difference": Pipeline(Difference("kpss", "strength"), SES()),
    "detrend": Pipeline(Detrend(), SARIMA((1, 0, 0))),
    "STL": Pipeline(Deseasonalize(), Holt()),
    "classical": Pipeline(Deseasonalize(method="classical", seasonal="mul"), Drift()),
    "ensemble": Ensemble(Drift(), Theta(), AutoETS()),
    "recipe": Ensemble(),
    "conformal": Conformal(Theta(), windows=5),
    "conformal function": Conformal(recent_mean, windows=5),
    "learned": Ensemble(Drift(), Theta(), combine="learned"),
    "calibrated": Calibrated(Theta()),
    "calibrated function": Calibrated(recent_mean),
    "auto ensemble": AutoEnsemble(),
    "tuned": Tuned(Holt, {"damped": [False, True]}),
    "reconciled": Reconciled(Theta(), "wls"),
    "global function": Global(panel_mean),
    "function": Pipeline(recent_mean),
    "class": Pipeline(Log(), LastValue()),
}
WITHOUT_INTERVALS = {"function", "class", "global function"}
TRAINED_FOR_THE_HORIZON = ("boosted", "learned", "auto ensemble", "tuned")


def all_but(*names):
    assert set(names) <= set(MODELS)
    return [name for name in MODELS if name not in names]


def in_a_run():
    """Reconciling needs a hierarchy, and has its own tests of runs."""
    return {name: MODELS[name] for name in all_but("reconciled")}


def seasonal_series(n=96, seed=0):
    noise = np.random.default_rng(seed).normal(size=(2, n))
    time = np.arange(n)
    return 200 + 0.8 * time + 25 * np.sin(time * np.pi / 6) + noise[0].cumsum() + 2 * noise[1]
