"""`tsbench.run`."""

import os
from typing import Any

from tsbench.experiment import Experiment, require_experiment
from tsbench.results import Run
from tsbench.runner.executors.connection import DEFAULT_WAIT, ClusterOptions
from tsbench.runner.run import execute


def run(
    experiment: Experiment,
    *,
    client: Any = None,
    workers: int | None = None,
    out: str | os.PathLike[str] = "results",
    fresh: bool = False,
    wait: float = DEFAULT_WAIT,
    progress: bool = False,
) -> Run:
    """Backtest an `experiment`, store the results under `out`, and return them.

    It runs on `client`, any `dask.distributed.Client`, or on a local cluster of `workers`
    processes, or with 0 in this process. Given neither, it uses Dask's default client, then the
    scheduler in Dask's configuration, and then a local worker per core, which a small job does
    without. Folds that earlier runs of the experiment have stored under `out` are reused, unless
    `fresh`. `wait` is how many seconds a cluster may be without workers. `progress` reports on
    standard error.

    >>> from tsbench import Experiment, datasets
    >>> from tsbench.models import Naive, Theta
    >>> experiment = Experiment(datasets.airline(), {"naive": Naive(), "Theta": Theta()})
    >>> run(experiment, workers=0).leaderboard()["model"].tolist()
    ['Theta', 'naive']
    """
    require_experiment("run", experiment)
    where = ClusterOptions(client=client, workers=workers, wait=wait)
    return Run(execute(experiment, where, out, fresh=fresh, progress=progress), experiment.metrics)
