"""What a function inside `Global` may ask for, and how its answer is read."""

import numpy as np
import pandas as pd
import pytest
from support import monthly_frame

import tsbench
from tsbench import Experiment, Holdout, InputError, read
from tsbench.models import Global, Naive


@pytest.fixture
def backtest(tmp_path):
    def run(function, data=None, **options):
        data = monthly_frame(3, 30) if data is None else data
        experiment = Experiment(data, {"m": Global(function)}, {"s": Holdout(2)}, **options)
        return tsbench.run(experiment, workers=0, out=tmp_path)

    return run


def numbered(future):
    yhat = np.arange(len(future), dtype=float)
    return future.assign(yhat=yhat, lo_80=yhat - 1, hi_80=yhat + 1)


def with_cell(column, value):
    return lambda answer: answer.assign(**{column: answer[column].mask(answer.index == 3, value)})


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda answer: answer.drop(index=3), "has no row"),
        (lambda answer: answer.drop(index=[2, 3]), "has no row"),
        (lambda answer: pd.concat([answer, answer[3:4]]), "more than one row"),
        (with_cell("yhat", np.nan), "NaN or infinity in yhat"),
        (with_cell("yhat", np.inf), "NaN or infinity in yhat"),
        (with_cell("hi_80", np.nan), "NaN or infinity in hi_80"),
        (with_cell("lo_80", 99), "lower bound above"),
    ],
)
def test_a_faulty_row_fails_its_series_alone_with_the_cause(backtest, spoil, cause):
    run = backtest(lambda history, future: spoil(numbered(future)))
    assert run.fits["status"].tolist() == ["ok", "failed", "ok"]
    assert cause in run.fits["message"][1]
    assert run.forecasts["yhat"].tolist() == [0, 1, 4, 5]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda answer: None, "not None"),
        (lambda answer: answer.rename(columns={"yhat": "mean"}), "has unique_id, ds, mean"),
        (lambda answer: answer.assign(yhat="many"), "yhat is not a column of numbers"),
        (lambda answer: answer.assign(ds=1), "must hold dates"),
        (lambda answer: answer.assign(ds=answer["ds"].dt.tz_localize("UTC")), "no time zone"),
    ],
)
def test_an_answer_that_cannot_be_read_fails_the_fit_with_the_cause(backtest, spoil, cause):
    fits = backtest(lambda history, future: spoil(numbered(future))).fits
    assert set(fits["status"]) == {"failed"}
    assert cause in fits["message"][0]


def test_rows_may_come_in_any_order_with_the_keys_as_the_index_and_others_among_them(backtest):
    def shuffled(history, future):
        rows = pd.concat([numbered(future), history.assign(yhat=-1.0)])
        return rows.sample(frac=1).set_index(["unique_id", "ds"])

    assert backtest(shuffled).forecasts["yhat"].tolist() == [0, 1, 2, 3, 4, 5]


def test_a_function_gets_what_it_asks_for_and_may_answer_with_quantiles(backtest):
    def uniform(history, future, period, horizon, levels, quantiles, known, static):
        assert (period, horizon, known, static) == (12, 2, ("price",), ("shop",))
        assert {80, 95} <= set(levels)
        return future.assign(yhat=40, **{f"q_{100 * each:g}": 100 * each for each in quantiles})

    data = read(monthly_frame(2, 30).assign(price=1.0, shop="a"), known="price", static="shop")
    row = backtest(uniform, data, quantiles=(0.25, 0.5)).forecasts.iloc[0]
    expected = {"yhat": 40, "q_25": 25, "q_50": 50, "lo_80": 10, "hi_95": 97.5}
    assert row[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Global(Naive()), "without Global"),
        (lambda: Global(lambda history: history), "two arguments"),
        (lambda: Global(lambda history, future: future, by=3), "static column"),
        (lambda: Experiment(monthly_frame(1), {"m": lambda history, future: 0}), "inside Global"),
    ],
)
def test_a_misuse_of_global_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
