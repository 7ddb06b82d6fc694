import numpy as np
import pandas as pd
import pytest
from ragged_panels import MONTHS, ragged_frame

import tsbench
from tsbench import (
    Cutoffs,
    Experiment,
    Folds,
    Holdout,
    InputError,
    MovingWindow,
    OfficialSplit,
    RollingWindow,
    Scheme,
    datasets,
)
from tsbench.models import SARIMA, Drift, Naive


def windows_seen(scheme, n, tmp_path):
    """Each fold's first and last training value and its actuals, of the series 1, 2, ..., n."""

    def span(y, horizon, period):
        return np.full(horizon, 1000 * y[0] + y[-1])

    data = pd.Series(np.arange(1.0, n + 1), pd.date_range("2020-01-01", periods=n, freq="MS"))
    run = tsbench.run(Experiment(data, {"span": span}, {"s": scheme}), workers=0, out=tmp_path)
    folds = [
        (*divmod(rows["yhat"].iloc[0], 1000), rows["y"].tolist())
        for _, rows in run.forecasts.groupby("cutoff")
    ]
    assert [data[cutoff] for cutoff in run.fits["cutoff"].dropna()] == [
        last for _, last, _ in folds
    ]
    return folds, run.fits


@pytest.mark.parametrize(
    ("scheme", "n", "expected"),
    [
        (Holdout(), 12, [(1, 9, [10, 11, 12])]),
        (Holdout(), 15, [(1, 12, [13, 14, 15])]),
        (Holdout(0.9), 30, [(1, 3, list(range(4, 31)))]),
        (Holdout(test=2), 12, [(1, 10, [11, 12])]),
        (RollingWindow(), 10, [(1, 8, [9]), (1, 9, [10])]),
        (
            RollingWindow(4, initial=8, step=4),
            20,
            [(1, 8, [9, 10, 11, 12]), (1, 12, [13, 14, 15, 16]), (1, 16, [17, 18, 19, 20])],
        ),
        (RollingWindow(2, initial=5, step=3), 12, [(1, 5, [6, 7]), (1, 8, [9, 10])]),
        (RollingWindow(2, windows=2, step=3), 12, [(1, 7, [8, 9]), (1, 10, [11, 12])]),
        (RollingWindow(1, initial="2020-10-15"), 12, [(1, 10, [11]), (1, 11, [12])]),
        (MovingWindow(4, 2, initial=2, step=3), 12, [(2, 5, [6, 7]), (5, 8, [9, 10])]),
        (Holdout(test=2, gap=3), 12, [(1, 7, [11, 12])]),
        (RollingWindow(2, windows=2, step=3, gap=1), 12, [(1, 6, [8, 9]), (1, 9, [11, 12])]),
        (MovingWindow(3, 1, windows=2, gap=2, refit=False), 10, [(4, 6, [9]), (5, 7, [10])]),
        (Cutoffs(["2020-09", "2020-04-15"], 2), 12, [(1, 4, [5, 6]), (1, 9, [10, 11])]),
        (Cutoffs(["2020-06"], 2, gap=1, size=3), 12, [(4, 6, [8, 9])]),
        (Cutoffs(["2020-11"], 3), 12, [(1, 11, [12])]),
        (MovingWindow(3, windows=3, refit=2), 10, [(5, 7, [8]), (6, 8, [9]), (7, 9, [10])]),
    ],
    ids=repr,
)
def test_folds_have_exactly_these_boundaries(scheme, n, expected, tmp_path):
    assert windows_seen(scheme, n, tmp_path)[0] == expected


def test_impossible_folds_are_skipped_and_counted(tmp_path):
    folds, fits = windows_seen(RollingWindow(6, windows=3, step=6), 14, tmp_path)
    assert [last for _, last, _ in folds] == [2, 8]
    assert sorted(fits["status"]) == ["ok", "ok", "skipped"]


@pytest.mark.parametrize(
    ("refit", "expected"), [(1, [5, 6, 7, 8, 9]), (2, [5, 5, 7, 7, 9]), (False, [5] * 5)]
)
def test_refit_says_where_the_model_is_estimated(refit, expected, tmp_path):
    fits = windows_seen(RollingWindow(initial=5, refit=refit), 10, tmp_path)[1]
    assert fits["estimated_at"].dt.month.tolist() == expected


def test_a_gap_drops_the_first_steps_and_keeps_the_scale_at_the_cutoff(tmp_path):
    schemes = {"gap": Cutoffs(["1958-12"], 3, gap=2), "whole": Cutoffs(["1958-12"], 5)}
    experiment = Experiment(datasets.airline(), {"drift": Drift()}, schemes)
    run = tsbench.run(experiment, workers=0, out=tmp_path)
    gapped, whole = (
        run.forecasts[run.forecasts["scheme"] == name].drop(columns="scheme") for name in schemes
    )
    assert gapped["step"].tolist() == [3, 4, 5]
    pd.testing.assert_frame_equal(gapped.reset_index(drop=True), whole[2:].reset_index(drop=True))
    scales = (run.scores["mae"] / run.scores["mase"]).tolist()
    assert scales[0] == pytest.approx(scales[1])


def test_aligned_by_time_ragged_series_share_their_cutoffs(tmp_path):
    frame = ragged_frame(gaps=0)[["unique_id", "ds", "y"]]
    schemes = {each: RollingWindow(2, windows=3, step=3, align=each) for each in ("time", "series")}
    run = tsbench.run(Experiment(frame, {"naive": Naive()}, schemes), workers=0, out=tmp_path)
    cutoffs = run.fits[run.fits["status"] == "ok"].groupby("scheme")["cutoff"].unique()
    assert sorted(cutoffs["time"]) == list(MONTHS[[39, 42, 45]])
    assert len(cutoffs["series"]) > 3


def test_aligning_by_time_needs_a_shared_clock(tmp_path):
    experiment = Experiment(datasets.m3("yearly"), {"naive": Naive()}, {"s": Holdout(align="time")})
    with pytest.raises(InputError, match='align="series"'):
        tsbench.run(experiment, workers=0, out=tmp_path)


def test_a_users_own_scheme_is_followed(tmp_path):
    class Thirds(Scheme):
        def folds(self, timeline):
            return Folds([timeline.length // 3, 2 * timeline.length // 3], horizon=1, gap=1)

    assert windows_seen(Thirds(), 12, tmp_path)[0] == [(1, 4, [6]), (1, 8, [10])]


def test_the_official_split_is_each_series_own(tmp_path):
    run = tsbench.run(
        Experiment(datasets.m3(), {"naive": Naive()}, {"M3": OfficialSplit()}),
        workers=0,
        out=tmp_path,
    )
    sizes = run.fits.groupby("series_group")["horizon"].agg(["min", "max", "size"])
    assert sizes.T.to_dict("list") == {
        "monthly": [18, 18, 1428],
        "other": [8, 8, 174],
        "quarterly": [8, 8, 756],
        "yearly": [6, 6, 645],
    }
    assert run.fits["n_train"].iloc[0] == 14


AIR, NAIVE = datasets.airline(), {"naive": Naive()}


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Holdout(0), "fraction between 0 and 1 or a count"),
        (lambda: RollingWindow(horizon=0), "horizon"),
        (lambda: RollingWindow(horizon=10**9), "horizon"),
        (lambda: RollingWindow(refit=0), "refit"),
        (lambda: RollingWindow(initial=10, windows=3), "only one"),
        (lambda: MovingWindow(0.5), "size"),
        (lambda: Experiment(AIR, {}), "at least one"),
        (lambda: Experiment(AIR, [Naive()]), "must map"),
        (lambda: Experiment(AIR, {"naive": Naive}), r"'naive'.*Naive\(\)"),
        (lambda: Experiment(AIR, NAIVE, {"s": Holdout}), "scheme 's'"),
        (lambda: Experiment(AIR, NAIVE, {"s": OfficialSplit()}), "competition's data"),
        (lambda: Experiment(AIR, NAIVE, {"s": RollingWindow(initial="soon")}), "not a date"),
        (lambda: Experiment(AIR, NAIVE, baseline="drift"), "'naive'"),
        (lambda: Experiment(AIR, NAIVE, metric="r2"), "'rmse'"),
        (lambda: Experiment(AIR, NAIVE, metric="owa"), "Naive2"),
        (lambda: Experiment(AIR, NAIVE, levels=[0.9]), "percentages"),
        (lambda: Experiment(AIR, NAIVE, period=0), "period"),
        (lambda: Experiment(AIR, NAIVE, timeout=-1), "timeout"),
        (
            lambda: Experiment(AIR, {"x": SARIMA((1, 0, 0), regressors=["price"])}),
            "regressor 'price'",
        ),
        (
            lambda: tsbench.run(Experiment(AIR, NAIVE, {"s": MovingWindow(500)})),
            "no scheme has room",
        ),
        (lambda: tsbench.run(Experiment(AIR, NAIVE), workers=-1), "workers"),
    ],
)
def test_a_bad_declaration_is_refused_before_any_work(declare, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        declare()
    assert list(tmp_path.iterdir()) == []
