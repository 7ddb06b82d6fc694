"""Reference figures and small tools that many tests share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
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
