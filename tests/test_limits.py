"""Past a limit comes an `InputError`, before any memory is spent."""

import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from live_clusters import environment
from support import monthly_frame

import tsbench
from tsbench import Experiment, InputError, RollingWindow, read
from tsbench.models import Naive
from tsbench.runner.plan.batches import BatchQueue, Budget, outline

MODELS = {"naive": Naive()}
CAPPED = """
import resource
import numpy as np, pandas as pd, psutil
import tsbench
from tsbench.models import Naive

def frame(n_series, length):
    rows = [(i, t, t % 7) for i in range(n_series) for t in range(length - i % 20)]
    return pd.DataFrame(rows, columns=["unique_id", "ds", "y"])

def attempt(function, data, scheme, **options):
    try:
        function(tsbench.Experiment(data, {"n": Naive()}, {"s": scheme}), workers=0, **options)
    except tsbench.InputError as error:
        print(error)

small, large = frame(40, 60), frame(150, 12_000)
attempt(tsbench.forecast, small, tsbench.Holdout(3))  # loads all that a run needs
cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
attempt(tsbench.run, small, tsbench.RollingWindow(windows=10**6))
attempt(tsbench.forecast, small, tsbench.Holdout(3), horizon=10**6)
attempt(tsbench.run, small, tsbench.RollingWindow(10**6))
attempt(tsbench.run, large, tsbench.RollingWindow(6000, initial=10))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_too_many_windows_steps_or_rows_are_refused_under_a_cap_on_memory(tmp_path):
    command = [sys.executable, "-c", CAPPED]
    done = subprocess.run(command, cwd=tmp_path, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    windows, future, horizon, rows = done.stdout.splitlines()
    assert windows.startswith("windows=1,000,000 is far more than these 40 series have points")
    assert future.startswith("horizon=1,000,000 is far more than these 40 series have points")
    assert horizon.startswith("no scheme has room for a fold")
    assert "forecasts per model, and the limit is 5,000,000,000" in rows


def with_columns(prefix, count):
    frame, names = monthly_frame(2, 12), [f"{prefix}{i}" for i in range(count)]
    return frame.join(pd.DataFrame(2.0, frame.index, names)), names


def test_too_many_quantiles_or_levels_are_refused():
    with pytest.raises(InputError, match="100,000 quantiles, and the limit is 1,000"):
        Experiment(monthly_frame(2), MODELS, quantiles=np.linspace(0.01, 0.99, 100_000))
    with pytest.raises(InputError, match="501 levels, and the limit is 500"):
        Experiment(monthly_frame(2), MODELS, levels=np.linspace(2, 99, 501))


def test_too_many_regressors_are_refused():
    frame, names = with_columns("x", 1001)
    with pytest.raises(InputError, match="1,001 regressors, and the limit is 1,000"):
        Experiment(read(frame, value="y", known=names), MODELS)


def test_too_many_levels_of_a_hierarchy_are_refused():
    frame, names = with_columns("s", 12)
    levels = [each for size in range(1, 13) for each in itertools.combinations(names, size)]
    with pytest.raises(InputError, match="4,095 levels in the hierarchy, and the limit is 100"):
        Experiment(read(frame, value="y", static=names), MODELS, hierarchy=levels)


def test_a_thousand_quantiles_are_stored_in_smaller_batches(tmp_path):
    quantiles = np.arange(1, 1000) / 1000
    experiment = Experiment(monthly_frame(2), MODELS, quantiles=quantiles)
    stored = tsbench.run(experiment, workers=0, out=tmp_path).forecasts.filter(like="q_")
    assert stored.shape[1] == 999
    assert (np.diff(stored, axis=1) > 0).all()

    sizes = outline([RollingWindow(12, initial=24)], read(monthly_frame(200, 120)).as_whole())
    narrow, wide = (BatchQueue(sizes, 1, width).cut(Budget(np.inf)) for width in (4, 999))
    assert narrow.stop == 200
    assert wide.stop < 30
