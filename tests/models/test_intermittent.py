"""Croston, TSB, ADIDA and IMAPA, and the distribution of counts behind their intervals."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import real_data

import tsbench
from tsbench import Experiment, InputError, MovingWindow
from tsbench.analysis.counts import count_quantiles
from tsbench.models import ADIDA, IMAPA, TSB, Croston

METHODS = [Croston("classic"), Croston(), TSB(0.2, 0.05), ADIDA(), IMAPA()]
every_method = pytest.mark.parametrize("model", METHODS, ids=repr)
DECILES = np.arange(1, 10) / 10
PROBABILITIES = np.array([0.9, 0.025, 0.3, 0.55, 0.999])
RNG = np.random.default_rng


def sales(seed, n=60):
    rng = RNG(seed)
    return rng.poisson(rng.gamma(2, 2), n) * (rng.random(n) < rng.uniform(0.05, 0.9)) * 1.0


@pytest.mark.parametrize(
    ("y", "expected"),  # from statsforecast 2.1.1
    [
        (
            [0, 0, 3, 0, 1, 0, 0, 0, 7, 0, 2, 0, 0, 0, 0, 4, 1, 0, 0, 5, 0, 0, 0, 9, 0, 0],
            [1.24175925, 1.17967128, 0.97627989, 1.3713762, 1.34146966],
        ),
        (
            [2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0],
            [0.79166667, 0.75208333, 0.8338416, 0.025, 0.11040651],
        ),
        (
            [1.5, 0, 2, 2.5, 0, 0, 4, 3.5, 0, 6, 0, 0, 5.5, 7, 0, 6],
            [2.30069812, 2.18566321, 3.51557924, 2.77869723, 2.70071247],
        ),
    ],
)
def test_forecasts_equal_statsforecasts_figures(y, expected):
    found = [model.fit(y).forecast(3).yhat[-1] for model in METHODS]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def any_alpha_fits_alike(y, longest):
    """Then we take 0.2, and rounding now and then steers statsforecast elsewhere."""
    sums = (y[len(y) % size :].reshape(-1, size).sum(axis=1) for size in range(1, longest + 1))
    return any(len(set(each[:-1])) == 1 for each in sums)


def test_forecasts_equal_statsforecasts_on_random_demand(monkeypatch):
    peer = pytest.importorskip("statsforecast.models")
    if search := getattr(peer, "minimize_scalar", None):  # 2.0 stops at five digits of alpha
        exact = {"options": {"xatol": 1e-10}}
        monkeypatch.setattr(peer, "minimize_scalar", lambda **given: search(**given, **exact))
    theirs = [peer.CrostonClassic(), peer.CrostonSBA(), peer.TSB(0.2, 0.05)]
    for own, other in zip(METHODS, [*theirs, peer.ADIDA(), peer.IMAPA()], strict=True):
        for y in (sales(seed, 5 + seed) for seed in range(200)):
            fitted, expected = own.fit(y), other.forecast(y, 2)["mean"]
            if not any_alpha_fits_alike(y, int(fitted.params.get("bucket", 0))):
                np.testing.assert_allclose(fitted.forecast(2).yhat, expected, rtol=1e-5)


@every_method
def test_gaps_are_skipped_and_are_not_zeros(model):
    y = sales(1)
    with_gaps = model.fit(np.insert(y, [0, 9, 9, 60], np.nan))
    np.testing.assert_array_equal(with_gaps.forecast(4).yhat, model.fit(y).forecast(4).yhat)
    assert np.isnan(with_gaps.residuals).sum() == 3


@every_method
@pytest.mark.parametrize("y", [[0], [3], [0, 2], [2, 0], [0, 0, 0], [np.nan, 1, 0], [-1, -2, 0]])
def test_a_very_short_window_gives_non_negative_counts(model, y):
    forecast = model.fit(y).forecast(3, quantiles=DECILES)
    paths = np.array(list(forecast.quantiles.values()))
    assert (forecast.yhat >= 0).all()
    assert (np.diff(paths, axis=0, prepend=0) >= 0).all()
    np.testing.assert_array_equal(paths, paths.round())


@every_method
def test_returns_count_as_no_demand_with_a_note(model):
    fitted = model.fit([0, 3, -1, 0, 2, 0])
    assert fitted.forecast(1).yhat == model.fit([0, 3, 0, 0, 2, 0]).forecast(1).yhat
    assert "negative" in fitted.notes[0]


@pytest.mark.parametrize("model", METHODS[:3], ids=repr)
@pytest.mark.parametrize("quiet", [0, 40])
def test_an_update_equals_a_refit_where_nothing_is_estimated(model, quiet):
    y = sales(2)
    y[:quiet] = 0
    assert model.fit(y[:40]).update(y[40:]).forecast(1).yhat == model.fit(y).forecast(1).yhat


def test_an_update_keeps_the_bucket_and_alpha_and_ends_the_buckets_at_the_newest_point():
    fitted = ADIDA().fit([0, 4, 0, 4, 0, 4])
    assert (fitted.params["bucket"], fitted.params["alpha"]) == (2, pytest.approx(0.2))
    assert fitted.update([10]).forecast(1).yhat == pytest.approx((4 + 0.2 * (14 - 4)) / 2)


def test_a_backtest_in_batches_gives_what_single_fits_do():
    series = {f"s{seed}": sales(seed, 30) for seed in range(6)}
    series["s0"][:] = 0
    series["s1"][5] = np.nan
    series["s2"] *= 0.37
    series["s3"][7] = -2
    frame = pd.DataFrame(series).rename_axis("ds").reset_index().melt("ds", None, "unique_id", "y")
    models = {repr(model): model for model in METHODS}
    scheme = MovingWindow(20, 3, step=3, windows=2)
    experiment = Experiment(frame, models, {"rolling": scheme}, quantiles=(0.5, 0.99))
    run = tsbench.run(experiment, workers=0)
    assert (run.fits["status"] == "ok").all()
    params = run.fits.set_index(["model", "unique_id", "cutoff"])["params"]
    for key, rows in run.forecasts.groupby(["model", "unique_id", "cutoff"], observed=True):
        name, unique_id, cutoff = key
        fitted = models[name].fit(series[unique_id][cutoff - 19 : cutoff + 1])
        alone = fitted.forecast(3, quantiles=(0.5, 0.99))
        expected = [alone.yhat, alone.upper[80], *alone.quantiles.values()]
        np.testing.assert_array_equal(rows[["yhat", "hi_80", "q_50", "q_99"]].T, expected)
        assert not fitted.params or json.loads(params[key]) == fitted.params


@every_method
@pytest.mark.parametrize("unit", [1, 0.37])
def test_upper_quantiles_cover_lumpy_demand_and_widen(model, unit):
    demand = unit * RNG(0).negative_binomial(0.6, 0.2, (150, 212))
    forecasts = [model.fit(y[:200]).forecast(12, levels=(90,)) for y in demand]
    below = demand[:, 200:] <= np.array([each.upper[90] for each in forecasts])
    assert below.mean() == pytest.approx(0.95, abs=0.025)
    assert all((np.diff(each.sigma) > 0).all() for each in forecasts)


@every_method
def test_quantiles_beat_the_windows_own_on_car_parts(model):
    frame = pd.read_parquet(real_data("car_parts.parquet"))
    y = frame.pivot(index="unique_id", columns="ds", values="y").dropna().to_numpy()[::4, :-12]

    def loss(quantiles):
        errors = y[:, -12:, None] - quantiles
        return np.maximum(DECILES * errors, (DECILES - 1) * errors).sum()

    own = [model.fit(each[:-12]).forecast(12, (), quantiles=DECILES).quantiles for each in y]
    found = np.array([list(each.values()) for each in own]).transpose(0, 2, 1)
    assert loss(found) < loss(np.quantile(y[:, :-12], DECILES, axis=1).T[:, None])


def test_count_quantiles_equal_scipys():
    means = RNG(0).lognormal(-0.5, 1.5, 500).clip(max=100)
    ratios, trials, q = 1 + RNG(1).exponential(3, 500), np.ceil(2 * means), PROBABILITIES[:, None]
    for distribution in (
        stats.nbinom(means / (ratios - 1), 1 / ratios),
        stats.poisson(means),
        stats.binom(trials, means / trials),
    ):
        found = count_quantiles(means, distribution.var(), PROBABILITIES)
        np.testing.assert_array_equal(found, distribution.ppf(q))


def test_fractional_and_large_demand_is_gamma():
    means, shapes = RNG(0).uniform(500, 9000, 300), RNG(1).lognormal(1, 3, 300)
    expected = stats.gamma.ppf(PROBABILITIES[:, None], shapes) / shapes
    found = count_quantiles(means, means**2 / shapes, PROBABILITIES, whole=False)
    np.testing.assert_allclose(found / means, expected, rtol=1e-3, atol=1e-4)
    counts = count_quantiles(means, means**2 / shapes, PROBABILITIES)
    np.testing.assert_array_equal(counts, found.round())


def test_count_quantiles_at_the_edges():
    found = count_quantiles([[0, -1, 3, np.nan, 100]], [0, 2, 0, 1, 1e-9], [0.1, 0.9])
    np.testing.assert_array_equal(found, [[[0, 0, 3, np.nan, 100]]] * 2)
    wild = count_quantiles(50, 1e6, np.linspace(0.9, 0.9999, 200))
    assert (np.diff(wild) >= 0).all()
    assert wild[-1] == pytest.approx(stats.nbinom.ppf(0.9999, 2500 / 999950, 5e-5), rel=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [(lambda: Croston("optimized"), "'classic'"), (lambda: TSB(beta=2), "beta")],
)
def test_a_bad_argument_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
