"""Ranked orders, likelihood ratios, and `identify` on classic and awkward series."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.tsa.arima.model import ARIMA
from support import EXPECTED, series

from tsbench import InputError, models, transforms
from tsbench.analysis import identify, likelihood_ratio, rank_orders
from tsbench.models import SARIMA, Pipeline
from tsbench.report.identify.document import write_page
from tsbench.transforms import Log

AIRLINE, NILE = series("air_passengers")[0], series("nile")[0]
NOISE = np.random.default_rng(0).normal(size=1100)


def seasonal(length, period):
    return 50 + 10 * np.sin(np.arange(length) * 2 * np.pi / period) + NOISE[:length]


def with_gaps(y):
    return np.where(np.isin(np.arange(len(y)), [20, 41]), np.nan, y)


def model_of(found):
    return eval(found.python, vars(models) | vars(transforms))


def test_the_airline_model_ranks_first_with_the_likelihood_and_variance_of_r():
    table, case = rank_orders(np.log(AIRLINE), 12, d=1, seasonal_d=1), EXPECTED["arima"][0]
    assert table[0].params == pytest.approx(case["coef"], abs=1e-3)
    assert table[0].loglik == pytest.approx(case["loglik"], abs=1e-3)
    assert table[0].process.sigma2 == pytest.approx(case["sigma2"], rel=1e-3)
    assert [row.aicc for row in table] == sorted(row.aicc for row in table)
    for row in table[1:]:
        other = table[row.tested_against]
        assert row.test.statistic == pytest.approx(2 * abs(row.loglik - other.loglik))
        assert set(row.test.terms) == row.params.keys() ^ other.params.keys()


def test_the_likelihood_ratio_of_two_airline_models_follows_from_the_likelihoods_of_r():
    cases = EXPECTED["arima"][:2]
    fits = [SARIMA(x["order"], x["seasonal_order"]).fit(np.log(AIRLINE), 12) for x in cases]
    statistic, test = 2 * (cases[1]["loglik"] - cases[0]["loglik"]), likelihood_ratio(*fits)
    assert test.terms == ("ar1", "ar2", "sar1")
    assert test[1:] == pytest.approx((statistic, stats.chi2.sf(statistic, 3)), abs=0.01)
    assert likelihood_ratio(*fits[::-1]) == test


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (SARIMA((1, 1, 1)), NILE, "across d = 0 and d = 1"),
        (SARIMA((1, 0, 1), (0, 1, 0)), NILE, "across seasonal_d"),
        (Pipeline(Log(), SARIMA((1, 0, 1))), NILE, "across boxcox_lambda"),
        (SARIMA((1, 0, 1)), NILE[1:], "different samples"),
        (SARIMA((1, 0, 1)), with_gaps(NILE), "different samples"),
        (SARIMA((1, 0, 1)), 900 + 140 * NOISE[:100], "different samples"),
        (SARIMA((1, 0, 1)), NILE * 2, "lower likelihood"),
        (SARIMA((0, 0, 2)), NILE, "compare their AICc"),
        (SARIMA((1, 0, 0)), NILE, "compare their AICc"),
        (SARIMA((1, 0, 1), method="css"), NILE, "need a likelihood"),
    ],
)
def test_fits_whose_likelihoods_do_not_compare_are_refused(model, y, message):
    with pytest.raises(InputError, match=message):
        likelihood_ratio(SARIMA((1, 0, 0)).fit(NILE, 4), model.fit(y, 4))


@pytest.mark.parametrize("name", ["air_passengers", "nile"])
def test_a_change_of_units_changes_no_finding(name):
    y, period = series(name)

    def choices(scale):
        found = identify(y * scale, period)
        rules = [d for d, _ in found.d_rules.values()], found.lambda_rules, found.acf_period
        return found.python, rules, [x[:2] for x in found.outliers], len(found.over_differencing)

    assert choices(1e-8) == choices(1) == choices(1e12)


AWKWARD = {
    "constant": (np.full(30, 42.0), 12, "SARIMA((0, 0, 0), constant=True)"),
    "zeros": (np.zeros(150), 12, "SARIMA((0, 0, 0), constant=False)"),
    "line": (5 + 3.0 * np.arange(60), 12, "SARIMA((0, 1, 0), constant=True)"),
    "line with gaps": (with_gaps(0.1 * np.arange(60)), 12, "SARIMA((0, 1, 0), constant=True)"),
    "exact season": (np.tile([10.0, 20, 30, 15], 6), 4, "(0, 0, 0), seasonal=(0, 1, 0)"),
    "two points": (np.array([3.0, 4]), 12, "Naive()"),
    "four points": (np.array([3.0, 1, 4, 2]), 12, "SARIMA((0, 0, 0)"),
    "19 months": (AIRLINE[:19], 12, "SARIMA("),
    "not positive": (AIRLINE - 110, 12, "Pipeline(BoxCox("),
    "near 8e7": (8e7 * (1 + 0.01 * NOISE[:24]), 12, "SARIMA("),
    "one collapse": (np.append(400 + NOISE[:30], 2), 12, "SARIMA("),
    "gaps": (with_gaps(AIRLINE[:72]), 12, "seasonal=("),
    "period 52": (seasonal(160, 52), 52, "seasonal=("),
    "period 168": (seasonal(520, 168), 168, "seasonal=("),
    "period 365": (with_gaps(seasonal(1100, 365)), 365, "Fourier(365, 6)"),
    "under two cycles": (seasonal(400, 365), 365, "SARIMA("),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("y", "period", "expected"), AWKWARD.values(), ids=AWKWARD)
def test_an_awkward_series_gets_a_page_and_a_model_that_fits_as_ranked(
    y, period, expected, tmp_path
):
    found = identify(y, period)
    assert expected in found.python
    fitted = model_of(found).fit(y, period)
    assert np.isfinite(fitted.forecast(12).yhat).all()
    if np.isfinite(fitted.aicc) and found.candidates:
        assert fitted.aicc == pytest.approx(found.candidates[0].aicc, abs=0.05)
    page = write_page(found, pd.Index(np.arange(1, len(y) + 1)), "y", tmp_path / "page.html")
    assert not re.search(r"\b(nan|inf)\b", page.read_text("utf-8").partition("<script>")[0])


def test_19_months_get_no_seasonal_difference_and_the_reason():
    found = identify(AIRLINE[:19], 12)
    assert found.seasonal_d == 0
    assert "19 points are too few" in found.decisions[-1].conclusion


def test_a_series_without_values_is_refused():
    with pytest.raises(InputError, match="no values"):
        identify([np.nan, np.nan])


@pytest.mark.parametrize(
    ("choices", "start"),
    [
        ({"lam": 1}, "SARIMA("),
        ({"lam": -1, "d": 1, "seasonal_d": 1}, "Pipeline(BoxCox(-1), "),
        ({"lam": -3, "d": 2}, "Pipeline(BoxCox(-3), "),
        ({"lam": 1 / 3, "d": 0, "seasonal_d": 2}, "Pipeline(BoxCox(0.333333333333333), "),
        ({"seasonal_d": 0}, "Pipeline(Log(), "),
    ],
)
def test_given_choices_steer_the_later_steps(choices, start):
    found = identify(AIRLINE[:96], 12, **choices)
    fitted, best = model_of(found).fit(AIRLINE[:96], 12), found.candidates[0]
    made = {"lam": found.boxcox_lambda, "d": fitted.d, "seasonal_d": fitted.seasonal_d}
    assert choices.items() <= made.items()
    assert found.given == tuple(choices)
    assert found.python.startswith(start)
    assert (found.d, found.seasonal_d) in [(x.d, x.seasonal_d) for x in found.differenced]
    assert (best.aicc, best.aicc_original) == pytest.approx(
        (fitted.aicc, fitted.aicc_original), abs=0.05
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lam": 9}, "lambda must be a number from -5 to 5"),
        ({"d": 3}, "d must be a whole number from 0 to 2"),
        ({"period": 1, "seasonal_d": 1}, "needs a period"),
        ({"period": 99, "seasonal_d": 1}, "leave 1 of the 100 values"),
        ({"known": {"x": [1, 2]}}, "'x' has 2 values, not 100"),
        ({"known": {"drift": NILE}}, "rename"),
    ],
)
def test_an_impossible_choice_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        identify(NILE, **arguments)


def test_regressors_are_taken_out_before_anything_is_chosen():
    promotion = 1.0 * (np.random.default_rng(1).random(200) < 0.04)
    law = 1.0 * (np.arange(200) >= 120)
    y = 50 + 30 * promotion + 12 * law + signal.lfilter([1], [1, -0.5], NOISE[:200])
    assert identify(y, 1).outliers
    known = {"promotion": promotion, "law": law}
    found = identify(y, 1, known=known | {"flat": np.ones(200)}, observed={"copy": 2 * y})
    assert (found.boxcox_lambda, found.d, found.outliers) == (1, 0, [])
    assert found.regressors == ("promotion", "law")
    assert sum(each.subject == "regressor" for each in found.decisions) == 2
    best = found.candidates[0]
    theirs = ARIMA(y, pd.DataFrame(known), best.order).fit(cov_type="approx")
    assert best.loglik == pytest.approx(theirs.llf, abs=0.01)
    assert best.std_errors["law"] == pytest.approx(theirs.bse["law"], rel=0.02)
    assert model_of(found).fit(y, known=known).aicc == pytest.approx(best.aicc, abs=0.01)
    assert identify(np.exp(y / 15), 1, known=known).boxcox_lambda == 0


def test_a_transform_is_advised_only_where_there_is_none(tmp_path):
    y = 100 * np.exp(0.05 * NOISE[:120] * np.linspace(0.2, 3, 120))
    for lam in (0, 1):
        found = identify(y, 1, lam=lam)
        page = write_page(found, pd.Index(np.arange(120)), "y", tmp_path / "page.html")
        assert found.residual_tests["levene"].p_value < 0.05
        assert ("a transform may steady" in page.read_text("utf-8")) == (lam == 1)
