from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tsbench.models import Forecast
from tsbench.models.adapters.user import UserModel
from tsbench.protocol.answers import Answer
from tsbench.protocol.intervals import level_of

PROBABILITIES = [0.025, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95, 0.975]


def forecast(function, **asked):
    return UserModel(function).fit([1.0, 2.0]).forecast(1, **asked)


def test_a_tables_faults_are_found_by_row():
    columns = {
        "yhat": np.array([1, 1, np.nan, 1, 1, np.nan]),
        "lo_80": np.array([0, 0, 0, 3, -np.inf, 9]),
        "q_90": np.full(6, 2.0),
        "sigma": np.array([1, 1, 1, 1, -1, -1.0]),
    }
    answer = Answer.of_table(columns, np.array([0, 0, 1, 2, 3, -1]), 5)
    found = {(it.kind, it.column): np.flatnonzero(it.rows).tolist() for it in answer.faults([80])}
    assert found == {
        ("missing", ""): [4],
        ("doubled", ""): [0],
        ("nan", "yhat"): [1, 4],
        **{("nan", name): [4] for name in ("lo_80", "q_90", "sigma")},
        ("infinite", "lo_80"): [3],
        ("crossed", ""): [2],
        ("negative_sigma", ""): [3],
    }


@given(st.sets(st.sampled_from(PROBABILITIES), min_size=1))
def test_a_quantile_is_the_same_whatever_else_is_asked(asked):
    def normal(y, horizon, period, quantiles):
        return Forecast([0.0], quantiles={it: [NormalDist().inv_cdf(it)] for it in quantiles})

    found = forecast(normal, quantiles=asked).quantiles
    assert {it: found[it].item() for it in asked} == {it: NormalDist().inv_cdf(it) for it in asked}


@given(
    st.dictionaries(st.sampled_from(PROBABILITIES), st.floats(-5, 5)),
    st.floats(-5, 5),
    st.booleans(),
)
def test_any_quantiles_and_bounds_come_out_in_order(quantiles, yhat, has_bounds):
    bounds = ({80: [-1.0]}, {80: [1.0]}) if has_bounds else ({}, {})
    answer = Forecast([yhat], *bounds, quantiles={it: [value] for it, value in quantiles.items()})
    found = forecast(lambda y, horizon, period: answer, quantiles=PROBABILITIES)
    values = [found.quantiles[it].item() for it in sorted(found.quantiles)]
    assert values == sorted(values)
    for probability in quantiles:
        if round(1 - probability, 8) in quantiles:
            assert probability in found.quantiles
        elif not (has_bounds and level_of(probability) == 80):
            assert f"{level_of(probability):g}" in found.notes[0]


def test_a_series_that_lacks_one_quantile_keeps_its_others():
    quantiles = {0.1: [1.0, 1.0], 0.9: [4.0, 3.0], 0.95: [3.0, np.nan], 0.05: [0.0, 0.0]}
    answer = Answer(np.full(2, 9.0), quantiles={it: np.array(q) for it, q in quantiles.items()})
    lower, upper = answer.with_sorted_quantiles().with_median().intervals([0, 80, 90])
    assert (upper[0].tolist(), upper[80].tolist()) == ([3, 3], [3, 3])
    assert lower[90] == pytest.approx([0, np.nan], nan_ok=True)
    assert upper[90] == pytest.approx([4, np.nan], nan_ok=True)
