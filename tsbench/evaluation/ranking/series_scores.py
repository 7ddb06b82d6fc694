"""Each series' scores as models are compared on them: the same folds for all, with penalties.

The stored `scores` are the models' own fold losses grouped by series, so they serve as they are.
Only a group in which some series needs a failure penalty is scored again from its forecasts.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.columns import factorize, numbers, positions
from tsbench.evaluation.losses.fold_losses import FoldLosses
from tsbench.evaluation.losses.folds import KEY_COLUMNS, Folds
from tsbench.evaluation.losses.metrics import Metric, metrics_of
from tsbench.evaluation.losses.scores import COUNTS, SERIES_FACTS, scores_table
from tsbench.evaluation.ranking.pairs import overlap_sums
from tsbench.evaluation.source import RunSource

_BATCH_ROWS = 30_000  # of `scores`
_ENOUGH_HISTORY = 10  # values
_FEWEST_LONG = 0.1  # of the series


@dataclass(frozen=True)
class SeriesScores:
    """Some series of one scheme. The series run along each array's last axis."""

    ids: pa.ChunkedArray
    series_groups: pa.ChunkedArray
    values: dict[str, np.ndarray]  # metrics and `COUNTS`, as models (as declared) by series
    facts: dict[str, np.ndarray]  # `n`, the `SERIES_FACTS`, `weight` and `is_short`

    def take(self, series: np.ndarray) -> SeriesScores:
        return SeriesScores(
            self.ids.take(series),
            self.series_groups.take(series),
            {name: values[:, series] for name, values in self.values.items()},
            {name: values[series] for name, values in self.facts.items()},
        )

    def where(self, chosen: np.ndarray) -> SeriesScores:
        return self if chosen.all() else self.take(np.flatnonzero(chosen))

    @classmethod
    def concat(cls, pieces: Sequence[SeriesScores]) -> SeriesScores:
        def texts(columns: list[pa.ChunkedArray]) -> pa.ChunkedArray:
            return pa.chunked_array([chunk for it in columns for chunk in it.chunks], pa.string())

        return cls(
            texts([it.ids for it in pieces]),
            texts([it.series_groups for it in pieces]),
            {name: np.hstack([it.values[name] for it in pieces]) for name in pieces[0].values},
            {name: np.hstack([it.facts[name] for it in pieces]) for name in pieces[0].facts},
        )

    def by_group(self) -> dict[str, np.ndarray]:
        """Return which series belong to each `series_group`."""
        codes, names = factorize(self.series_groups)
        return {name: codes == code for code, name in enumerate(names.to_pylist())}

    @property
    def was_tested(self) -> np.ndarray:
        """Whether each series has a fold that was not skipped."""
        return np.asarray((self.values["folds"] + self.values["failed"]).any(axis=0))


@dataclass(frozen=True)
class SchemeSummary:
    """What must be known of a whole scheme before any of its series is compared."""

    has_metric: dict[str, np.ndarray]  # by loss: whether each model has it on any series
    is_many: bool  # more than one series was tested
    short_below: float  # the history under which a series may be short; 0 if none is

    @classmethod
    def of(
        cls, has_metric: dict[str, np.ndarray], facts: Mapping[str, np.ndarray], is_official: bool
    ) -> SchemeSummary:
        """`facts` are the tested series'. A competition's official ranking sets none apart."""
        is_many = len(facts["last_history"]) > 1
        if is_official or not is_many:
            return cls(has_metric, is_many, 0)
        limit = float(facts["last_history"].max()) / 2
        short_share = _is_short(facts, limit).mean()
        sets_apart = short_share > 0 and 1 - short_share >= _FEWEST_LONG
        return cls(has_metric, is_many, limit if sets_apart else 0)


def _is_short(facts: Mapping[str, np.ndarray], below: float) -> np.ndarray:
    """Find the series with too little history for most models, and far less than others have."""
    too_little = facts["first_history"] < np.fmax(2 * facts["period"], _ENOUGH_HISTORY)
    return np.asarray(too_little & (facts["last_history"] < below))


def _own_totals(own: SeriesScores) -> dict[str, np.ndarray]:
    """Sum the errors and the actuals' sizes, on the steps that each model forecast."""
    n, values = own.values["n"], own.values
    return {"total_error": n * values["bias"], "total_actual": n * values["mean_actual"]}


def overlap_column(rival: int) -> str:
    """Return the name in `SeriesScores.values` of the losses on the rows that a rival has too."""
    return f"shared with {rival}"


def _is_absent(own: SeriesScores) -> np.ndarray:
    """Return, as models by series, whether an entrant left a series out altogether."""
    return np.asarray((own.values["n"] + own.values["failed"] == 0) & (own.facts["n"] > 0))


class _Group(NamedTuple):
    parts: list[str]
    scores: pa.Table


class ScoreReader:
    """Reads a run's scores in batches of bounded size: once to summarise, and once for each use."""

    def __init__(self, source: RunSource) -> None:
        self._source, self._experiment = source, source.manifest.experiment
        self.metrics = metrics_of(self._experiment)
        self._losses = [name for name, metric in self.metrics.items() if metric.is_loss]

    @cached_property
    def summaries(self) -> dict[str, SchemeSummary]:
        """By scheme."""
        schemes, n_models = self._experiment.schemes, len(self._experiment.models)
        has_metric = {
            it.name: {name: np.zeros(n_models, bool) for name in self._losses} for it in schemes
        }
        facts = {it.name: {name: [np.empty(0)] for name in SERIES_FACTS} for it in schemes}
        for batch in self._batches():
            for scheme, scores in self._pivot([group.scores for group in batch]).items():
                for name in self._losses:
                    has_metric[scheme][name] |= ~np.isnan(scores.values[name]).all(axis=1)
                for name in SERIES_FACTS:
                    facts[scheme][name].append(scores.facts[name][scores.was_tested])
        return {
            scheme.name: SchemeSummary.of(
                has_metric[scheme.name],
                {name: np.concatenate(pieces) for name, pieces in facts[scheme.name].items()},
                is_official=scheme.kind == "OfficialSplit" or self._experiment.is_pairwise,
            )
            for scheme in schemes
        }

    def with_penalties(self) -> Iterator[tuple[str, SeriesScores]]:
        """Yield every series once for each scheme, with the failure penalty where it is due."""
        for batch in self._batches():
            own = self._pivot([group.scores for group in batch])
            penalised = self._penalise(batch, own)
            for scheme, scores in penalised.items():
                values = scores.values | {
                    name: self._comparable(scheme, name, own[scheme], scores.values[name])
                    for name in self._losses
                }
                values |= _own_totals(own[scheme])
                if self._experiment.is_pairwise:
                    values |= self._overlaps(scheme, scores, batch)
                yield scheme, self._with_weights(scheme, replace(scores, values=values), batch)

    def _overlaps(
        self, scheme: str, scores: SeriesScores, batch: list[_Group]
    ) -> dict[str, np.ndarray]:
        groups = [Folds.read(self._source, group.parts) for group in batch]
        sums = overlap_sums(groups, self._experiment, scheme, scores.ids)
        sums[:, ~self.summaries[scheme].has_metric[self._experiment.metric]] = np.nan
        return {overlap_column(rival): losses for rival, losses in enumerate(sums)}

    def of_zero_forecast(self, metrics: Mapping[str, Metric]) -> Iterator[tuple[str, SeriesScores]]:
        """Yield the same for one model that forecasts zero throughout, in these metrics."""
        for batch in self._batches():
            tables = []
            for group in batch:
                folds = Folds.read(self._source, group.parts)
                first_model = positions(folds.fits["model"], [self._experiment.models[0].name]) == 0
                fits = np.flatnonzero(first_model & (folds.n > 0))
                tables.append(scores_table(FoldLosses.of_zero_forecast(folds, metrics, fits)))
            for scheme, scores in self._pivot(tables).items():
                values = {name: by_model[:1] for name, by_model in scores.values.items()}
                yield scheme, self._with_weights(scheme, replace(scores, values=values), batch)

    def _batches(self) -> Iterator[list[_Group]]:
        """Yield lists of groups, each with its models' own scores."""
        batch: list[_Group] = []
        n_rows = 0
        for parts in self._source.groups().values():
            scores = self._source.read_group("scores", parts)
            if not set(self._columns) <= set(scores.column_names):  # stored by an older release
                scores = scores_table(FoldLosses.of(Folds.read(self._source, parts), self.metrics))
            batch.append(_Group(parts, scores.select(self._columns)))
            n_rows += len(scores)
            if n_rows >= _BATCH_ROWS:
                yield batch
                batch, n_rows = [], 0
        if batch:
            yield batch

    @property
    def _columns(self) -> list[str]:
        return [*KEY_COLUMNS, "series_group", "n", *COUNTS, *self.metrics, *SERIES_FACTS]

    def _pivot(self, tables: Sequence[pa.Table]) -> dict[str, SeriesScores]:
        """Turn rows of `scores` into arrays of models by series, for each scheme."""
        experiment, table = self._experiment, pa.concat_tables(tables)
        schemes = positions(table["scheme"], [entry.name for entry in experiment.schemes])
        models = positions(table["model"], [entry.name for entry in experiment.models])
        # In the order of their ids, so that any table of the same series is laid out alike.
        codes, ids = factorize(table["unique_id"])
        series = pc.rank(ids).to_numpy()[codes]
        names = [name for name in ("n", *COUNTS, *self.metrics) if name in table.column_names]
        values = {name: numbers(table[name]) for name in names}
        facts = {name: numbers(table[name]) for name in ("n", *SERIES_FACTS)}
        found = {}
        for number, scheme in enumerate(experiment.schemes):
            rows = np.flatnonzero(schemes == number)
            if len(rows):
                rows = rows[np.lexsort((series[rows], models[rows]))]
                grid = rows.reshape(len(experiment.models), -1)
                found[scheme.name] = SeriesScores(
                    table["unique_id"].take(grid[0]),
                    table["series_group"].take(grid[0]),
                    {name: column[grid] for name, column in values.items()},
                    {name: column[grid].max(axis=0) for name, column in facts.items()},
                )
        return found

    def _penalise(
        self, batch: list[_Group], own: dict[str, SeriesScores]
    ) -> dict[str, SeriesScores]:
        """Score again, with penalties, each group that has a series which needs one."""
        due = [it.ids.filter(self._needs_penalty(scheme, it)) for scheme, it in own.items()]
        if not any(map(len, due)):
            return own
        due_ids = pa.concat_arrays([ids.combine_chunks() for ids in due])
        tables = []
        for parts, scores in batch:
            if pc.any(pc.is_in(scores["unique_id"], due_ids)).as_py():
                losses = FoldLosses.read(self._source, parts, self.metrics)
                tables.append(scores_table(losses).select(self._columns))
            else:
                tables.append(scores)
        return self._pivot(tables)

    def _needs_penalty(self, scheme: str, own: SeriesScores) -> np.ndarray:
        """Find the series on which a model failed, or lacks a loss that it has elsewhere."""
        needs = own.values["failed"].any(axis=0)
        for name, has_metric in self.summaries[scheme].has_metric.items():
            # An infinite interval, say, must not excuse a model from a series.
            is_missing = np.isnan(own.values[name][has_metric])
            is_lacking = is_missing & ~_is_absent(own)[has_metric]
            needs |= is_lacking.any(axis=0) & ~is_missing.all(axis=0)
        return np.asarray(needs)

    def _comparable(
        self, scheme: str, name: str, own: SeriesScores, penalised: np.ndarray
    ) -> np.ndarray:
        """Return a loss with NaN for the models that never have it, and where it is undefined.

        It is undefined on a series that models forecast without any of them getting a finite loss,
        and on one where a penalty is undefined.
        """
        has_metric = self.summaries[scheme].has_metric[name]
        was_forecast = own.values["folds"][has_metric].any(axis=0)
        is_undefined = was_forecast & np.isnan(own.values[name]).all(axis=0)
        is_undefined |= (np.isnan(penalised) & ~_is_absent(own))[has_metric].any(axis=0)
        return np.where(has_metric[:, None] & ~is_undefined, penalised, np.nan)

    def _with_weights(self, scheme: str, scores: SeriesScores, batch: list[_Group]) -> SeriesScores:
        """Add each series' `weight`, and whether it `is_short`."""
        name = self._experiment.weights
        if name in self._source.manifest.data.static:
            static = pa.concat_tables(
                self._source.read_group("static", it.parts, ["unique_id", name]) for it in batch
            )
            weight = numbers(static[name].take(pc.index_in(scores.ids, static["unique_id"])))
        elif name:
            weight = scores.facts["volume"]
        else:
            weight = np.ones(len(scores.ids))
        added = {
            "weight": np.where(np.isfinite(weight) & (weight > 0), weight, 0),
            "is_short": _is_short(scores.facts, self.summaries[scheme].short_below),
        }
        return replace(scores, facts=scores.facts | added)
