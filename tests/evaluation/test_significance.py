import numpy as np
import pytest
from scipy import stats
from stored_runs import off_by, store
from support import EXPECTED, series

from tsbench.evaluation.significance import methods
from tsbench.evaluation.significance.tails import christoffersen, kupiec


def noisy(scale, seed):
    rng = np.random.default_rng(seed)
    return off_by(lambda *_: rng.normal(0, scale), sigma=scale)


@pytest.mark.parametrize("case", EXPECTED["diebold_mariano"], ids=lambda case: case["horizon"])
def test_diebold_mariano_equals_r(case):
    y, _ = series("nile")
    difference = (y[2:] - y[1:-1]) ** 2 - (y[2:] - (y[1:-1] + y[:-2]) / 2) ** 2
    statistic = methods.diebold_mariano(difference, case["horizon"])
    assert statistic == pytest.approx(case["statistic"], rel=1e-6)
    assert methods.two_sided_p(statistic, 97) == pytest.approx(case["p_two_sided"], rel=1e-6)


def test_a_stored_run_gives_the_diebold_mariano_test_of_r(tmp_path):
    models = {
        "naive": lambda uid, past, future: (past[-1:], None),
        "average": lambda uid, past, future: ([past[-2:].mean()], None),
    }
    run = store(tmp_path, {"nile": series("nile")[0]}, models, windows=98, pieces=4)
    (row,), case = run.diebold_mariano().itertuples(), EXPECTED["diebold_mariano"][0]
    assert (row.model, row.other) == ("average", "naive")
    assert (-row.statistic, row.p_value) == pytest.approx((case["statistic"], case["p_two_sided"]))


def test_holm_equals_statsmodels():
    from statsmodels.stats.multitest import multipletests

    p_values = np.random.default_rng(0).uniform(0, 0.3, 12)
    assert methods.holm(p_values) == pytest.approx(multipletests(p_values, method="holm")[1])


@pytest.mark.parametrize("seed", range(3))
def test_the_confidence_set_equals_arch_on_the_same_resamples(seed):
    from arch.bootstrap import MCS, CircularBlockBootstrap

    losses = np.random.default_rng(seed).normal(np.linspace(0, 0.4, 6), 1, (150, 6))
    oracle = MCS(losses, 0.05, reps=300, block_size=5, method="R", bootstrap="circular", seed=seed)
    oracle.compute()
    draws = CircularBlockBootstrap(5, losses, seed=seed).bootstrap(300)
    resampled = np.array([data[0].mean(axis=0) for data, _ in draws])
    found = methods.confidence_set(losses.mean(axis=0), resampled)
    assert found == pytest.approx(oracle.pvalues["Pvalue"].sort_index().to_numpy())


@pytest.mark.parametrize("k", [2, 7, 60])
def test_mean_ranks_and_their_critical_distance_equal_scipys(k):
    losses = np.random.default_rng(k).integers(0, 9, (k, 20)).astype(float)
    ranks, distance = methods.mean_ranks(losses)
    assert ranks == pytest.approx(stats.rankdata(losses, axis=0).mean(axis=1))
    critical = stats.studentized_range.ppf(0.95, k, np.inf)
    assert distance == pytest.approx(critical * np.sqrt(k * (k + 1) / 240), rel=1e-8)


def test_the_critical_distance_equals_the_published_one():
    # Demsar (2006) compares 4 classifiers on 14 data sets: q = 2.569, and the distance is 1.25.
    ranks, distance = methods.mean_ranks(np.tile([[3.0], [1.0], [1.0], [7.0]], 14))
    assert distance == pytest.approx(2.569 * np.sqrt(20 / 84), abs=1e-3)
    assert ranks.tolist() == [3, 1.5, 1.5, 4]


@pytest.mark.parametrize("n", [300, 9000])
def test_resampled_means_spread_as_the_standard_error_says(n):
    losses = np.sort(np.random.default_rng(0).exponential(size=(1, n)))
    spread = methods.resampled_means(losses, 1, seed=0).std()
    assert spread == pytest.approx(stats.sem(losses[0]), rel=0.08)


def test_kupiec_accepts_the_published_range_of_breaches():
    # Kupiec (1995): in 255 days at 5%, the 95% region is 6 < N < 21.
    kept = [n for n in range(40) if stats.chi2.sf(kupiec(n, 255, 0.05), 1) >= 0.05]
    assert kept == list(range(7, 21))


def test_christoffersen_is_the_g_test_of_the_transitions():
    breaches = np.repeat(np.random.default_rng(0).random(200) < 0.1, 2).astype(int)
    moves = stats.contingency.crosstab(breaches[:-1], breaches[1:]).count
    oracle = stats.chi2_contingency(moves, correction=False, lambda_="log-likelihood")
    assert christoffersen(moves) == pytest.approx(oracle.statistic)
    assert christoffersen(np.array([[49, 0], [0, 0]])) == 0


@pytest.mark.parametrize(
    ("n_series", "windows", "unit", "n"),
    [(1, 120, "origins", 120), (3, 40, "origins", 40), (60, 2, "series", 60)],
)
@pytest.mark.parametrize("metric", ["rmse", "mase", "owa", "qlike", "pinball"])
def test_a_clearly_better_model_is_alone_in_the_set(tmp_path, n_series, windows, unit, n, metric):
    data = {f"s{i}": np.random.default_rng(i).normal(50, 4, 150) for i in range(n_series)}
    run = store(
        tmp_path, data, {"Naive2": noisy(4, 1), "good": noisy(1, 2)}, windows=windows, metric=metric
    )
    good, base = run.significance().itertuples()
    assert (good.model, good.unit, good.n) == ("good", unit, n)
    assert (good.in_confidence_set, base.in_confidence_set) == (True, False)
    assert 0 < good.gain_lo < good.gain < good.gain_hi
    assert good.gain == pytest.approx(np.log(16) if metric == "qlike" else 75, rel=0.2)
    assert run.diebold_mariano()["adjusted_p_value"].iloc[0] < 0.001


def test_identical_models_share_the_rank_and_the_set(tmp_path):
    models = {"base": noisy(4, 1), "a": noisy(1, 2), "twin": noisy(1, 2)}
    run = store(tmp_path, {"x": np.arange(80.0)}, models, windows=60)
    assert run.leaderboard()["rank"].tolist() == [1, 1, 3]
    assert run.significance()["in_confidence_set"].tolist() == [True, True, False]
    assert run.diebold_mariano()["adjusted_p_value"].iloc[0] == 1


@pytest.mark.parametrize(("horizon", "windows"), [(30, 1), (1, 9), (12, 35)])
def test_too_few_independent_origins_give_a_gain_and_no_test(tmp_path, horizon, windows):
    models = {"base": off_by(4), "good": off_by(1)}
    run = store(tmp_path, {"x": np.arange(80.0)}, models, horizon=horizon, windows=windows)
    found = run.significance()
    assert found["gain"].tolist() == [75, 0]
    assert found[["gain_lo", "p_value", "in_confidence_set"]].isna().all(axis=None)
    assert run.diebold_mariano()["p_value"].isna().all()


def test_a_model_that_fails_too_often_cannot_push_others_out_of_the_set(tmp_path):
    models = {"base": noisy(4, 1), "flaky": off_by(0.1, fails=lambda _, cutoff: cutoff % 5 == 0)}
    found = store(tmp_path, {"x": np.arange(200.0)}, models, windows=150).significance()
    assert found.set_index("model")["in_confidence_set"].to_dict() == {"base": True, "flaky": False}


def test_with_few_series_the_tests_do_not_depend_on_their_units(tmp_path):
    found = []
    for unit in (1, 1e6):
        data = {"a": np.random.default_rng(0).normal(size=60)}
        data["b"] = unit * np.random.default_rng(1).normal(size=55)
        models = {
            "naive": lambda uid, past, future: (past[-2:], None),
            "mean": lambda uid, past, future: ([past.mean()] * 2, None),
        }
        run = store(tmp_path / str(unit), data, models, horizon=2, windows=30)
        found.append(run.significance()[["n", "gain", "gain_lo", "gain_hi", "p_value"]].to_numpy())
    assert found[0] == pytest.approx(found[1])
    assert found[0][0, 0] == 35
