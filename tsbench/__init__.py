"""Backtest forecasting models on a Dask cluster, and report which to trust."""

import importlib
from typing import TYPE_CHECKING, Any

from tsbench.errors import FitError, InputError, RunError
from tsbench.version import __version__

if TYPE_CHECKING:
    from tsbench import analysis, datasets, models, transforms
    from tsbench.api import run
    from tsbench.data import read
    from tsbench.experiment import Experiment
    from tsbench.results import Run, load
    from tsbench.schemes import Holdout, MovingWindow, OfficialSplit, RollingWindow

__all__ = [
    "Experiment",
    "FitError",
    "Holdout",
    "InputError",
    "MovingWindow",
    "OfficialSplit",
    "RollingWindow",
    "Run",
    "RunError",
    "__version__",
    "analysis",
    "datasets",
    "load",
    "models",
    "read",
    "run",
    "transforms",
]

# Imported on first use, so that `tsbench --help` loads nothing heavy.
_HOMES = {
    "Experiment": "experiment",
    "Holdout": "schemes",
    "MovingWindow": "schemes",
    "OfficialSplit": "schemes",
    "RollingWindow": "schemes",
    "Run": "results",
    "load": "results",
    "read": "data",
    "run": "api",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"tsbench.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"tsbench.{name}")
    raise AttributeError(f"module 'tsbench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
