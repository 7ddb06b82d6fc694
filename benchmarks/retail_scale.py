"""Time and memory at the size of M5: `python benchmarks/retail_scale.py [SHARE] [PART ...]`.

SHARE is the share of M5's 3,049 items, 1 by default. Each is sold in 10 stores for 1,941 days. The
parts are run, hierarchy (the same run with M5's 12 levels), forecast, score and reconcile.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

ITEMS, DAYS, HORIZON, ITEMS_PER_FILE = 3049, 1941, 28, 40
STORES = [f"{state}_{i}" for state, n in (("CA", 4), ("TX", 3), ("WI", 3)) for i in range(1, n + 1)]
DEPARTMENTS = [
    f"{kind}_{i + 1}" for kind, n in zip("ABC", (3, 2, 2), strict=True) for i in range(n)
]
LEVELS = [
    *(["state"], ["store"], ["category"], ["department"], ["item"], ["item", "state"]),
    *([place, kind] for place in ("state", "store") for kind in ("category", "department")),
]
EXPERIMENT = """\
from tsbench import *
from tsbench.models import *
data = read("sales", id=["store", "item"], time="day", value="units", known=["price", "event"],
            static=["state", "category", "department"])
models = {{repr(model): model for model in [{models}]}}
scheme = RollingWindow(28, step=28, windows={windows}, align="time")
experiment = Experiment(data, models, {{"rolling": scheme}}, metric="rmsse", hierarchy={levels})
"""
MODELS = "SeasonalNaive(), TSB(), Boosted(), AutoEnsemble()"


def write_sales(folder: Path, n_items: int) -> None:
    """Sparse counts with a weekly season, price cuts and events, and 28 days of planned prices."""
    days = pd.date_range("2011-01-29", periods=DAYS + HORIZON)
    kinds = np.array(["sport", "feast", "national", "cultural"])[days.day_of_year // 23 % 4]
    event = pd.Categorical(np.where(days.day_of_year % 23 == 0, kinds, "none"))
    weekday = np.array([0.9, 0.85, 0.85, 0.85, 1.0, 1.25, 1.3])[days.day_of_week]
    folder.mkdir()
    for first in range(0, n_items, ITEMS_PER_FILE):
        random = np.random.default_rng(first)
        item = np.repeat(np.arange(first, min(first + ITEMS_PER_FILE, n_items)), len(STORES))
        store, shape = np.resize(np.arange(len(STORES)), len(item)), (len(item), len(days))
        is_cut = np.repeat(random.random(shape) < 0.08, 7, axis=1)[:, : len(days)]
        level = random.normal(-0.9, 1.1, len(item))[item - first] + random.normal(0, 0.4, len(item))
        mean = np.exp(level[:, None] + random.normal(0, 0.015, shape).cumsum(axis=1)) * weekday
        mean *= np.where(is_cut, 1.5, 1) * np.where(event == "none", 1, 0.8)
        units = random.poisson(mean * random.gamma(2, 0.5, shape)).astype(np.float32)
        units[:, DAYS:] = np.nan

        def label(names: list[str], codes: np.ndarray) -> pd.Categorical:
            return pd.Categorical(np.array(names)[codes]).repeat(len(days))

        department = item % len(DEPARTMENTS)
        columns = {
            "store": label(STORES, store),
            "item": label([f"item_{i:04d}" for i in range(n_items)], item),
            "state": label([name[:2] for name in STORES], store),
            "department": label(DEPARTMENTS, department),
            "category": label([name[0] for name in DEPARTMENTS], department),
            "day": np.tile(days, len(item)),
            "units": units.ravel(),
            "price": ((2 + item % 9)[:, None] * np.where(is_cut, 0.8, 1)).ravel(),
            "event": event[np.tile(np.arange(len(days)), len(item))],
        }
        pd.DataFrame(columns).to_parquet(folder / f"{first:04d}.parquet")


def measured(folder: Path, *arguments: object) -> str:
    """Run a command, and describe its time and the peak memory of its processes."""
    began, peaks = time.perf_counter(), {}
    process = psutil.Popen(
        [sys.executable, "-m", "tsbench", *map(str, arguments)],
        cwd=folder,
        stdout=subprocess.DEVNULL,
    )
    while process.poll() is None:
        try:
            for each in (process, *process.children(recursive=True)):
                peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss / 1e9)
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.1)
    if process.returncode:
        sys.exit(f"tsbench {arguments[0]} failed")
    client, seconds = peaks.pop(process.pid), time.perf_counter() - began
    return (
        f"{seconds:.0f} s, client {client:.2f} GB, worker {max(peaks.values(), default=0):.2f} GB"
    )


def experiment(folder: Path, name: str, models: str, levels: object, windows: int = 3) -> str:
    text = EXPERIMENT.format(models=models, levels=levels, windows=windows)
    (folder / f"{name}.py").write_text(text)
    return f"{name}.py"


def run(folder: Path) -> str:
    return measured(folder, "run", experiment(folder, "flat", MODELS, None), "--workers", 2)


def hierarchy(folder: Path) -> str:
    return measured(folder, "run", experiment(folder, "levels", MODELS, LEVELS), "--workers", 2)


def forecast(folder: Path) -> str:
    file = experiment(folder, "flat", MODELS, None)
    return measured(folder, "forecast", file, "--workers", 2, "--to", "future.parquet")


def score(folder: Path) -> str:
    """Score a submission against the results of `run`."""
    files = sorted((folder / "results/flat").glob("*/forecasts"))[0]
    rows = pd.read_parquet(
        files, columns=["unique_id", "cutoff", "ds", "yhat"], filters=[("model", "=", "TSB()")]
    )
    rows.assign(yhat=0.9 * rows["yhat"]).to_parquet(folder / "entry.parquet")
    return measured(folder, "score", files.parent, "entry.parquet")


def reconcile(folder: Path) -> str:
    """One origin of TSB, and the time that reconciling it takes by each method."""
    lines = []
    for method in ("wls", "mint"):
        file = experiment(folder, method, f"Reconciled(TSB(), {method!r})", LEVELS, windows=1)
        whole = measured(folder, "run", file, "--workers", 2, "--no-report")
        fits = pd.read_parquet(
            next((folder / "results" / method).glob("*/fits")), columns=["seconds"]
        )
        lines.append(f"{method} {fits['seconds'].sum():.1f} s of a run of {whole}")
    return "; ".join(lines)


PARTS = {each.__name__: each for each in (run, forecast, score, hierarchy, reconcile)}

if __name__ == "__main__":
    share, *names = sys.argv[1:] or ["1"]
    with tempfile.TemporaryDirectory() as scratch:
        write_sales(Path(scratch, "sales"), round(ITEMS * float(share)))
        for name in names or PARTS:
            print(f"{name}: {PARTS[name](Path(scratch))}", flush=True)
