"""`Tuned` chooses inside each window, by the experiment's metric, and fits only its winner."""

import numpy as np
import pytest
from support import monthly_frame

import tsbench
from tsbench import Experiment, Holdout, InputError, RollingWindow
from tsbench.models import SES, AutoEnsemble, Boosted, Calibrated, Pipeline, Tuned
from tsbench.transforms import Log

ALPHAS = [0.05, 0.4, 0.95]
KEYS = ["unique_id", "cutoff", "ds"]


@pytest.fixture
def run(tmp_path):
    def make(models, scheme, frame=None, **settings):
        frame = monthly_frame(20)[["unique_id", "ds", "y"]] if frame is None else frame
        experiment = Experiment(frame, models, {"s": scheme}, **settings)
        return tsbench.run(experiment, workers=0, out=tmp_path)

    return make


@pytest.mark.parametrize("per_series", [False, True])
def test_it_is_the_candidate_that_won_the_three_origins_before(run, per_series):
    plain = run(
        {f"alpha={it}": SES(it) for it in ALPHAS}, RollingWindow(4, step=4, windows=6)
    ).forecasts
    model = Tuned(SES, {"alpha": ALPHAS}, per_series=per_series)
    tuned = run({"tuned": model}, RollingWindow(4, step=4, windows=3), metric="mape")
    plain["loss"] = 100 * (plain["yhat"] / plain["y"] - 1).abs()
    cutoffs = sorted(plain["cutoff"].unique())
    for (series, cutoff), got in tuned.forecasts.groupby(KEYS[:2]):
        past = plain[plain["cutoff"].isin(cutoffs[cutoffs.index(cutoff) - 3 :][:3])]
        past = past[past["unique_id"] == series] if per_series else past
        scores = past.groupby("model")["loss"].mean()
        won = plain[plain["model"] == scores.idxmin()].merge(got[KEYS])
        assert got[["yhat", "lo_80"]].to_numpy() == pytest.approx(won[["yhat", "lo_80"]].to_numpy())
        said = tuned.decisions.merge(got[KEYS[:2]][:1]).query("subject == 'tuning'")
        assert dict(zip(said["test"], said["statistic"], strict=True)) == pytest.approx(
            dict(scores)
        )


def test_only_the_winner_is_fitted_at_the_cutoff(run):
    calls = []

    def make(level):
        def constant(y, horizon, period):
            calls.append((level, len(y)))
            return np.full(horizon, level)

        return constant

    frame = monthly_frame(1)[["unique_id", "ds"]].assign(y=10 + np.arange(60) % 2)
    result = run({"m": Tuned(make, {"level": [0.0, 10.0, 30.0]})}, Holdout(5), frame)
    assert set(result.forecasts["yhat"]) == {10}
    assert [level for level, length in calls if length == 55] == [10]


def test_the_experiment_s_own_loss_decides_inside_a_pipeline(run, tmp_path):
    def perverse(y, yhat):
        return 1 / np.mean(np.abs(y - yhat))

    def choices(**settings):
        model = Calibrated(Tuned(lambda alpha: Pipeline(Log(), SES(alpha)), {"alpha": [0.01, 0.9]}))
        trend = monthly_frame(1)[["unique_id", "ds"]].assign(y=np.arange(60.0) ** 2 + 1)
        return run({"m": model}, Holdout(3), trend, **settings).forecasts["yhat"][0]

    assert choices() > 2 * choices(metric=perverse)


def test_global_candidates_and_the_report(run, tmp_path):
    model = Tuned(Boosted, {"point": ["mean", "median"]}, metric="sql")
    models = {"tuned": model, **{f"point={it!r}": Boosted(point=it) for it in ("mean", "median")}}
    result = run(models, RollingWindow(6, windows=2))
    chosen = result.decisions.query("subject == 'choice'")
    won = result.forecasts.merge(chosen[[*KEYS[:2], "test"]]).query("model == test")
    got = result.forecasts.query("model == 'tuned'")
    assert list(got["yhat"]) == list(won.sort_values(KEYS)["yhat"])
    changes = 20 * (chosen["test"].nunique() - 1)
    assert (
        f"The choice changed {changes} of 20 times"
        in result.report(tmp_path / "r.html").read_text()
    )


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"alpha": np.linspace(0, 1, 500)}, "500 combinations, which take at least 1,500 fits"),
        ({"alpha": 0.3}, "'alpha' has 0.3"),
        ({"alpha": [0.3, 7]}, "with alpha=7, make fails"),
    ],
)
def test_a_bad_grid_is_refused(grid, words):
    with pytest.raises(InputError, match=words):
        Tuned(SES, grid)


def test_an_extra_member_earns_its_weight(run):
    def cycle_of_five(y, horizon, period):
        return np.resize(y[-5:], horizon)

    frame = monthly_frame(1, 50)[["unique_id", "ds"]].assign(y=np.resize([1.0, 9, 4, 7, 2], 50))
    result = run({"m": AutoEnsemble(extra=[cycle_of_five])}, Holdout(5), frame)
    weights = result.decisions.query("subject == 'weight'").set_index("test")["statistic"]
    assert "cycle_of_five" in weights.idxmax()
