"""Each residual test against R, SciPy or statsmodels."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats import diagnostic
from support import AS_TUPLES, EXPECTED, series

from tsbench.analysis import residual_tests
from tsbench.analysis.residuals import run_tests
from tsbench.models import SARIMA


def test_ljung_box_on_the_residuals_of_lh_is_that_of_r():
    case, residuals = EXPECTED["ljung_box"], SARIMA((1, 0, 1)).fit(series("lh")[0]).residuals
    test = residual_tests(residuals, fitted_terms=case["fitted_df"], lags=case["lags"])["ljung-box"]
    assert (test.statistic, test.p_value) == pytest.approx((case["statistic"], case["p"]), rel=1e-3)


@pytest.mark.parametrize("n", [8, 11, 12, 50, 1000])
@pytest.mark.parametrize("scale", [1e-8, 1, 1e12])
def test_every_test_equals_scipy_or_statsmodels_at_any_scale(n, scale):
    x = np.random.default_rng(n).standard_t(6, n)
    thirds = np.array_split(x, 3)
    expected = {
        "mean": stats.ttest_1samp(x, 0),
        "levene": stats.levene(*thirds),
        "bartlett": stats.bartlett(*thirds),
        "ljung-box": diagnostic.acorr_ljungbox(x, [5], model_df=1).iloc[0],
        "shapiro-wilk": stats.shapiro(x),
        "arch-lm": diagnostic.het_arch(x, min(5, n // 5), **AS_TUPLES),
    }
    found = residual_tests(x * scale, fitted_terms=1, lags=5)
    assert found.keys() == expected.keys()
    for name, test in found.items():
        assert test[-2:] == pytest.approx(tuple(expected[name])[:2], rel=1e-5), name


def test_a_batch_gives_each_series_its_own_result_with_ljung_box_on_squares():
    rows = [np.random.default_rng(i).normal(size=n) for i, n in enumerate([60, 90, 60])]
    for row, results in zip(rows, run_tests(rows, [1] * 3, [0] * 3, [True] * 3), strict=True):
        alone = np.array([test[-2:] for test in residual_tests(row).values()])
        assert results[:-1] == pytest.approx(alone)
        assert results[-1] == pytest.approx(diagnostic.acorr_ljungbox(row**2, [10]).to_numpy()[0])


@pytest.mark.parametrize("residuals", [[0.0] * 50, [3.0] * 50, [1.0, 2.0, 0.5], []])
def test_constant_or_too_few_residuals_give_no_tests(residuals):
    assert residual_tests(residuals) == {}
