"""From a file to an experiment: a Python file defines one, and a data file gets the default."""

from __future__ import annotations

import os
import sys
import traceback
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tsbench.checks import MAX_STEPS, require_count
from tsbench.data import read
from tsbench.data.panel import Panel
from tsbench.data.partitioned.plan import Partitioned
from tsbench.errors import InputError
from tsbench.experiment import Experiment, changed
from tsbench.runner.identity.local_code import is_installed_path

_MODULE = "__tsbench_experiment__"
_PACKAGE = str(Path(__file__).parent)

_DEFAULT = """\
from tsbench import Experiment, Holdout, RollingWindow, read
from tsbench.models import AutoETS, AutoSARIMA, Drift, Naive, SeasonalNaive, Theta

data = read({source})

experiment = Experiment(
    data=data,
    models={{
{models}
    }},
    schemes={{
        "80/20": Holdout(),
        "rolling": RollingWindow(horizon={horizon}, windows={windows}, step={step}),
    }},
    period={period},
    name={name!r},
)
"""


def load_experiment(path: str | os.PathLike[str]) -> Experiment:
    """Run the file, with its folder importable. The name defaults to the file's stem."""
    file = Path(path).absolute()
    try:
        source = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    module.__file__ = str(file)
    sys.path.insert(0, str(file.parent))  # and it stays, for what a model imports as it runs
    try:
        exec(compile(source, str(file), "exec"), vars(module))
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from error
    except Exception as error:
        raise InputError(_in_users_terms(error, file)) from error
    experiment = getattr(module, "experiment", None)
    if not isinstance(experiment, Experiment):
        raise InputError(f"{path} must define `experiment = Experiment(...)`")
    return changed(experiment, name=experiment.name or file.stem)


def _in_users_terms(error: Exception, file: Path) -> str:
    """The error, at the last line of the user's own that it passed through."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename == str(file)
        or not (is_installed_path(frame.filename) or frame.filename.startswith((_PACKAGE, "<")))
    ]
    place = f"{os.path.relpath(frames[-1].filename)}, line {frames[-1].lineno}" if frames else file
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{place}: {kind}{error}"


def default_experiment(
    source: str, options: Mapping[str, Any], horizon: int | None = None, period: int | None = None
) -> tuple[Experiment, str]:
    """An experiment that suits a data file, and the text of a file that defines the same one."""
    for name, value, most in (
        ("--horizon", horizon, MAX_STEPS),
        ("--period", period, MAX_STEPS),
    ):
        if value is not None:
            require_count(name, value, 1, most)
    data = read(source, **options)
    sample = _sample(data)
    typical, longest = int(np.median(sample.lengths)), int(sample.lengths.max())
    if horizon is not None and horizon > longest - 2:
        raise InputError(
            f"--horizon {horizon} leaves nothing to train on: the longest series has "
            f"{longest} points"
        )
    if period is not None and period > max(longest, sample.calendar.period):
        raise InputError(
            f"--period {period} is longer than the longest series, of {longest} points"
        )
    season = period or int(sample.periods.max())
    if horizon is None:
        horizon = sample.calendar.horizon
        while horizon > max(1, typical // 5):  # by halves, so that it seldom changes as data grows
            horizon //= 2

    # Origins span the last 30% or so. Few series need many of them for the tests to say anything.
    span = max(int(0.3 * typical) - horizon, 0)
    is_many = isinstance(data, Partitioned) or len(sample) >= 100
    windows = min(span + 1, 3 if is_many else 12 if len(sample) >= 10 else 36)
    step = max(1, min(span // max(windows - 1, 1), horizon))

    models = {"naive": "Naive()", "drift": "Drift()"}
    if season > 1:
        seasonal = {"seasonal naive": "SeasonalNaive()"}
        # The baseline comes first, and must be one that the windows are long enough for.
        models = seasonal | models if 0.6 * typical >= season else models
    models |= {"auto SARIMA": "AutoSARIMA()", "auto ETS": "AutoETS()", "Theta": "Theta()"}
    if regressors := [*data.known, *data.observed]:
        models["auto SARIMAX"] = f"AutoSARIMA(regressors={regressors!r})"
    arguments = ", ".join([repr(source), *(f"{name}={value!r}" for name, value in options.items())])
    text = _DEFAULT.format(
        source=arguments,
        models="\n".join(f'        "{name}": {call},' for name, call in models.items()),
        horizon=horizon,
        windows=windows,
        step=step,
        period=period,
        name=data.name,
    )
    # Running the text, less the second reading, keeps the file and the experiment the same.
    namespace: dict[str, Any] = {"data": data}
    exec(text.replace(f"data = read({arguments})\n", "", 1), namespace)
    return namespace["experiment"], text


def _sample(data: Panel | Partitioned) -> Panel:
    """The data, or one partition of it."""
    if isinstance(data, Panel):
        return data
    from tsbench.runner.cluster.executors import InProcess

    here = InProcess()
    for loader in data.loaders(here.compute):
        if isinstance(panel := here.load(loader), Panel):
            return panel
    raise InputError(f"{data.name} holds no series")
