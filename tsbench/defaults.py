"""The experiment that a data file gets when it has no experiment file."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsbench.checks import MAX_STEPS, require_count
from tsbench.data.dataset import Dataset
from tsbench.data.reading import read
from tsbench.errors import InputError
from tsbench.experiment import Experiment
from tsbench.models.compose.auto import SUITS_RIDGE
from tsbench.models.compose.recent import is_sparse
from tsbench.runner.plan.folds import timelines

_AUTO, _AUTO_RECONCILED, _FIXED = "auto ensemble", "auto ensemble, reconciled", "ensemble"
_PREFERENCES = (_AUTO_RECONCILED, _AUTO, _FIXED)
_MOST_SPANS = 3
_SPARSE_SHARE = 0.2  # of the series, from which the intermittent models are worth a row
_BOOSTED_POINTS = 1000

_TEXT = """\
from tsbench import Experiment, Holdout, RollingWindow, read
from tsbench.models import {classes}

data = read({source})

experiment = Experiment(
    data=data,
    models={{
{models}
    }},
    schemes={{
        "80/20": Holdout({holdout}),
        "rolling": RollingWindow({rolling}),
    }},
{settings}
)
"""


@dataclass(frozen=True)
class Choices:
    """What a user may choose of the default experiment. None leaves it to the data."""

    horizon: int | None = None
    period: int | None = None
    gap: int | None = None
    metric: str | None = None
    quantiles: Sequence[float] | None = None
    weights: str | None = None
    hierarchy: Sequence[Sequence[str]] | None = None


def default_experiment(
    source: str, options: Mapping[str, Any], **choices: Any
) -> tuple[Experiment, str]:
    """Return an experiment that suits a data file, and the text of a file that defines it.

    `options` are those of `read`, and `choices` the fields of `Choices`.
    """
    chosen = Choices(**choices)
    for name, least in (("horizon", 1), ("period", 1), ("gap", 0)):
        if getattr(chosen, name) is not None:
            require_count(f"--{name}", getattr(chosen, name), least, MAX_STEPS)
    options = _with_static(options, chosen)
    data = read(source, **options)
    shape = _Shape(data, chosen)
    models, (holdout, rolling) = shape.models(), shape.schemes()
    settings = {
        name: getattr(chosen, name) for name in ("metric", "quantiles", "weights", "hierarchy")
    }
    settings = {name: value for name, value in settings.items() if value is not None}
    settings["prefer"] = next(name for name in _PREFERENCES if name in models)
    arguments = f"{source!r}, {_keywords(options)}".removesuffix(", ")
    classes = {word for call in models.values() for word in call.split("(") if word.isidentifier()}
    text = _TEXT.format(
        classes=", ".join(sorted(classes)),
        source=arguments,
        models="\n".join(f'        "{name}": {call},' for name, call in models.items()),
        holdout=_keywords(holdout),
        rolling=_keywords(rolling),
        settings="\n".join(
            f"    {name}={value!r},"
            for name, value in (settings | {"period": chosen.period, "name": data.name}).items()
        ),
    )
    # Running the text, less the second reading, keeps the file and the experiment the same.
    namespace: dict[str, Any] = {"data": data}
    exec(text.replace(f"data = read({arguments})\n", "", 1), namespace)
    return namespace["experiment"], text


def _keywords(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items())


def _with_static(options: Mapping[str, Any], chosen: Choices) -> Mapping[str, Any]:
    """Make the columns of the hierarchy and the weights static, unless they have a role."""
    named = [name for level in chosen.hierarchy or () for name in level]
    named += [chosen.weights] if chosen.weights not in (None, "volume") else []
    static = [*options.get("static", ()), *(n for n in named if n not in options.get("id", ()))]
    return {**options, "static": list(dict.fromkeys(static))} if static else options


class _Shape:
    """What the defaults depend on, judged by the data or by one partition of it."""

    def __init__(self, data: Dataset, chosen: Choices) -> None:
        self.data, self.chosen, self.sample = data, chosen, data.sample()
        sample, self.gap = self.sample, chosen.gap or 0
        self.n_series = len(sample) if data.in_memory else math.inf
        self.typical, longest = int(np.median(sample.lengths)), int(sample.lengths.max())
        if (chosen.horizon or 0) + self.gap > max(longest - 2, 0):
            given = " with ".join(
                f"--{name} {getattr(chosen, name)}"
                for name in ("horizon", "gap")
                if getattr(chosen, name)
            )
            raise InputError(
                f"{given} leaves nothing to train on: the longest series has {longest} points"
            )
        if (chosen.period or 0) > max(longest, sample.calendar.period):
            raise InputError(
                f"--period {chosen.period} is longer than the longest series, of {longest} points"
            )
        self.period = chosen.period or int(sample.periods.max())
        self.horizon = chosen.horizon or sample.calendar.horizon
        while not chosen.horizon and self.horizon > max(1, self.typical // 5):
            self.horizon //= 2  # by halves, so that it seldom changes as data grows
        self.is_single = self.n_series == 1 and chosen.hierarchy is None
        self.length = self._shared_length()

    def _shared_length(self) -> int | None:
        """Return the panel's length if cutoffs near its end would test most series."""
        distinct, which = timelines(self.sample)
        length = distinct[0].panel_length
        ends = np.array([each.offset + each.length for each in distinct])[which]
        if length is None or (
            np.median(ends) <= length - self.horizon and self.chosen.hierarchy is None
        ):
            return None
        return length

    def schemes(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the arguments of the split and of the rolling origins."""
        # Origins span the last 30% or so. Few series need many for the tests to say anything.
        span = max(int(0.3 * self.typical) - self.horizon - self.gap, 0)
        is_many = self.n_series >= 100
        windows = min(span + 1, 3 if is_many else 12 if len(self.sample) >= 10 else 36)
        step = self.horizon
        while step > max(1, span // max(windows - 1, 1)):
            step //= 2
        shared: dict[str, Any] = {"gap": self.gap} if self.gap else {}
        placing = {"windows": windows}
        if self.length is not None:
            # Counted from the start, so that the origins stay where they are as data arrives.
            last = (self.length - self.gap - self.horizon) // step
            placing = {"initial": max(last - windows + 1, 1) * step}
            shared |= {} if self.is_single else {"align": "time"}
        return shared, {"horizon": self.horizon, **placing, "step": step, **shared}

    def models(self) -> dict[str, str]:
        """Return each model's name, and the call that makes it."""
        models = {"naive": "Naive()", "drift": "Drift()"}
        # The baseline comes first, and must be one that the windows are long enough for.
        if self.period > 1 and 0.6 * self.typical >= self.period:
            models = {"seasonal naive": "SeasonalNaive()"} | models
        if self.chosen.metric == "owa":
            models["naive 2"] = "Naive2()"  # which that metric is relative to
        models |= {"auto SARIMA": "AutoSARIMA()", "auto ETS": "AutoETS()", "Theta": "Theta()"}
        if regressors := [*self.data.known, *self.data.observed]:
            models["auto SARIMAX"] = f"AutoSARIMA(regressors={regressors!r})"
        if self._sparse_share() >= _SPARSE_SHARE:
            models |= {"Croston": "Croston()", "TSB": "TSB()", "IMAPA": "IMAPA()"}
        if self.typical >= SUITS_RIDGE.least_length and self.n_series <= SUITS_RIDGE.most_series:
            models["ridge"] = "Ridge()"
        if self._has_many_cutoffs():
            return models | {_FIXED: "Ensemble()"}
        if self.n_series * self.typical >= _BOOSTED_POINTS:
            models["boosted"] = "Boosted()"
        is_absolute = self.chosen.metric in ("mae", "mase", "smape", "mape", "wape", "owa")
        models[_AUTO] = 'AutoEnsemble(point="median")' if is_absolute else "AutoEnsemble()"
        if self.chosen.hierarchy is not None:
            models["auto ETS, reconciled"] = "Reconciled(AutoETS())"
            models[_AUTO_RECONCILED] = f'Reconciled({models[_AUTO]}, "wls")'
        return models

    def _has_many_cutoffs(self) -> bool:
        """Whether ragged ends would multiply the fits of a model that learns across series."""
        sample, firsts = self.sample, self.sample.offsets[:-1]
        spans = set(zip(sample.ds[firsts].tolist(), sample.lengths.tolist(), strict=True))
        return self.length is None and sample.clock == "shared" and len(spans) > _MOST_SPANS

    def _sparse_share(self) -> float:
        starts, y = self.sample.offsets[:-1], self.sample.y
        counts = (np.add.reduceat(each, starts, dtype=int) for each in (y == 0, y < 0, y >= 0))
        return float(np.mean(is_sparse(*counts)))
