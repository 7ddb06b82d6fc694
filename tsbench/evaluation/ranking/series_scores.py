"""Each series' scores as models are compared on them: the same folds for all, failures charged."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.columns import factorize, numbers, positions
from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.metrics import OF_THE_DATA, Metric, metrics_of
from tsbench.evaluation.losses.penalty import SchemeFolds, scheme_folds, sum_by
from tsbench.evaluation.losses.scores import FACTS, finish, score_folds
from tsbench.store.folder import RunFolder

COUNTS = ("folds", "failed", "skipped")
RATIO_LIMIT = 100  # keeps one exact or exploding forecast from deciding a geometric mean
_BLOCK_ROWS = 30_000
_ENOUGH_HISTORY, _FEWEST_LONG = 10, 0.1


@dataclass(frozen=True)
class Block:
    """Some series of one scheme. The series run along each array's last axis."""

    scheme: str
    ids: pa.ChunkedArray
    groups: pa.ChunkedArray
    values: dict[str, np.ndarray]  # metrics and COUNTS, as models (in declared order) by series
    facts: dict[str, np.ndarray]  # `n`, FACTS, and once prepared `weight` and `is_short`

    def take(self, chosen: np.ndarray) -> Block:
        series = np.flatnonzero(chosen)
        if len(series) == len(chosen):
            return self
        return Block(
            self.scheme,
            self.ids.take(series),
            self.groups.take(series),
            {name: values[:, series] for name, values in self.values.items()},
            {name: values[series] for name, values in self.facts.items()},
        )

    @property
    def was_forecast(self) -> np.ndarray:
        return np.asarray(self.values["folds"].any(axis=0))


@dataclass
class Survey:
    """What must be known of a whole scheme before any of its series is compared."""

    has_metric: dict[str, np.ndarray] = field(default_factory=dict)  # by model: on any series
    histories: list[np.ndarray] = field(default_factory=list)
    may_set_apart: bool = True

    def add(self, block: Block) -> None:
        for name, values in block.values.items():
            self.has_metric[name] = self.has_metric.get(name, False) | ~np.isnan(values).all(axis=1)
        facts = np.array([block.facts[name] for name in FACTS])
        self.histories.append(facts[:, ~np.isnan(block.facts["last_history"])])

    @cached_property
    def _facts(self) -> dict[str, np.ndarray]:
        return dict(
            zip(FACTS, np.hstack([np.empty((len(FACTS), 0)), *self.histories]), strict=True)
        )

    @property
    def is_many(self) -> bool:
        return len(self._facts["period"]) > 1

    @cached_property
    def _short_below(self) -> float:
        """Half the longest history; or 0, if that would leave too few series to choose by."""
        if not (self.may_set_apart and self.is_many):
            return 0
        limit = float(self._facts["last_history"].max()) / 2
        return limit if 1 - _is_short(self._facts, limit).mean() >= _FEWEST_LONG else 0

    @property
    def has_short(self) -> bool:
        return bool(_is_short(self._facts, self._short_below).any())

    def is_short(self, block: Block) -> np.ndarray:
        return _is_short(block.facts, self._short_below)


def _is_short(facts: dict[str, np.ndarray], below: float) -> np.ndarray:
    """Too little history for most models, and far less than other series have."""
    too_little = facts["first_history"] < np.fmax(2 * facts["period"], _ENOUGH_HISTORY)
    return np.asarray(too_little & (facts["last_history"] < below))


class SeriesScores:
    """Reads a run in pieces of bounded size: once to survey it, and again for each use."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder, self._experiment = folder, folder.manifest.experiment
        self.metrics = metrics_of(self._experiment)
        self._losses = {name: it for name, it in self.metrics.items() if it.compared_by}

    @cached_property
    def surveys(self) -> dict[str, Survey]:
        # A competition's ranking is over all its series, by its rules.
        found = {
            entry.name: Survey(may_set_apart=entry.kind != "OfficialSplit")
            for entry in self._experiment.schemes
        }
        for _, blocks in self._own_blocks():
            for block in blocks:
                found[block.scheme].add(block)
        return found

    def blocks(self) -> Iterator[Block]:
        """Yield every series, with failures charged."""
        for groups, blocks in self._own_blocks():
            owing = [block.ids.filter(self._owes(block)) for block in blocks]
            owed = pa.concat_arrays([ids.combine_chunks() for ids in owing])
            places = {block.scheme: block for block in blocks}
            undefined = [
                {name: np.isnan(block.values[name]).all(axis=0) for name in self._losses}
                for block in blocks
            ]
            for parts, ids in groups if len(owed) else ():
                if pc.any(pc.is_in(ids, owed)).as_py():
                    folds = Folds.read(self._folder, parts)
                    for scheme, some in scheme_folds(folds, self._experiment):
                        self._charge(places[scheme], some)
            for block, before in zip(blocks, undefined, strict=True):
                for name in self._losses:
                    # A series on which no model has a loss of its own tells nothing.
                    values = block.values[name]
                    is_missing = np.isnan(values[self.surveys[block.scheme].has_metric[name]])
                    values[:, before[name] | is_missing.any(axis=0)] = np.nan
                yield self._prepared(block, groups)

    def zero_forecast(self, names: Sequence[str]) -> Iterator[Block]:
        """Yield every series, with these metrics of a forecast of zero as every model's."""
        metrics = {name: self.metrics[name] for name in (*names, *OF_THE_DATA)}
        for groups, blocks in self._own_blocks():
            places = {block.scheme: block for block in blocks}
            for parts, _ in groups:
                for scheme, folds in scheme_folds(
                    Folds.read(self._folder, parts), self._experiment
                ):
                    with np.errstate(all="ignore"):
                        zeros = folds.steps_of(np.zeros(folds.n.sum()))
                        terms = {name: it.term(zeros)[None] for name, it in metrics.items()}
                    _overwrite(places[scheme], folds, terms, metrics)
            for block in blocks:
                yield self._prepared(block, groups)

    def _own_blocks(self) -> Iterator[tuple[list[tuple[list[str], pa.ChunkedArray]], list[Block]]]:
        """Some groups, each with its parts and ids, and their uncharged scores by scheme."""
        groups, tables, rows = [], [], 0
        every = list(self._folder.groups().values())
        columns = ["scheme", "model", "unique_id", "series_group", "n", *COUNTS, *FACTS]
        columns += self.metrics
        for parts in every:
            scores = self._folder.read_group("scores", parts)
            is_older = not set(columns) <= set(scores.column_names)  # than one of the columns
            if is_older or scores["volume"].null_count == len(scores):
                scores = score_folds(Folds.read(self._folder, parts), self.metrics)
            groups.append((parts, scores["unique_id"]))
            tables.append(scores.select(columns))
            rows += len(scores)
            if rows >= _BLOCK_ROWS or parts is every[-1]:
                yield groups, list(self._pivot(pa.concat_tables(tables)))
                groups, tables, rows = [], [], 0

    def _pivot(self, scores: pa.Table) -> Iterator[Block]:
        experiment = self._experiment
        schemes = positions(scores["scheme"], [entry.name for entry in experiment.schemes])
        models = positions(scores["model"], [entry.name for entry in experiment.models])
        series = factorize(scores["unique_id"])[0]
        columns = {name: numbers(scores[name]) for name in (*COUNTS, *self.metrics)}
        facts = {name: numbers(scores[name]) for name in ("n", *FACTS)}
        for index, scheme in enumerate(experiment.schemes):
            if len(rows := np.flatnonzero(schemes == index)):
                rows = rows[np.lexsort((series[rows], models[rows]))]
                grid = rows.reshape(len(experiment.models), -1)
                names = scores.select(["unique_id", "series_group"]).take(grid[0])
                yield Block(
                    scheme.name,
                    names["unique_id"],
                    names["series_group"],
                    {name: column[grid] for name, column in columns.items()},
                    {name: column[grid].max(axis=0) for name, column in facts.items()},
                )

    def _owes(self, block: Block) -> np.ndarray:
        """The series on which a model failed, or lacks a loss that it has elsewhere."""
        owes = block.values["failed"].any(axis=0)
        for name in self._losses:
            # An infinite interval, say, must not excuse a model from a series.
            missing = np.isnan(block.values[name][self.surveys[block.scheme].has_metric[name]])
            owes |= missing.any(axis=0) & ~missing.all(axis=0)
        return np.asarray(owes & block.was_forecast)

    def _charge(self, block: Block, folds: SchemeFolds) -> None:
        has_metric = self.surveys[block.scheme].has_metric
        losses = {name: it for name, it in self._losses.items() if has_metric[name].any()}
        with np.errstate(all="ignore"):
            steps = folds.steps_of(folds.actuals)
            actuals = {name: self.metrics[name].term(steps)[None] for name in OF_THE_DATA}
        for name, metric in losses.items():
            _overwrite(block, folds, actuals | {name: folds.step_losses(metric)[0]}, self.metrics)

    def _prepared(self, block: Block, groups: list[tuple[list[str], pa.ChunkedArray]]) -> Block:
        survey, name = self.surveys[block.scheme], self._experiment.weights
        weight = np.ones(len(block.ids))
        if name in self._folder.manifest.data.static:
            static = pa.concat_tables(
                self._folder.read_group("static", parts, ["unique_id", name]) for parts, _ in groups
            )
            weight = numbers(static[name].take(pc.index_in(block.ids, static["unique_id"])))
        elif name:
            weight = block.facts["volume"]
        weight = np.where(np.isfinite(weight) & (weight > 0), weight, 0)
        for metric in self._losses:
            block.values[metric][~survey.has_metric[metric]] = np.nan
        facts = block.facts | {"weight": weight, "is_short": survey.is_short(block)}
        return replace(block, facts=facts)


def _overwrite(
    block: Block, folds: SchemeFolds, terms: dict[str, np.ndarray], metrics: dict[str, Metric]
) -> None:
    """Put the metrics of these terms, which are by step, in the block's series."""
    if not len(folds.n):
        return
    _, first, series = np.unique(folds.series, return_index=True, return_inverse=True)
    places = pc.index_in(folds.ids(first), block.ids).to_numpy()
    block.facts["n"][places] = n = np.bincount(series, folds.n)
    with np.errstate(all="ignore"):
        means = {
            name: sum_by(series, np.add.reduceat(each, folds.first_step, axis=1), len(n)) / n
            for name, each in terms.items()
        }
    for name, values in finish(means, metrics).items():
        block.values[name][:, places] = values


def log_ratios(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Bounded by RATIO_LIMIT either way. Two exact forecasts are equally good."""
    with np.errstate(all="ignore"):
        ratios = np.where(values == reference, 1.0, values / reference)
    return np.log(np.clip(ratios, 1 / RATIO_LIMIT, RATIO_LIMIT))
