"""Run any benchmark by name: `python benchmarks/run.py [NAME [ARGUMENT ...]]`, on a quiet machine.

With no name, those in this file run; `quick` is the ones that take under five minutes together. The
peers are installed into .venv-peers on first use, unless TSBENCH_PEERS names a Python with them.
TSBENCH_EARLIER may name a checkout of an earlier release, for `start_up` to compare with.
"""

import contextlib
import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import workloads

HERE = Path(__file__).absolute().parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
BASELINES = "Naive(), SeasonalNaive(), Drift()"
AUTOMATIC = "AutoSARIMA(), AutoETS(), Theta()"
EXPERIMENT = """\
from tsbench import *
from tsbench.models import *
models = {{repr(model): model for model in [{models}]}}
experiment = Experiment(read("data.parquet"), models, {{"s": {scheme}}}, period=12)
"""


class Timing(NamedTuple):
    seconds: float
    output: str


def timed(command: list[Any], folder: Path | str = HERE, **variables: str) -> Timing:
    began = time.perf_counter()
    environment = os.environ | ONE_THREAD | variables
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    return Timing(time.perf_counter() - began, done.stdout)


@functools.cache
def peer_python() -> Path:
    if given := os.environ.get("TSBENCH_PEERS"):
        return Path(given)
    environment = HERE.parent / ".venv-peers"
    if not (environment / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run(
            [environment / "bin/pip", "install", "-q", "-r", HERE / "peers.txt"], check=True
        )
        (environment / "installed").touch()
    return environment / "bin/python"


def call(side: str, function: str, *arguments: Any) -> tuple[Any, Timing]:
    python = peer_python() if side == "peer" else sys.executable
    timing = timed([python, HERE / f"{side}_side.py", function, json.dumps(arguments)])
    return json.loads(timing.output.splitlines()[-1]), timing


def tsbench(*arguments: Any, folder: Path | str, **variables: str) -> Timing:
    return timed([sys.executable, "-m", "tsbench", *map(str, arguments)], folder, **variables)


def backtest(
    folder: str, frame: Any, models: str, scheme: str, workers: int = 2
) -> tuple[Timing, dict[str, Any]]:
    """A whole `tsbench run --no-report`, from a Parquet file to the leaderboard."""
    frame.to_parquet(f"{folder}/data.parquet")
    Path(folder, "bench.py").write_text(EXPERIMENT.format(models=models, scheme=scheme))
    timing = tsbench(
        "run", "bench.py", "--no-report", "--fresh", "--json", "--workers", workers, folder=folder
    )
    result = json.loads(timing.output)
    result["tasks"] = len(os.listdir(f"{result['run']}/fits"))
    shutil.rmtree(result["run"])
    return timing, result


def model_against_peer(title: str, *work: Any, peer: str = "fit_and_forecast") -> str:
    ours, theirs = call("own", "fit_and_forecast", *work)[0], call("peer", peer, *work)[0]
    return (
        f"{title}, {work[2]} series: {theirs['seconds'] / ours['seconds']:,.1f}x "
        f"({1000 * ours['seconds']:,.2f} ms against {1000 * theirs['seconds']:,.2f} ms); "
        f"MASE {ours['mase']:.3f} against {theirs['mase']:.3f}"
    )


def run_against_peer(title: str, frame: Any, models: str, horizon: int, step: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        scheme = f"RollingWindow({horizon}, windows={workloads.ORIGINS}, step={step})"
        ours, result = backtest(folder, frame, models, scheme)
        kind = "automatic" if models == AUTOMATIC else "baselines"
        errors, theirs = call(
            "peer", "cross_validate", f"{folder}/data.parquet", kind, horizon, step
        )
    own_errors = {row["model"]: round(row["mae"], 3) for row in result["leaderboard"]}
    errors = {name: round(value, 3) for name, value in errors.items()}
    return f"{title}: {speed_up(theirs.seconds, ours.seconds)}\n  MAE {own_errors} against {errors}"


def speed_up(slow: float, fast: float) -> str:
    return f"{slow / fast:.2f}x ({fast:.1f} s against {slow:.1f} s)"


def m3_frame(count: int) -> Any:
    return workloads.long_frame([np.concatenate(each[:2]) for each in workloads.m3_monthly(count)])


def models() -> Iterator[str]:
    yield model_against_peer(
        "AutoSARIMA against statsforecast, M3 monthly", "arima", "m3_monthly", 100
    )
    yield model_against_peer("AutoETS against statsforecast, M3 monthly", "ets", "m3_monthly", 300)
    yield model_against_peer(
        "The airline model against statsmodels, M3 monthly", "airline", "m3_monthly", 200
    )


def other_peers() -> Iterator[str]:
    for model in ("arima", "ets"):
        title = f"Automatic {model} against skforecast, M1 monthly"
        yield model_against_peer(title, model, "m1_monthly", 30, peer="skforecast")
    for data, count in (("m1_monthly", 617), ("m3_monthly", 1428)):
        title = f"STL with AutoETS against augurs, {data}"
        yield model_against_peer(title, "stl_ets", data, count, peer="augurs")


def whole_run() -> Iterator[str]:
    yield run_against_peer(
        "500 M3 monthly series, 3 automatic models", m3_frame(500), AUTOMATIC, 18, 1
    )


def whole_run_sampled() -> Iterator[str]:
    """As `whole_run`, but the peer, whose time is all in its fits, gets every tenth series."""
    frame = m3_frame(500)
    with tempfile.TemporaryDirectory() as folder:
        scheme = f"RollingWindow(18, windows={workloads.ORIGINS}, step=1)"
        # A run this short varies by a third, while the peer's averages itself out.
        ours = np.median([backtest(folder, frame, AUTOMATIC, scheme)[0].seconds for _ in range(5)])
        path, times = f"{folder}/data.parquet", []
        for part in (frame.groupby("unique_id").ngroup() % 10 == 5, frame.index < 25):
            frame[part].to_parquet(path)
            kind, horizon = ("baselines", 1) if times else ("automatic", 18)
            times.append(call("peer", "cross_validate", path, kind, horizon, 1)[1].seconds)
    theirs = 10 * (times[0] - times[1]) + times[1]  # its start-up counts once
    yield f"500 M3 monthly series, the peer estimated from 50: {speed_up(theirs, ours)}"


def framework() -> Iterator[str]:
    yield run_against_peer(
        "100,000 series, 3 baselines", workloads.random_panel(100_000), BASELINES, 12, 12
    )


def memory() -> Iterator[str]:
    import psutil

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        frame, scheme = workloads.random_panel(100_000), "RollingWindow(12, windows=3, step=12)"
        running, peak = pool.submit(backtest, folder, frame, BASELINES, scheme), 0
        while not wait([running], timeout=0.02).done:
            for process in psutil.Process().children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    peak = max(peak, process.memory_info().rss)
    tasks = running.result()[1]["tasks"]
    yield f"100,000 series: {tasks} tasks, {peak / 2**20:,.0f} MB in the largest process"


def workers() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        one, two = (
            backtest(folder, m3_frame(1428), AUTOMATIC, "RollingWindow(6, windows=16)", count)[
                0
            ].seconds
            for count in (1, 2)
        )
        yield f"2 workers against 1, many series: {speed_up(one, two)}"
        apart = _independent_halves(m3_frame(1428), "RollingWindow(6, windows=16)")
        yield f"2 workers against 2 independent processes with half each: {speed_up(apart, two)}"
        series, scheme = workloads.random_panel(1, 4000), "MovingWindow(480, 12, windows=3000)"
        one, two = (
            backtest(folder, series, "AutoSARIMA()", scheme, count)[0].seconds for count in (1, 2)
        )
        yield f"2 workers against 1, one series with 3,000 origins: {speed_up(one, two)}"


def _independent_halves(frame: Any, scheme: str) -> float:
    """The seconds of the slower of two runs side by side, which is all that two cores can give."""

    def run_half(half: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            part = frame[frame.groupby("unique_id").ngroup() % 2 == half]
            return backtest(folder, part, AUTOMATIC, scheme, 0)[0].seconds

    with ThreadPoolExecutor() as pool:
        return max(pool.map(run_half, (0, 1)))


def growth() -> Iterator[str]:
    """In one process, less the start-up, which would flatter the ratio."""
    frozen, airline = "RollingWindow(12, refit=False)", "SARIMA((0, 1, 1), (0, 1, 1))"
    cases = [
        (
            "10,000 to 100,000 series",
            (10_000, 120),
            (100_000, 120),
            BASELINES,
            "RollingWindow(12, windows=3)",
        ),
        (
            "500 to 5,000 points, automatic models",
            (300, 500),
            (300, 5000),
            AUTOMATIC,
            "Holdout(12)",
        ),
        (
            "100,000 to 1,000,000 points, a fifth of them origins, refit=False",
            (1, 100_000),
            (1, 1_000_000),
            airline,
            frozen,
        ),
    ]
    with tempfile.TemporaryDirectory() as folder:
        for title, small, large, chosen, scheme in cases:
            idle, before, after = (
                backtest(folder, workloads.random_panel(*size), chosen, scheme, 0)[0].seconds
                for size in ((1, 120), small, large)
            )
            yield f"{title}, the time grows by {speed_up(after - idle, before - idle)}"


def long_periods() -> Iterator[str]:
    yield model_against_peer(
        "AutoSARIMA against statsforecast, weekly CO2", "arima", "weekly_co2", 2
    )
    if folder := os.environ.get("TSBENCH_M4"):
        yield model_against_peer(
            "AutoSARIMA against statsforecast, M4 hourly",
            "arima",
            "m4_hourly",
            3,
            os.path.abspath(folder),
        )
    else:
        yield "M4 hourly is skipped: set TSBENCH_M4 to the folder with its files"


def likelihood() -> Iterator[str]:
    if not shutil.which("Rscript"):
        yield "The likelihoods are skipped: they need R with jsonlite"
        return
    ours, theirs = (call(side, "likelihoods", 300)[0] for side in ("own", "peer"))
    for title, from_r in (
        ("as reported", "r"),
        ("with R's estimate judged by statsmodels' filter", "at_r_estimate"),
    ):
        gap = np.array(ours) - np.fmax(theirs[from_r], theirs["statsmodels"])
        yield (
            f"Log-likelihood against the better of R and statsmodels, 300 fits, {title}: "
            f"{np.mean(gap > -0.05):.1%} within 0.05 or above, "
            f"{np.mean(gap > 0.05):.1%} above by more"
        )


def _import_seconds() -> float:
    libraries = [sys.executable, "-c", "import pandas, distributed, numba, matplotlib"]
    return min(timed(libraries).seconds for _ in range(3))


def long_series() -> Iterator[str]:
    """The default experiment on two years of simulated hours, with a regressor."""
    import pandas as pd

    random, hours = np.random.default_rng(0), pd.date_range("2022", periods=17_520, freq="h")
    heat = 10 * np.sin(hours.day_of_year / 58) + random.normal(0, 0.3, len(hours)).cumsum() % 7
    load = 100 + 20 * np.sin(hours.hour / 3.82) - 9 * (hours.day_of_week > 4) + heat
    frame = pd.DataFrame({"ds": hours, "y": load + random.normal(0, 3, len(hours)), "heat": heat})
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(f"{folder}/load.csv", index=False)
        seconds = tsbench("run", "load.csv", "--known", "heat", folder=folder).seconds
    yield f"17,520 hours, over the libraries' import: {speed_up(seconds, _import_seconds())}"


def start_up() -> Iterator[str]:
    imports = _import_seconds()
    yield f"tsbench --help: {tsbench('--help', folder=HERE).seconds:.2f} s"
    warm, compiling = _airline_runs(HERE.parent)
    yield (
        f"The airline run with its report takes {warm / imports:.2f} times the import of pandas, "
        f"distributed, numba and matplotlib ({warm:.1f} s against {imports:.1f} s)"
    )
    yield f"The first time, compiling adds {compiling:.1f} s"
    if earlier := os.environ.get("TSBENCH_EARLIER"):
        before = _airline_runs(Path(earlier).absolute())[1]
        yield f"That is {compiling / before:.2f} times the earlier release's {before:.1f} s"


def _airline_runs(checkout: Path) -> tuple[float, float]:
    """The seconds of a warm run, and those that an empty cache adds."""
    airline = checkout / "experiments/airline.py"
    with tempfile.TemporaryDirectory() as folder:
        variables = {"TSBENCH_CACHE_DIR": folder, "PYTHONPATH": str(checkout)}
        cold, *warm = (
            tsbench("run", airline, "--out", out, folder=folder, **variables).seconds
            for out in "abc"
        )
    return min(warm), cold - min(warm)


BENCHMARKS = {
    each.__name__: each
    for each in (
        models,
        other_peers,
        long_series,
        whole_run,
        whole_run_sampled,
        framework,
        memory,
        workers,
        growth,
        long_periods,
        likelihood,
        start_up,
    )
}
# These take arguments of their own, which each one's first lines describe.
SCRIPTS = sorted(
    {path.stem for path in HERE.glob("*.py")}
    - {"run", "own_side", "peer_side", "real_sets", "workloads"}
)
QUICK = ("volatility", "gaps", "start_up", "whole_run_sampled")


def main(words: list[str]) -> None:
    if words and words[0] not in (*BENCHMARKS, *SCRIPTS, "quick"):
        known = ", ".join([*BENCHMARKS, *SCRIPTS])
        sys.exit(f"there is no benchmark {words[0]}; choose from quick, {known}")
    from tsbench.kernels.compiler import compile_all

    compile_all()
    names = list(QUICK) if words == ["quick"] else words[:1] or list(BENCHMARKS)
    for name in names:
        print(f"[{name}]", flush=True)
        if name in SCRIPTS:
            script = [sys.executable, HERE / f"{name}.py", *words[1:]]
            subprocess.run(script, env=os.environ | ONE_THREAD, check=True)
        for line in BENCHMARKS[name]() if name in BENCHMARKS else ():
            print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
