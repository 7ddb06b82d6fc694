"""How often the tests tell equal models apart. benchmarks/size_and_power.py has the full table."""

import runpy

import numpy as np
import pytest
from support import ROOT

from tsbench.evaluation.significance import methods

BENCHMARK = runpy.run_path(str(ROOT / "benchmarks/size_and_power.py"))
CASES, rates = BENCHMARK["CASES"], BENCHMARK["rates"]


@pytest.fixture(autouse=True)
def few_replications(monkeypatch):
    monkeypatch.setattr(methods, "REPLICATIONS", 200)


@pytest.mark.parametrize(
    "name",
    [
        "50 series, correlation 0.3, 1 origin",
        "50 series, correlation 0.3, 3 origins",
        "50 series, correlation 0.7, 12 origins",
        "50 series, half opposed, correlation 0.3, 1 factor",
        "50 series, half opposed, correlation 0.7, 1 factor",
    ],
)
def test_a_shared_shock_makes_no_false_winner(name):
    lasting, _, on_these_dates = rates(CASES[name], 2, False, 300)
    assert lasting <= 10
    assert on_these_dates > 50


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("1 series")])
def test_equal_models_on_one_series_are_seldom_told_apart(name):
    # Three years of a seasonal naive's errors are about three trials; the manual's table has 10.
    most = 13 if name.endswith("seasonal naive, 36 origins") else 10
    assert 0.5 < rates(CASES[name], 2, False, 300)[0] <= most


def test_independent_series_lose_no_power_to_the_allowance():
    lasting, _, on_these_dates = rates(CASES["50 series, correlation 0, 3 origins"], 2, True, 100)
    assert lasting >= on_these_dates - 3 > 65


@pytest.mark.parametrize(
    "name", ["50 series, correlation 0, 1 origin", "1 series, horizon 4, 30 origins"]
)
def test_the_pairwise_tests_and_the_interval_hold_their_level(name):
    rng, pairs, found = np.random.default_rng(0), np.transpose(np.triu_indices(4, 1)), []
    for _ in range(300):
        tests = CASES[name](rng, 4, False)
        p_values = np.max([it.pair_p_values(pairs) for it in tests.other_dates], axis=0)
        low, high = tests.interval(0)[:, 3]
        found.append([p_values[0] < 0.05, methods.holm(p_values).min() < 0.05, low * high > 0])
    assert np.mean(found, axis=0).max() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 300)


def test_correcting_the_winners_gain_removes_most_of_its_luck():
    rng, seen, corrected = np.random.default_rng(0), [], []
    for _ in range(100):
        tests = CASES["1 series, horizon 1, 120 origins"](rng, 6, False)
        means = tests.these_dates.means
        seen.append(means.mean() - means.min())
        corrected.append(seen[-1] - tests.these_dates.optimism(tests.eligible))
    assert abs(np.mean(corrected)) < 0.5 * np.mean(seen)
