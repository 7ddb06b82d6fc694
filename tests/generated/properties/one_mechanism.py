"""One series is a panel of one, and the future is a fold with no actuals."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import tsbench
from generated.edits import emptied, first_id, with_absent_rows, with_rows
from generated.experiments import length_of, time_at
from generated.models import draw_model
from generated.reference.losses import probabilities, quantile_name
from generated.reference.series import Panel, rows_of
from generated.trial import assert_equal, experiment_of
from tsbench.models import Model, Pipeline


def _with_one_model(case, model, scheme, **changes):
    settings = {"baseline": "only", "metric": "rmse", "losses": {}, "quantiles": case.quantiles}
    return replace(case, models={"only": model}, schemes={"one": scheme}, **settings, **changes)


def as_table(forecast):
    columns = {"yhat": forecast.yhat, "sigma": forecast.sigma}
    columns |= {f"lo_{level:g}": path for level, path in forecast.lower.items()}
    columns |= {f"hi_{level:g}": path for level, path in forecast.upper.items()}
    columns |= {quantile_name(q): path for q, path in forecast.quantiles.items()}
    return pd.DataFrame(columns).astype(float)


def _alone(case, dice, horizon):
    """Return a case of the first series, with a row for every time and a model drawn for it."""
    rows = rows_of(case)
    rows = rows[rows.unique_id == first_id(case)].set_index("t").reindex(range(length_of(case)))
    numeric = ("price", "strike", "heat")  # `fit` takes no labels
    known = [name for name in case.known if name in numeric]
    observed = [name for name in case.observed if name in numeric]
    frame = rows[["y", *known, *observed]].fillna({"strike": 0.0, "price": 1.5})
    frame = frame.assign(unique_id="alone", ds=case.calendar[: len(frame)])
    case = replace(case, frame=frame, id=["unique_id"], known=known, observed=observed, static=[])
    case = replace(case, holidays=None, hierarchy=None, weights=None, seed=0)
    model = draw_model(dice, case).model
    scheme = {"kind": "RollingWindow", "horizon": horizon, "windows": 1, "step": 1}
    return _with_one_model(case, model if isinstance(model, Model) else Pipeline(model), scheme)


def _fit_and_forecast(case, horizon):
    past, future = case.frame[:-horizon], case.frame[-horizon:]
    fitted = case.models["only"].fit(
        past.y.to_numpy(),
        case.period,
        known={name: past[name].to_numpy() for name in case.known},
        observed={name: past[name].to_numpy() for name in case.observed},
        dates=past.ds.to_numpy(),
    )
    return [
        each.forecast(
            horizon,
            case.levels,
            known={name: future[name].to_numpy() for name in case.known},
            dates=future.ds.to_numpy(),
            quantiles=case.quantiles,
        )
        for each in (fitted, pickle.loads(pickle.dumps(fitted)))
    ]


def fit_equals_run(trial, dice):
    """`.fit()` gives what a run on that one series does, also once pickled, or both fail."""
    for _ in range(3):
        horizon = dice.randint(1, 5)
        alone = trial.of(_alone(trial.case, dice, horizon))
        what, fit = alone.case.models["only"], alone.fits.iloc[0]
        try:
            forecasts, fault = _fit_and_forecast(alone.case, horizon), None
        except (tsbench.FitError, ValueError) as error:
            forecasts, fault = [], error
        assert (fault is None) == (fit.status == "ok"), f"{what}: {fault!r} against {fit.message}"
        columns = ["yhat", "sigma", *probabilities(alone.case)]
        for forecast in forecasts:
            got, expected = (
                it.reindex(columns=columns) for it in (as_table(forecast), alone.forecasts)
            )
            assert_equal(f"{what}.fit()", got, expected, rtol=1e-9, atol=1e-9)


def _live(panel, cutoff):
    """Return the series that a forecast from the cutoff, the panel's last time, covers."""
    patience = panel.case.default_horizon if panel.case.hierarchy is None else 1
    return {name for name, y in panel.series.items() if cutoff - y.index[-1] < patience}


def forecast_equals_fold(trial, dice):
    """`forecast` on the data up to a cutoff gives the live series' backtest folds there."""
    case, horizon, rows = trial.case, dice.randint(1, 4), rows_of(trial.case)
    times = rows.t[(rows.unique_id == first_id(case)) & rows.y.notna()]
    cutoff = int(dice.choice(times[times < length_of(case) - horizon].tolist()[-5:]))
    live = _live(Panel(with_rows(case, rows[rows.t <= cutoff])), cutoff)
    begun = rows.unique_id[(rows.t <= cutoff) & rows.y.notna()]
    if case.hierarchy is None and case.known:  # future rows revive a series
        is_ahead = rows.t.between(cutoff + 1, cutoff + horizon) & rows.unique_id.isin(begun)
        live |= set(rows.unique_id[is_ahead])
    rows = rows[(rows.t <= cutoff) | rows.unique_id.isin(live)]
    if (
        case.known
    ):  # a backtest carries regressors over an absent row, but a real plan must be whole
        rows = with_absent_rows(case, rows, range(cutoff + 1, cutoff + horizon + 1))

    name = dice.choice([name for name in case.models if name != "plain"])
    fold = {"kind": "Cutoffs", "times": [time_at(case, cutoff)], "horizon": horizon}
    backtest = trial.of(_with_one_model(with_rows(case, rows), case.models[name], fold))
    cut = with_rows(backtest.case, emptied(case, rows, rows.t > cutoff, cutoff + horizon))
    cut = replace(cut, schemes={"one": {"kind": "Holdout", "test": horizon, "align": "time"}})
    expected = backtest.forecasts[backtest.forecasts.unique_id.isin(live)]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they name the series left out
            options = {"horizon": horizon, "model": "only", "workers": 0}
            future = tsbench.forecast(experiment_of(cut), out=trial.new_folder(), **options)
    except tsbench.RunError:
        if len(expected):
            raise
        return  # the model fails on every series, in both

    future, keys = trial.in_places(future), ["unique_id", "step"]
    assert set(future.unique_id) <= live, f"{set(future.unique_id) - live} have ended"
    assert np.all(future.t == cutoff + future.step), f"not all from the cutoff {cutoff}:\n{future}"
    assert np.all(future.groupby("unique_id").size() == horizon), "a series lacks some steps"
    failed = set(backtest.fits.unique_id[backtest.fits.status == "failed"])
    assert not failed & set(future.unique_id), f"{name} fails on {failed} only in the backtest"
    columns = [*keys, "yhat", *probabilities(cut)]
    got = future.reindex(columns=columns).merge(expected[keys])
    assert_equal(f"{name} at {cutoff}", got, expected[columns], keys, rtol=1e-9, atol=1e-9)
