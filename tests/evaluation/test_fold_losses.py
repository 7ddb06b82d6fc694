import numpy as np
import pyarrow as pa
import pytest
from stored_runs import off_by, store, tables

from tsbench.core.scales import HISTORY_COLUMNS
from tsbench.evaluation.losses.fold_losses import FoldLosses
from tsbench.evaluation.losses.metrics import METRICS
from tsbench.evaluation.losses.scores import score
from tsbench.store.folder import RunFolder

RNG = np.random.default_rng(0)
SERIES = {
    "smooth": RNG.normal(50, 5, 14),
    "sparse": np.append(np.zeros(6), RNG.poisson(0.7, 8)),
    "repeating": np.tile([1.0, 2.0], 7),
    "gappy": np.where(np.arange(14) % 4 == 1, np.nan, np.arange(14.0)),
}


def test_each_fold_has_its_steps_its_summed_loss_and_whether_it_is_a_penalty(tmp_path):
    models = {"base": off_by(3), "flaky": off_by(1, fails=lambda _, cutoff: cutoff == 7)}
    y = np.append(np.arange(10.0), np.nan)
    store(tmp_path, {"a": y}, models, horizon=2, windows=3)
    folder = RunFolder(tmp_path)
    losses = FoldLosses.read(folder, folder.parts("fits"), METRICS)
    ((_, (base, flaky)),) = losses.folds.grids(folder.manifest.experiment)
    assert losses.folds.cutoffs[flaky].tolist() == [6, 7, 8]
    assert losses.folds.n[flaky].tolist() == [2, 2, 1]
    assert losses.sums["mae"][base].tolist() == [6, 6, 3]
    assert losses.sums["mae"][flaky].tolist() == [2, 12, 1]
    assert losses.penalised["mae"][flaky].tolist() == [False, True, False]
    assert losses.steps_counted("bias")[flaky].tolist() == [2, 0, 1]


def test_fits_stored_without_their_histories_score_alike():
    made = tables(SERIES, {"m": off_by(1, sigma=2)}, horizon=2, windows=11, period=2)
    new, old = (
        score(fits, made["forecasts"], [80, 95], series=made["series"]).to_pandas()
        for fits in (made["fits"], made["fits"].drop_columns(list(HISTORY_COLUMNS)))
    )
    assert new["scaled_rmse"].notna().sum() == 3
    assert old.equals(new)


def test_scales_are_those_known_at_the_cutoff_and_not_those_of_the_stored_series():
    made = tables({"a": SERIES["smooth"]}, {"m": off_by(6)})
    place = made["fits"].column_names.index("scale_rms")
    fits = made["fits"].set_column(place, "scale_rms", pa.array([2.0]))
    (row,) = score(fits, made["forecasts"], [80, 95], series=made["series"]).to_pylist()
    assert row["rmsse"] == pytest.approx(3)
