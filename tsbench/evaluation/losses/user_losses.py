"""Users' loss functions. Each fold's loss is stored, so that nothing later needs the function."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from tsbench.errors import InputError
from tsbench.evaluation.losses.folds import OWNER, Folds
from tsbench.evaluation.losses.metrics import all_metrics, metrics_of
from tsbench.evaluation.losses.penalty import SchemeFolds, scheme_folds
from tsbench.evaluation.losses.scores import FACTS, score_folds
from tsbench.store.folder import RunFolder, encode
from tsbench.store.manifest import Manifest

Loss = Callable[..., float]
_ASKABLE = ("history", "period")
_TAKEN = (
    *(*OWNER, *FACTS, "cutoff", "series_group", "n", "folds", "failed", "skipped", "rank"),
    *(
        "owa",
        "ranked_by",
        "win_rate",
        "seconds",
        "relative_rmse",
        "relative_mae",
        "relative_pinball",
    ),
)
_USAGE = "a loss is a function f(y, yhat) that returns a number, and may ask for history and period"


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
            inspect.signature(function).bind(0, 0, **dict.fromkeys(_asked(function)))
        except TypeError:
            raise InputError(f"the loss {name!r} is {function!r}; {_USAGE}") from None
        except ValueError:  # a built-in without a signature
            continue
    return dict(metrics)


def is_taken(name: str, levels: tuple[float, ...]) -> bool:
    """Whether the scores or the leaderboard have a column of this name."""
    return name in _TAKEN or name in all_metrics(levels, (0.5,))


def _asked(function: Loss) -> list[str]:
    try:
        return [name for name in _ASKABLE if name in inspect.signature(function).parameters]
    except ValueError:
        return []


def store_losses(folder: RunFolder, manifest: Manifest, losses: Mapping[str, Loss]) -> Manifest:
    """Write the `losses` table and add to `scores`. Returns the manifest that describes them."""
    bare, finished = RunFolder(folder.url), RunFolder(folder.url)
    bare.manifest = replace(manifest, experiment=replace(manifest.experiment, losses=[]))
    finished.manifest, signed = manifest, set()
    metrics = {name: it for name, it in metrics_of(manifest.experiment).items() if name in losses}
    for parts in folder.groups().values() if folder.parts("scores") else ():
        for part in parts:
            try:
                table = fold_losses(Folds.read(bare, [part]), manifest, losses)
            except InputError as error:
                cure = "The fits are stored, so mend the function and run again"
                raise InputError(f"{error}. {cure}") from error.__cause__
            signed |= negative_in(table, losses)
            folder.write_part(part, {"losses": encode(table)})
        scores = folder.read_group("scores", parts)
        added = score_folds(Folds.read(finished, parts), metrics).select([*OWNER, *losses])
        keys = [(name, "ascending") for name in OWNER]
        scores, added = scores.sort_by(keys), added.sort_by(keys)
        for name in losses:
            scores = scores.append_column(name, added[name])
        folder.write_part(parts[0], {"scores": encode(scores)})
    return replace(manifest, experiment=replace(manifest.experiment, signed=sorted(signed)))


def negative_in(table: pa.Table, losses: Mapping[str, Loss]) -> set[str]:
    """The losses that go below zero, whose gains are differences and not percentages."""
    return {name for name in losses if (table[name].fill_null(0).to_numpy() < 0).any()}


def fold_losses(folds: Folds, manifest: Manifest, losses: Mapping[str, Loss]) -> pa.Table:
    """A row per fit. One that failed, or whose loss is not finite, holds its charge."""
    columns = {name: np.full(len(folds.ok), np.nan) for name in losses}
    for _, some in scheme_folds(folds, manifest.experiment):
        forecasts = [some.by_step(folds.column("yhat"), model) for model in range(len(some.grid))]
        for name, function in losses.items():
            caller = _Caller(name, function, some, manifest)
            for fold in range(len(some.n)):
                columns[name][some.grid[:, fold]] = caller.losses(fold, forecasts)
    table = folds.fits.select([*OWNER, "cutoff"])
    for name, values in columns.items():
        table = table.append_column(name, pa.array(values, mask=np.isnan(values)))
    return table


class _Caller:
    def __init__(self, name: str, function: Loss, folds: SchemeFolds, manifest: Manifest) -> None:
        self._name, self._function, self._asked = name, function, _asked(function)
        self._folds, self._manifest = folds, manifest

    def losses(self, fold: int, forecasts: list[np.ndarray]) -> np.ndarray:
        """Each model's loss on a fold. A loss may be lopsided, so the stand-in errs both ways."""
        folds = self._folds
        steps = slice(folds.first_step[fold], folds.first_step[fold] + folds.n[fold])
        found = np.full(len(forecasts), np.nan)
        for model in np.flatnonzero(folds.ok[:, fold]):
            found[model] = self._call(fold, steps, forecasts[model][steps])
        if np.isnan(found).any():
            y, miss = folds.actuals[steps], np.nan_to_num(folds.miss[steps])
            charges = [found[folds.baseline]]
            for stand_in in (y - miss, y + miss):
                try:
                    charges.append(self._call(fold, steps, stand_in))
                except InputError:  # no model made this forecast, and it may be out of range
                    continue
            found[np.isnan(found)] = np.fmax.reduce(charges)
        return found

    def _call(self, fold: int, steps: slice, yhat: np.ndarray) -> float:
        histories, fit = self._folds.folds.histories, self._folds.grid[0, fold]
        asked: dict[str, Any] = {}
        if "history" in self._asked:
            asked["history"] = histories.y[histories.start[fit] : histories.stop[fit]].copy()
        if "period" in self._asked:
            asked["period"] = int(histories.period[fit])
        try:
            value = self._function(self._folds.actuals[steps].copy(), yhat.copy(), **asked)
        except Exception as error:
            raise self._fault(fold, f"raised {type(error).__name__}: {error}") from error
        if isinstance(value, np.ndarray | np.bool_) and value.size == 1:
            value = value.item()
        if not isinstance(value, numbers.Real):
            raise self._fault(fold, f"returned a {type(value).__name__}, and not one number")
        return float(value) if math.isfinite(value) else math.nan

    def _fault(self, fold: int, what: str) -> InputError:
        from tsbench.evaluation.frames import time_text  # pandas is slow to import

        series = self._folds.ids(np.array([fold]))[0].as_py()
        cutoff = time_text(self._folds.cutoffs[fold], self._manifest.data)
        return InputError(
            f"on the series {series!r} at the cutoff {cutoff}, the loss {self._name!r} {what}"
        )
