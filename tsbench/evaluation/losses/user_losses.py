"""Users' loss functions. Each fold's loss is stored, so that nothing later needs the function."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from tsbench.core.arrays import Array
from tsbench.errors import InputError
from tsbench.evaluation.losses.fold_losses import FoldLosses
from tsbench.evaluation.losses.folds import KEY_COLUMNS, Folds
from tsbench.evaluation.losses.metrics import all_metrics, metrics_of
from tsbench.evaluation.losses.penalty import FailurePenalty
from tsbench.evaluation.losses.scores import COUNTS, SERIES_FACTS, scores_table
from tsbench.evaluation.source import RunSource
from tsbench.store.folder import RunFolder, encode, group_of, part_name
from tsbench.store.manifest import Manifest
from tsbench.store.schemas import quantile_column

Loss = Callable[..., float]
_OPTIONAL_PARAMETERS = ("history", "period")
# A loss may have a setting of its own by one of these names, so one with a default keeps that.
_LATER_PARAMETERS = ("quantiles", "sigma", "static")
_OTHER_COLUMNS = (
    *(*KEY_COLUMNS, *SERIES_FACTS, *COUNTS, "cutoff", "series_group", "n"),
    *("rank", "ranked_by", "owa", "win_rate", "seconds", "bias_pct", "submitted"),
    *("relative_skill", "scaled_relative_skill"),
    *("relative_rmse", "relative_mae", "relative_pinball"),
)
_USAGE = (
    "a loss is a function f(y, yhat) that returns a number, and may ask for history, period, "
    "quantiles, sigma and static"
)


def as_losses(metrics: Any, levels: tuple[float, ...] = ()) -> dict[str, Loss]:
    """Check a user's losses and their names."""
    if not isinstance(metrics, Mapping):
        raise InputError(
            f'metrics must map names to functions, as in {{"cost": f}}, not {metrics!r}'
        )
    for name, function in metrics.items():
        if not (isinstance(name, str) and name.strip()):
            raise InputError(f"each name in metrics must be some text, not {name!r}")
        if is_taken(name, levels):
            raise InputError(f"tsbench has a column {name!r} already; give your loss another name")
        try:
            if not callable(function):
                raise TypeError
            inspect.signature(function).bind(0, 0, **dict.fromkeys(parameters_asked(function)))
        except TypeError:
            raise InputError(f"the loss {name!r} is {function!r}; {_USAGE}") from None
        except ValueError:  # a built-in without a signature
            continue
    return dict(metrics)


def is_taken(name: str, levels: tuple[float, ...]) -> bool:
    """Return whether the scores or the leaderboard have a column of this name."""
    return name in _OTHER_COLUMNS or name in all_metrics(levels, (0.5,))


def parameters_asked(function: Loss) -> list[str]:
    """Return the optional parameters that a loss has."""
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:
        return []
    open_ones = [
        name
        for name, each in list(parameters.items())[2:]
        if each.default is None or each.default is each.empty
    ]
    asked = [name for name in _OPTIONAL_PARAMETERS if name in parameters]
    return asked + [name for name in _LATER_PARAMETERS if name in open_ones]


def store_losses(folder: RunFolder, manifest: Manifest, losses: Mapping[str, Loss]) -> Manifest:
    """Write the `losses` table and add to `scores`. Return the manifest that describes them."""
    experiment = manifest.experiment
    without_losses = folder.with_manifest(
        replace(manifest, experiment=replace(experiment, losses=[]))
    )
    with_losses = folder.with_manifest(manifest)
    metrics = {name: metric for name, metric in metrics_of(experiment).items() if name in losses}
    groups = folder.groups() if folder.parts("scores") else {}
    signed: set[str] = set()
    for parts in groups.values():
        for part in parts:
            try:
                table = losses_table(without_losses, part, losses)
            except InputError as error:
                cure = "The fits are stored, so mend the function and run again"
                raise InputError(f"{error}. {cure}") from error.__cause__
            signed |= signed_losses(table, losses)
            folder.write_part(part, {"losses": encode(table)})
        order = [(name, "ascending") for name in KEY_COLUMNS]
        scores = folder.read_group("scores", parts).sort_by(order)
        added = scores_table(FoldLosses.of(Folds.read(with_losses, parts), metrics)).sort_by(order)
        for name in losses:
            scores = scores.append_column(name, added[name])
        folder.write_part(parts[0], {"scores": encode(scores)})
    return replace(manifest, experiment=replace(experiment, signed=sorted(signed)))


def signed_losses(table: pa.Table, losses: Mapping[str, Loss]) -> set[str]:
    """Return the losses that go below zero, whose gains are differences and not percentages."""
    return {name for name in losses if (table[name].fill_null(0).to_numpy() < 0).any()}


def losses_table(source: RunSource, part: str, losses: Mapping[str, Loss]) -> pa.Table:
    """Return a row per fit. One that failed, or whose loss is not finite, holds the penalty."""
    folds, manifest = Folds.read(source, [part]), source.manifest
    table, static = folds.fits.select([*KEY_COLUMNS, "cutoff"]), {}
    if manifest.data.static and source.parts("static"):
        rows = source.read_part("static", part_name(group_of(part))).to_pylist()
        static = {row.pop("unique_id"): row for row in rows}
    penalty = FailurePenalty(folds, manifest.experiment)
    for name, function in losses.items():
        loss = _UserLoss(name, function, folds, manifest, static)
        own = np.full(len(folds.n), np.nan)
        for fit in np.flatnonzero(folds.ok & (folds.n > 0)).tolist():
            own[fit] = loss.of_fit(fit)
        values = own.copy()
        for fit in np.flatnonzero(np.isnan(own) & (folds.n > 0)).tolist():
            baseline_loss = own[penalty.baseline_fits[fit]]
            values[fit] = penalty.fold_loss(fit, partial(loss.of_stand_in, fit), baseline_loss)
        table = table.append_column(name, pa.array(values, mask=np.isnan(values)))
    return table


class _UserLoss:
    """Calls a user's function on one fold at a time. A loss that is not finite becomes NaN."""

    def __init__(
        self, name: str, function: Loss, folds: Folds, manifest: Manifest, static: Mapping[str, Any]
    ) -> None:
        self._name, self._function, self._asked = name, function, parameters_asked(function)
        self._folds, self._data, self._static = folds, manifest.data, static
        self._steps, self._ends = folds.steps(np.arange(len(folds.n))), np.cumsum(folds.n)
        self._quantiles = manifest.experiment.quantiles

    def _column(self, name: str, fit: int) -> Array:
        stop = self._ends[fit]
        return self._steps.column(name)[stop - self._folds.n[fit] : stop].copy()

    def of_fit(self, fit: int) -> float:
        given: dict[str, Any] = {}
        if "quantiles" in self._asked:
            given["quantiles"] = {p: self._column(quantile_column(p), fit) for p in self._quantiles}
        if "sigma" in self._asked:
            given["sigma"] = self._column("sigma", fit)
        return self._call(fit, self._column("yhat", fit), given)

    def of_stand_in(self, fit: int, yhat: Array) -> float:
        given = {
            "quantiles": {each: yhat.copy() for each in self._quantiles},
            "sigma": self._column("floored_scale", fit),
        }
        try:
            return self._call(fit, yhat, {name: given[name] for name in given.keys() & self._asked})
        except InputError:  # no model made this forecast, and it may be out of the loss's range
            return math.nan

    def _call(self, fit: int, yhat: Array, asked: dict[str, Any]) -> float:
        if "static" in self._asked:
            own = self._static.get(self._folds.fits["unique_id"][fit].as_py(), {})
            asked["static"] = {name: math.nan if it is None else it for name, it in own.items()}
        if "history" in self._asked:
            series = self._folds.observations
            asked["history"] = series.y[series.start[fit] : series.stop[fit]].copy()
        if "period" in self._asked:
            asked["period"] = int(self._folds.observations.period[fit])
        try:
            value = self._function(self._column("y", fit), yhat.copy(), **asked)
        except Exception as error:
            raise self._error(fit, f"raised {type(error).__name__}: {error}") from error
        if isinstance(value, np.ndarray | np.bool_) and value.size == 1:
            value = value.item()
        if not isinstance(value, numbers.Real):
            raise self._error(fit, f"returned a {type(value).__name__}, and not one number")
        return float(value) if math.isfinite(value) else math.nan

    def _error(self, fit: int, what: str) -> InputError:
        from tsbench.evaluation.frames import time_text  # pandas is slow to import

        series = self._folds.fits["unique_id"][fit].as_py()
        cutoff = time_text(self._folds.cutoffs[fit], self._data)
        return InputError(
            f"on the series {series!r} at the cutoff {cutoff}, the loss {self._name!r} {what}"
        )
