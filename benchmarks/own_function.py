"""What tsbench adds to each fit of a user's own function, and what a crash costs.

A fit's cost is the processor time of this process and of the child that runs the function, as the
difference between a run of few folds and one of many. `--quick` takes about 15 seconds.
"""

import contextlib
import json
import os
import sys
import tempfile
import time
from unittest import mock

import numpy as np
import pandas as pd
import psutil

import tsbench
from tsbench.runner.plan import batches

LENGTH, HORIZON, FOLDS = 100, 12, 50


def last_values(y, horizon, period):
    return y[-horizon:]


def crashing(y, horizon, period):
    os._exit(1)


def processor_seconds() -> float:
    """Return the time of this process and of its children that have ended."""
    times = psutil.Process().cpu_times()
    return time.process_time() + times.children_user + times.children_system


def cost(model, n_series: int, folds: int, *, guarded: bool = True, refit: bool = True) -> float:
    series, step = np.divmod(np.arange(n_series * LENGTH), LENGTH)
    y = np.random.default_rng(0).gamma(2, 50, len(step))
    experiment = tsbench.Experiment(
        pd.DataFrame({"unique_id": series, "ds": step, "y": y}),
        {"mine": model},
        {"rolling": tsbench.RollingWindow(HORIZON, windows=folds, refit=refit)},
        diagnostics=False,
        timeout=60 if guarded else None,  # so that the model runs in a child, as on a worker
    )
    with contextlib.ExitStack() as stack:
        out = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(
            mock.patch.object(batches.BatchSizer, "budget", return_value=batches.Budget(np.inf))
        )
        began = processor_seconds()
        tsbench.run(experiment, workers=0, out=out)
        return processor_seconds() - began


def measure(quick: bool = False) -> dict:
    n_series, repeats = (200, 1) if quick else (600, 3)

    def ms_per_fit(**options: bool) -> float:
        few, many = (
            min(cost(last_values, n_series, folds, **options) for _ in range(repeats))
            for folds in (1, 1 + FOLDS)
        )
        return round(1e3 * (many - few) / (FOLDS * n_series), 3)

    cost(last_values, 2, 1)  # imports and kernels
    return {
        "ms_per_fit": {
            "in_a_child": ms_per_fit(),
            "in_a_child_between_refits": ms_per_fit(refit=False),
            "in_this_process": ms_per_fit(guarded=False),
        },
        "seconds_per_crash": round((cost(crashing, 1, 5) - cost(crashing, 1, 1)) / 4, 2),
    }


if __name__ == "__main__":
    print(json.dumps(measure("--quick" in sys.argv), indent=2))
