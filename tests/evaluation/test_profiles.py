import numpy as np
import pytest
from stored_runs import off_by, store

from tsbench.evaluation.losses.metrics import METRICS
from tsbench.evaluation.losses.profiles import Key, profiles
from tsbench.store.folder import RunFolder


@pytest.mark.parametrize("by", ["step", "cutoff"])
def test_a_profile_equals_a_groupby_on_the_folds_that_all_completed(tmp_path, by):
    series = {name: np.random.default_rng(ord(name)).normal(size=30) for name in "abc"}
    series["b"][27] = np.nan
    models = {
        "zero": lambda uid, past, future: (np.zeros(len(future)), None),
        "flaky": off_by(lambda _, cutoff: cutoff, fails=lambda *fold: fold == ("a", 24)),
    }
    run = store(tmp_path, series, models, horizon=3, windows=6, batch=2)
    found = profiles(RunFolder(tmp_path), {"rolling": [0, 1]}, {"mae": METRICS["mae"]})
    keys, means = found[Key("rolling", "", "mae", by)].means(100)
    common = run.forecasts.query("not (unique_id == 'a' and cutoff == 24)").eval(
        "e = abs(y - yhat)"
    )
    expected = common.pivot_table("e", "model", by).loc[list(models)]
    assert keys.tolist() == expected.columns.tolist()
    assert means == pytest.approx(expected.to_numpy())
