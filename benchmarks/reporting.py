"""How long the report takes and how large it is, for M3 and for 100,000 series."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tsbench
from tsbench.models import Drift, Mean, Naive

ROOT = Path(__file__).parent.parent


def _tsbench(*arguments: object) -> None:
    command = [sys.executable, "-m", "tsbench", *map(str, arguments)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def _render(run: Path) -> dict[str, float]:
    """In a new process, so that imports count."""
    target = run.with_suffix(".html")
    started = time.perf_counter()
    _tsbench("report", run, "--report", target)
    return {"seconds": time.perf_counter() - started, "megabytes": target.stat().st_size / 1e6}


def _walks(n_series: int, length: int = 30) -> pd.DataFrame:
    steps = np.random.default_rng(0).normal(size=(n_series, length))
    return pd.DataFrame(
        {
            "unique_id": np.repeat([f"item-{index:06d}" for index in range(n_series)], length),
            "ds": np.tile(np.arange(length), n_series),
            "y": 100 + steps.cumsum(axis=1).ravel(),
        }
    )


def measure() -> dict:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        _tsbench("run", ROOT / "experiments/m3.py", "--out", out, "--no-report")
        models = {"naive": Naive(), "mean": Mean(), "drift": Drift()}
        run = tsbench.run(tsbench.Experiment(_walks(100_000), models, name="walks"), out=out)
        started = time.perf_counter()
        tsbench.load(run.path).leaderboard()
        leaderboard_seconds = time.perf_counter() - started
        return {
            "m3_report": _render(out / "m3"),
            "report_of_100000_series": _render(out / "walks"),
            "leaderboard_of_100000_series_seconds": leaderboard_seconds,
        }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
