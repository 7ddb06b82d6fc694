"""Which kernels a run compiles."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tsbench import Experiment, Holdout
from tsbench.kernels.cache import kernel_modules
from tsbench.models import GARCH, TSB, AutoETS, AutoSARIMA, Naive, Theta
from tsbench.runner.plan.job import make_job

SARIMA_KERNELS = {"sarima_likelihood", "sarima_state", "stl"}


@pytest.mark.parametrize(
    ("model", "gap", "expected"),
    [
        (Naive(), np.nan, set()),
        (AutoETS(), np.nan, {"smoothing"}),
        (Theta(), 1.0, {"theta"}),
        (TSB(), 1.0, {"intermittent"}),
        (GARCH(), np.nan, {"garch"}),
        (AutoSARIMA(), 1.0, SARIMA_KERNELS),
        (AutoSARIMA(), np.nan, {*SARIMA_KERNELS, "sarima_gaps"}),
    ],
)
def test_a_run_asks_only_for_the_kernels_of_its_models_and_data(model, gap, expected):
    frame = pd.DataFrame({"unique_id": "a", "ds": range(40), "y": [1.0, gap, *range(38)]})
    job = make_job(Experiment(frame, {"m": model}, {"s": Holdout(4)}), "run", guard_external=False)
    asked = set(job.models[0].imports) & set(kernel_modules())
    assert {name.rpartition(".")[2] for name in asked} == {"moments", *expected}


def test_a_first_call_compiles_its_own_module_and_a_second_process_finds_it(tmp_path):
    code = "from tsbench.models import Naive; print(Naive().fit([1.0, 3, 2]).forecast(1).yhat)"
    environment = os.environ | {"TSBENCH_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
        for _ in range(2)
    )
    assert first.stdout.strip() == second.stdout.strip() == b"[2.]"
    assert b"(moments)" in first.stderr
    assert second.stderr == b""
    assert [folder.name.split("-")[1] for folder in tmp_path.iterdir()] == ["moments"]
