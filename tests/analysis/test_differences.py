"""Unit-root tests and the rules for d, D and lambda, against R, statsmodels and arch."""

import math

import numpy as np
import pytest
from arch.unitroot import ADF, KPSS, PhillipsPerron
from scipy import stats
from statsmodels.tsa.stattools import adfuller
from support import AS_TUPLES, EXPECTED, series

from tsbench import FitError, InputError, analysis
from tsbench.analysis import ArimaProcess

NAMES = ["air_passengers", "lake_huron", "www_usage", "nile", "uk_consumption_log"]
TIME = np.arange(300)


def label(case):
    return f"{case['series']}-{case.get('deterministic', '')}"


@pytest.mark.parametrize("case", EXPECTED["augmented_dickey_fuller"], ids=label)
def test_dickey_fuller_gives_the_statistics_and_critical_values_of_urca(case):
    test = analysis.dickey_fuller(series(case["series"])[0], case["deterministic"], case["lags"])
    assert test.statistics == pytest.approx(case["statistics"], rel=1e-6)
    assert test.critical_5_percent == case["critical_5_percent"]


@pytest.mark.parametrize("case", EXPECTED["differences_and_lambda"], ids=label)
def test_d_seasonal_d_and_guerreros_lambda_are_those_of_r(case):
    y, period = series(case["series"])
    assert analysis.choose_d(y)[0] == case["d_by_kpss"]
    assert analysis.choose_seasonal_d(y, period)[0] == case["seasonal_d_by_stl_strength"]
    assert analysis.choose_lambda(y, period)[0] == pytest.approx(case["guerrero_lambda"], abs=3e-4)


@pytest.mark.parametrize("name", NAMES)
def test_kpss_equals_that_of_arch(name):
    y = series(name)[0]
    expected = KPSS(y, lags=int(3 * math.sqrt(len(y)) / 13)).stat
    assert analysis.choose_d(y, "kpss")[1][0].statistic == pytest.approx(expected)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("terms", "code"), [("none", "n"), ("drift", "c"), ("trend", "ct")])
def test_adf_with_lags_by_aic_equals_that_of_arch_and_statsmodels(name, terms, code):
    y = series(name)[0]
    test, expected = analysis.dickey_fuller(y, terms), ADF(y, trend=code, method="aic")
    assert (test.lags, test.tau) == (expected.lags, pytest.approx(expected.stat))
    p_value = adfuller(y, regression=code, **AS_TUPLES)[1]  # arch has tables of its own
    assert test.p_value == pytest.approx(p_value)


@pytest.mark.parametrize("name", NAMES)
def test_phillips_perron_equals_that_of_arch_on_the_unscaled_values(name):
    y = series(name)[0]
    expected = PhillipsPerron(y, lags=int(4 * (len(y) / 100) ** 0.25))
    found = analysis.choose_d(y, "pp")[1][0]
    assert (found.statistic, found.p_value) == pytest.approx((expected.stat, expected.pvalue))


@pytest.mark.parametrize(
    ("verdict", "process"),
    [
        ("stationary around zero", ArimaProcess(ar=[0.5])),
        ("stationary around a mean", ArimaProcess(ar=[0.5], intercept=10)),
        ("stationary around a trend", ArimaProcess(ar=[0.5], intercept=10, drift=0.1)),
        ("unit root", ArimaProcess(d=1)),
        ("unit root with drift", ArimaProcess(d=1, drift=0.5)),
    ],
)
def test_the_sequence_gives_each_verdict_to_three_in_four_of_its_simulations(verdict, process):
    found = [analysis.dickey_fuller_sequence(process.simulate(300, seed))[0] for seed in range(60)]
    assert found.count(verdict) >= 45


@pytest.mark.parametrize("d", [0, 1, 2])
def test_each_rule_mostly_finds_the_d_of_a_simulation(d):
    runs = [analysis.compare_d_rules(ArimaProcess(d=d).simulate(300, seed)) for seed in range(20)]
    for rule in runs[0]:
        assert [run[rule][0] for run in runs].count(d) >= 15, rule


@pytest.mark.parametrize(("y", "d"), [([42.0] * 30, 0), ([0.0] * 150, 0), (0.1 * TIME + 1e6, 1)])
def test_no_test_decides_d_for_a_constant_or_a_line(y, d):
    for chosen, decisions in analysis.compare_d_rules(y).values():
        assert chosen == d
        assert {decision.test for decision in decisions} <= {"line", "constant"}


def test_a_needless_difference_is_flagged_and_a_needed_one_is_not():
    noise = np.random.default_rng(0).normal(size=300)
    assert len(analysis.over_differencing(noise, d=1)) == 2
    assert analysis.over_differencing(noise.cumsum(), d=1) == []
    flags = analysis.over_differencing(noise, 12, d=0, seasonal_d=1)
    assert [flag.conclusion[:5] for flag in flags] == ["D = 1", "D = 1"]
    airline = np.log(series("air_passengers")[0])
    assert analysis.over_differencing(airline, 12, d=1, seasonal_d=1) == []


@pytest.mark.parametrize("rule", ["guerrero", "ar-rmse", "range-mean"])
@pytest.mark.parametrize(("lam", "inverse"), [(0, np.exp), (0.5, np.square), (1, np.positive)])
def test_each_rule_recovers_the_lambda_of_a_simulation(rule, lam, inverse):
    noise = np.random.default_rng(0).normal(0, 0.05, 300)
    y = inverse(1 + TIME / 80 + 0.2 * np.sin(TIME * np.pi / 6) + noise)
    assert analysis.choose_lambda(y, 12, rule)[0] == pytest.approx(lam, abs=0.21)


def test_the_range_mean_slope_and_its_test_are_those_of_scipy():
    y = series("air_passengers")[0]
    years = np.log(y).reshape(12, 12)
    expected = stats.linregress(years.mean(axis=1), np.ptp(years, axis=1))
    (rung,) = analysis.range_mean(y, 12, [0])
    assert (rung.slope, rung.p_value) == pytest.approx((expected.slope, expected.pvalue))


def test_unusable_values_and_arguments_are_refused_with_the_cure():
    with pytest.raises(FitError, match="add a shift"):
        analysis.range_mean(TIME)
    with pytest.raises(FitError, match="straight line"):
        analysis.dickey_fuller(TIME)
    with pytest.raises(InputError, match="needs a period"):
        analysis.compare_d_rules(TIME, seasonal_d=1)
