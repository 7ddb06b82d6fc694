"""Chronos-2 pipelines as they are: a tiny one with random weights, and the published one."""

import os

import numpy as np
import pandas as pd
import pytest
from ragged_panels import ragged_frame
from support import monthly_frame, real_data

import tsbench
from tsbench import Experiment, Holdout, RollingWindow, read
from tsbench.models import Global

chronos = pytest.importorskip("chronos", reason="needs the chronos extra")
pytestmark = pytest.mark.filterwarnings("ignore")
DECILES = [each / 10 for each in range(1, 10)]


def tiny_pipeline(seed=0):
    import torch
    from chronos.chronos2.config import Chronos2CoreConfig

    torch.manual_seed(seed)
    config = Chronos2CoreConfig(d_model=8, d_kv=4, d_ff=16, num_layers=1, num_heads=2)
    config.initializer_factor = 1.0  # so that every input visibly moves the forecast
    config.chronos_config = {
        "context_length": 64,
        "input_patch_size": 8,
        "input_patch_stride": 8,
        "output_patch_size": 8,
        "quantiles": DECILES,
        "use_reg_token": True,
        "use_arcsinh": True,
    }
    config.chronos_pipeline_class = "Chronos2Pipeline"
    return chronos.Chronos2Pipeline(chronos.Chronos2Model(config))


def test_it_gives_its_own_quantiles_with_known_and_observed_regressors(tmp_path):
    frame, pipeline = monthly_frame(3, 40)[7:], tiny_pipeline()
    random = np.random.default_rng(0)
    frame = frame.assign(
        price=random.normal(size=len(frame)),
        offer=random.choice(["none", "half"], len(frame)),
        visits=random.normal(size=len(frame)),
    )
    data = read(frame, known=["price", "offer"], observed="visits")
    experiment = Experiment(data, {"m": pipeline}, {"s": Holdout(4)}, quantiles=(0.1, 0.5, 0.9))
    run = tsbench.run(experiment, workers=0, out=tmp_path)
    assert pipeline.model.training  # as it was given

    def own(history, future):
        answer = pipeline.predict_df(
            history, future, "unique_id", "ds", "y", 4, quantile_levels=DECILES
        )
        uncrossed = np.sort(answer[list(map(str, DECILES))])  # random weights make them cross
        return uncrossed[:, [0, 4, 8]]

    pipeline.model.eval()
    is_past = frame["ds"] <= run.forecasts["cutoff"][0]
    expected = own(frame[is_past], frame[~is_past].drop(columns=["y", "visits"]))
    for columns in (["q_10", "q_50", "q_90"], ["lo_80", "yhat", "hi_80"]):
        np.testing.assert_allclose(run.forecasts[columns], expected, rtol=1e-5)
    assert not np.allclose(own(frame[is_past], None), expected, rtol=1e-4)
    # The 95% interval lies beyond the quantiles that this network has.
    assert run.forecasts["hi_95"].isna().all()
    assert "lack the levels 95" in run.fits["message"][0]
    assert run.manifest["experiment"]["models"][0]["is_pretrained"]


def test_ragged_series_with_gaps_are_forecast(tmp_path):
    data = read(ragged_frame(3, gaps=0.1), known="price", observed="visits")
    scheme = RollingWindow(3, windows=3, step=3, gap=1, align="time")
    run = tsbench.run(
        Experiment(data, {"m": tiny_pipeline()}, {"s": scheme}), workers=0, out=tmp_path
    )
    assert set(run.fits["status"]) == {"ok", "skipped"}  # some have ended


def test_the_published_weights_reproduce_fevs_scores_on_prices_with_regressors(tmp_path):
    if not (weights := os.environ.get("TSBENCH_CHRONOS")):
        pytest.skip("set TSBENCH_CHRONOS to amazon/chronos-2, or to a folder with it")
    published = pd.read_csv(real_data("published.csv")).set_index(["model", "dataset", "metric"])
    experiment = Experiment(
        read(real_data("epf_be.parquet"), known=["exog1", "exog2"]),
        {"m": chronos.Chronos2Pipeline.from_pretrained(weights)},
        {"fev": RollingWindow(24, step=24, windows=20)},
        quantiles=DECILES,
    )
    (scores,) = tsbench.run(experiment, workers=0, out=tmp_path).leaderboard().to_dict("records")
    for metric in ("MASE", "SQL"):
        expected = published["value"]["Chronos-2", "epf_be", metric]
        assert scores[metric.lower()] == pytest.approx(expected, abs=1e-3)


@pytest.mark.cluster
def test_on_workers_its_fits_are_reused_for_equal_weights_only(tmp_path):
    def run(pipeline, **options):
        experiment = Experiment(monthly_frame(2, 30), {"m": pipeline}, {"s": Holdout(3)})
        return tsbench.run(experiment, **{"workers": 1, "out": tmp_path / "runs"} | options)

    def loaded():
        return chronos.Chronos2Pipeline.from_pretrained(tmp_path / "weights")

    tiny_pipeline().save_pretrained(tmp_path / "weights")
    first = run(loaded())
    here = run(tiny_pipeline(), workers=0, out=tmp_path / "other")
    np.testing.assert_allclose(first.forecasts["yhat"], here.forecasts["yhat"], rtol=1e-6)
    assert run(loaded()).fits["reused"].all()
    tiny_pipeline(seed=1).save_pretrained(tmp_path / "weights")
    assert not run(loaded()).fits["reused"].any()


def test_cross_learning_is_the_pipeline_s_own_whatever_the_order_of_the_rows(tmp_path):
    frame, pipeline = monthly_frame(4, 40)[["unique_id", "ds", "y"]], tiny_pipeline()
    pipeline.model.eval()
    models = {"alone": pipeline, "together": Global(pipeline, cross_learning=True)}
    shuffled = frame.sample(frac=1, random_state=0)
    run = tsbench.run(Experiment(shuffled, models, {"s": Holdout(4)}), workers=0, out=tmp_path)
    history = frame[frame["ds"] <= run.forecasts["cutoff"][0]]
    answer = pipeline.predict_df(
        history, None, "unique_id", "ds", "y", 4, quantile_levels=DECILES, cross_learning=True
    )
    alone, together = (run.forecasts[run.forecasts["model"] == it]["yhat"] for it in models)
    np.testing.assert_allclose(together, np.sort(answer[list(map(str, DECILES))])[:, 4], rtol=1e-5)
    assert not np.allclose(alone, together, rtol=1e-5)


@pytest.mark.skipif(not hasattr(chronos, "Chronos3Pipeline"), reason="needs chronos 3")
def test_chronos_3_gives_its_own_quantiles(tmp_path):
    from chronos.chronos3.config import Chronos3Config
    from chronos.chronos3.model import Chronos3Model

    sizes = {"d_model": 8, "d_kv": 4, "d_ff": 16, "num_layers": 1, "num_heads": 2}
    config = Chronos3Config(**sizes, chronos_config=tiny_pipeline().model.config.chronos_config)
    pipeline = chronos.Chronos3Pipeline(Chronos3Model(config).eval())
    frame = monthly_frame(3, 40)[["unique_id", "ds", "y"]]
    experiment = Experiment(frame, {"m": pipeline}, {"s": Holdout(4)})
    run = tsbench.run(experiment, workers=0, out=tmp_path)
    histories = [own.to_numpy()[:-4] for _, own in frame.groupby("unique_id")["y"]]
    paths, _ = pipeline.predict_quantiles(histories, 4, DECILES)
    expected = np.sort(np.concatenate([path[0].numpy() for path in paths]))[:, [0, 4, 8]]
    np.testing.assert_allclose(run.forecasts[["lo_80", "yhat", "hi_80"]], expected, rtol=1e-5)
    assert run.fits["spec"][0] == "Global(Chronos-3)"
