"""Scores as models are compared on them: the same folds for all, with failures charged."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from tsbench.evaluation.columns import factorize, numbers, positions
from tsbench.evaluation.folds import OWNER, Folds
from tsbench.evaluation.metrics import all_metrics
from tsbench.evaluation.scoring import score_folds
from tsbench.store.folder import RunFolder

COUNTS = ("folds", "failed", "skipped")
RATIO_LIMIT = 100  # keeps one exact or exploding forecast from deciding a geometric mean
_EXACT_SMAPE = 1e-9  # below this, an error is rounding noise
_BLOCK_ROWS = 30_000


@dataclass(frozen=True)
class Block:
    """Some series of one scheme. Arrays are models by series, models in declared order."""

    scheme: str
    ids: pa.ChunkedArray
    groups: pa.ChunkedArray
    values: dict[str, np.ndarray]  # metrics and COUNTS
    defined: dict[str, np.ndarray]  # by model: whether its own forecasts gave the metric anywhere

    def take(self, series: np.ndarray) -> Block:
        values = {name: values[:, series] for name, values in self.values.items()}
        return replace(
            self, ids=self.ids.take(series), groups=self.groups.take(series), values=values
        )


def blocks(folder: RunFolder) -> Iterator[Block]:
    """The whole run in pieces of bounded size."""
    pending: list[pa.Table] = []
    rows, metrics = 0, all_metrics(folder.manifest.experiment.levels)
    for parts in folder.groups().values():
        scores = folder.read_group("scores", parts)
        is_older = not set(metrics) <= set(scores.column_names)  # than one of the metrics
        if is_older or scores["failed"].to_numpy().any():
            scores = score_folds(Folds.read(folder, parts), charge_failures=True)
        pending.append(scores)
        rows += len(scores)
        if rows >= _BLOCK_ROWS:
            yield from _pivot(folder, pa.concat_tables(pending))
            pending, rows = [], 0
    if pending:
        yield from _pivot(folder, pa.concat_tables(pending))


def _pivot(folder: RunFolder, scores: pa.Table) -> Iterator[Block]:
    experiment = folder.manifest.experiment
    metrics = all_metrics(experiment.levels)
    scheme_name, model_name, id_name = OWNER
    schemes = positions(scores[scheme_name], [entry.name for entry in experiment.schemes])
    models = positions(scores[model_name], [entry.name for entry in experiment.models])
    series = factorize(scores[id_name])[0]
    columns = {name: numbers(scores[name]) for name in (*COUNTS, *metrics)}
    for index, scheme in enumerate(experiment.schemes):
        rows = np.flatnonzero(schemes == index)
        if not len(rows):
            continue
        grid = rows[np.lexsort((series[rows], models[rows]))].reshape(len(experiment.models), -1)
        values = {name: column[grid] for name, column in columns.items()}
        completed, exact = values["folds"] > 0, values["smape"] < _EXACT_SMAPE
        defined = {}
        for name, metric in metrics.items():
            missing = np.isnan(values[name])
            defined[name] = (completed & ~missing).any(axis=1)
            if name in ("rmse", "mae"):
                values[name][exact] = 0
            if metric.compared_by and missing.any():
                # An infinite interval, say, must not excuse a model from a series.
                values[name] = np.where(missing, np.fmax.reduce(values[name]), values[name])
        names = scores.select([id_name, "series_group"]).take(grid[0])
        yield Block(scheme.name, names[id_name], names["series_group"], values, defined)


def log_ratios(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Bounded by RATIO_LIMIT either way. Two exact forecasts are equally good."""
    with np.errstate(all="ignore"):
        ratios = np.where(values == reference, 1.0, values / reference)
    return np.log(np.clip(ratios, 1 / RATIO_LIMIT, RATIO_LIMIT))
