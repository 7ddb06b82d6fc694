"""The report's building time, size and opening time: `python benchmarks/reporting.py [CASE ...]`.

The cases are monthly, m3 and many. TSBENCH_EARLIER may name a checkout of an earlier release, whose
report of the same run is timed too. Opening is timed if playwright and Chromium are installed.
"""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tsbench
from tsbench.models import Drift, Mean, Naive, SeasonalNaive, Theta

ROOT = Path(__file__).absolute().parent.parent


def _tsbench(source: Path | str, *arguments: object) -> float:
    """Return the command's CPU seconds, imports included."""
    command, before = [sys.executable, "-m", "tsbench", *map(str, arguments)], os.times()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd=source)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def _opening(page: Path) -> dict[str, float]:
    """From asking for the file until the explorer has drawn its first series."""
    chromium = shutil.which("chromium")
    if chromium is None or importlib.util.find_spec("playwright") is None:
        return {}
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        tab = driver.chromium.launch(executable_path=chromium).new_page(offline=True)
        began = time.perf_counter()
        tab.goto(page.as_uri())
        tab.wait_for_selector(".explorer.ready")
        seconds, session = time.perf_counter() - began, tab.context.new_cdp_session(tab)
        session.send("Performance.enable")
        metrics = {
            it["name"]: it["value"] for it in session.send("Performance.getMetrics")["metrics"]
        }
        return {"opening_seconds": seconds, "opening_cpu_seconds": metrics["ProcessTime"]}


def report_of(run: Path) -> dict[str, float]:
    page, found = run.with_suffix(".html"), {}
    if earlier := os.environ.get("TSBENCH_EARLIER"):
        found["earlier_cpu_seconds"] = _tsbench(earlier, "report", run, "--report", page)
    found["cpu_seconds"] = _tsbench(ROOT, "report", run, "--report", page)
    found["megabytes"] = page.stat().st_size / 1e6
    return found | _opening(page)


def _panel(values: np.ndarray, times: object) -> pd.DataFrame:
    n_series, length = values.shape
    ids = np.repeat([f"item-{index:06d}" for index in range(n_series)], length)
    return pd.DataFrame({"unique_id": ids, "ds": np.tile(times, n_series), "y": values.ravel()})


def monthly(out: Path) -> None:
    """5,000 series of ten years, five models, and six origins of twelve months."""
    random, (n, length) = np.random.default_rng(0), (5000, 120)
    logs = random.normal(6, 1.5, (n, 1)) + random.normal(0, 0.02, (n, length)).cumsum(axis=1)
    logs += random.uniform(0, 0.3, (n, 1)) * np.sin(np.arange(length) * np.pi / 6)
    logs += random.normal(0, 0.08, (n, length))
    data = _panel(np.exp(logs), pd.date_range("2015-01", periods=length, freq="MS"))
    models = {repr(it): it for it in (SeasonalNaive(), Naive(), Mean(), Drift(), Theta())}
    schemes = {"rolling": tsbench.RollingWindow(12, step=6, windows=6)}
    experiment = tsbench.Experiment(data, models, schemes, name="monthly", diagnostics=False)
    tsbench.run(experiment, out=out)


def m3(out: Path) -> None:
    _tsbench(ROOT, "run", "experiments/m3.py", "--out", out, "--no-report")


def many(out: Path) -> None:
    """100,000 random walks of 30 points."""
    walks = 100 + np.random.default_rng(0).normal(size=(100_000, 30)).cumsum(axis=1)
    models = {"naive": Naive(), "mean": Mean(), "drift": Drift()}
    tsbench.run(tsbench.Experiment(_panel(walks, np.arange(30)), models, name="many"), out=out)


CASES = {case.__name__: case for case in (monthly, m3, many)}


def measure(names: list[str] | None = None) -> dict:
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in names or CASES:
            CASES[name](Path(folder))
            found[name] = report_of(Path(folder, name))
    return found


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1:]), indent=2))
