"""Reference figures and small tools that many tests share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels

ROOT = Path(__file__).parent.parent
PUBLIC_MODULES = (
    "tsbench",
    "tsbench.analysis",
    "tsbench.datasets",
    "tsbench.models",
    "tsbench.transforms",
)
# statsmodels' tests warn without this option from 0.15 on, and did not have it before.
AS_TUPLES = {} if statsmodels.__version__.startswith("0.14.") else {"result_object": False}
EXPECTED = json.loads((ROOT / "tests/reference/expected.json").read_text())
_SERIES = json.loads((ROOT / "tests/reference/series.json").read_text())


def series(name):
    """The values and period of a reference series."""
    return np.array(_SERIES[name]["values"], dtype=float), _SERIES[name]["period"]


def m4_folder():
    folder = os.environ.get("TSBENCH_M4")
    if not folder:
        pytest.skip("set TSBENCH_M4 to a folder with M4's Hourly-train.csv and Hourly-test.csv")
    return Path(folder)


def tsbench_command(*arguments, cwd, **options):
    return subprocess.run(
        [sys.executable, "-m", "tsbench", *map(str, arguments)],
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
        **options,
    )


TABLES = ("series", "forecasts", "fits", "decisions", "scores", "diagnostics", "residuals")


def assert_same_tables(one, other):
    """Equal to the last bit, but for how long the fits took and whether they were reused."""
    for table in TABLES:
        left, right = (
            getattr(run, table).drop(columns=["seconds", "reused"], errors="ignore")
            for run in (one, other)
        )
        if table == "fits":  # under workers=0, users' models have no keys
            has_keys = left["content_key"].notna() & right["content_key"].notna()
            assert left.pop("content_key")[has_keys].equals(right.pop("content_key")[has_keys])
        pd.testing.assert_frame_equal(left, right, check_exact=True, obj=table)


def monthly_frame(n_series=6, length=60, seed=0):
    """Positive, trending, seasonal series. A longer frame extends a shorter one."""
    frames = []
    for i in range(n_series):
        noise = np.random.default_rng([seed, i]).normal(size=length)
        time = np.arange(length)
        y = 100 + i + 0.5 * time + 10 * np.sin(time * np.pi / 6) + noise.cumsum() + noise
        ds = pd.date_range("2015-01-01", periods=length, freq="MS")
        frames.append(pd.DataFrame({"unique_id": f"s{i:03d}", "ds": ds, "y": y}))
    return pd.concat(frames, ignore_index=True)


def real_data(name):
    """The path of a public data set, such as "car_parts.parquet", which is not ours to ship."""
    folder = os.environ.get("TSBENCH_REAL")
    if not folder:
        pytest.skip("set TSBENCH_REAL to a folder with the real data sets")
    return Path(folder, name)
