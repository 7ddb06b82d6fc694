"""Backtest forecasting models on a Dask cluster, and report which to trust."""

import importlib
from typing import TYPE_CHECKING, Any

from tsbench.errors import FitError, InputError, RunError
from tsbench.version import __version__

if TYPE_CHECKING:
    from tsbench import analysis, datasets, models, transforms
    from tsbench.api.compare import compare
    from tsbench.api.forecast import forecast
    from tsbench.api.run import run
    from tsbench.api.score import score
    from tsbench.api.track import track
    from tsbench.data.reading import read
    from tsbench.experiment import Experiment
    from tsbench.protocol.scheme import Folds, Scheme, Timeline
    from tsbench.results import Run, load
    from tsbench.schemes import Cutoffs, Holdout, MovingWindow, OfficialSplit, RollingWindow

__all__ = [
    "Cutoffs",
    "Experiment",
    "FitError",
    "Folds",
    "Holdout",
    "InputError",
    "MovingWindow",
    "OfficialSplit",
    "RollingWindow",
    "Run",
    "RunError",
    "Scheme",
    "Timeline",
    "__version__",
    "analysis",
    "compare",
    "datasets",
    "forecast",
    "load",
    "models",
    "read",
    "run",
    "score",
    "track",
    "transforms",
]

# Imported on first use, so that `tsbench --help` loads nothing heavy.
_HOMES = {
    "Cutoffs": "schemes",
    "Experiment": "experiment",
    "Folds": "protocol.scheme",
    "Holdout": "schemes",
    "MovingWindow": "schemes",
    "OfficialSplit": "schemes",
    "RollingWindow": "schemes",
    "Run": "results",
    "Scheme": "protocol.scheme",
    "Timeline": "protocol.scheme",
    "compare": "api.compare",
    "forecast": "api.forecast",
    "load": "results",
    "read": "data.reading",
    "run": "api.run",
    "score": "api.score",
    "track": "api.track",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"tsbench.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"tsbench.{name}")
    raise AttributeError(f"module 'tsbench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
