"""Looking the rows of a run's folds up in one submission, and naming the rows at fault."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tsbench.evaluation.columns import instants
from tsbench.evaluation.frames import time_text
from tsbench.evaluation.losses.folds import Observations, read_series
from tsbench.evaluation.losses.metrics import label, main_level
from tsbench.evaluation.source import RunSource
from tsbench.evaluation.submissions.reading import TIMES, Submission
from tsbench.evaluation.submissions.scored_run import folds_of
from tsbench.protocol.answers import Answer, Column
from tsbench.protocol.intervals import quantiles_of
from tsbench.store.manifest import ExperimentRecord, Manifest
from tsbench.store.schemas import bound_columns, quantile_column

PENDING = "with no actual yet"
_MOST_NAMED = 3  # rows of each kind that a refusal names
_FAULT_WORDS = {
    "missing": "missing",
    "doubled": "doubled",
    "nan": "empty or not finite",
    "infinite": "empty or not finite",
    "crossed": "with a lower bound above the upper",
    "negative_sigma": "with a sigma below zero",
}


def wanted_rows(run: RunSource) -> dict[str, pd.DataFrame]:
    """Return every step of every fold by scheme, in the order of the run's parts.

    A fold that all the run's models failed is among them.
    """
    frames: dict[str, list[pd.DataFrame]] = defaultdict(list)
    wanted = ["scheme", "model", "unique_id", "cutoff", "horizon", "gap", "period"]
    for parts in run.groups().values():
        series, fits = read_series(run, parts[0]), run.read_group("fits", parts, wanted)
        for scheme in run.manifest.experiment.schemes:
            folds = folds_of(fits, scheme.name, run.manifest)
            steps = Observations(
                series, folds, run.step_filter, run.manifest.experiment.cumulative
            ).steps(np.arange(len(folds)))
            columns = {
                "unique_id": folds["unique_id"].take(steps.fit).to_pandas(),
                "cutoff": instants(folds["cutoff"])[steps.fit],
                "ds": steps.ds,
                "step": steps.step,
                "y": steps.y,
            }
            frames[scheme.name].append(pd.DataFrame(columns))
    return {scheme: pd.concat(pieces, ignore_index=True) for scheme, pieces in frames.items()}


def last_actuals(run: RunSource) -> pd.Series:
    """Return the time of each series' last value, by its id."""
    tables = run.stream("series", ["unique_id", "ds", "y"])
    ends = [it.drop_null().group_by("unique_id").aggregate([("ds", "max")]) for it in tables]
    return pd.concat(pd.Series(instants(it["ds_max"]), it["unique_id"].to_pylist()) for it in ends)


@dataclass(frozen=True)
class Match:
    columns: dict[str, np.ndarray]  # of the run's `forecasts`, with a value for each wanted row
    faults: list[str]
    distance: float  # how many rows are missing, extra or doubled
    other_actuals: int = 0  # rows whose own `y` is not the run's
    left_out: dict[str, int] = field(default_factory=dict)  # the submission's rows, by the reason


@dataclass(frozen=True)
class Matcher:
    """Matches submissions to the `wanted` rows of a `scheme`. `ends` are the `last_actuals`.

    With `allows_partial`, a submission may lack rows, and have others that no fold asks for.
    """

    run: Manifest
    scheme: str
    wanted: pd.DataFrame
    ends: pd.Series
    allows_partial: bool

    def match(self, submission: Submission) -> Match:
        wanted, experiment = self.wanted, self.run.experiment
        rows = _rows_of_scheme(submission.rows, self.scheme, wanted)
        keys = [name for name in ("unique_id", "cutoff", "ds") if name in rows]
        if "step" in rows and ("ds" not in rows or wanted.duplicated(keys).any()):
            keys.append("step")
        values = [name for name in rows if Column.parse(name) or name in ("yhat", "sigma")]
        if self.allows_partial:
            rows = rows.dropna(subset=values, how="all")
        asked, given = pd.MultiIndex.from_frame(wanted[keys]), pd.MultiIndex.from_frame(rows[keys])
        if asked.has_duplicates:
            fault = "no column cutoff, which is needed to tell several folds of a series apart"
            return Match({}, [fault], abs(len(wanted) - len(rows)) + 0.5)
        places = asked.get_indexer(given)
        is_asked = places >= 0
        columns = {name: rows[name].to_numpy() for name in values if _is_scored(name, experiment)}
        answer = Answer.of_table(columns, places, len(wanted))
        forecasts = _forecast_columns(answer, experiment)

        has_actual = (
            wanted["y"].notna().to_numpy()
        )  # a row without one may be absent, or hold anything
        faulty: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(wanted), bool))
        for found in answer.faults(experiment.levels):
            faulty[_FAULT_WORDS[found.kind]] |= found.rows
        faulty["with crossed quantiles"] = answer.crosses() & ~faulty[_FAULT_WORDS["crossed"]]
        offered = forecasts.keys() - ({"q_50"} if submission.is_interpolated else set())
        lacking = [name for name in needed_columns(experiment) if name not in offered]
        if lacking and len(submission.distribution) > 1:
            words = f"without {lacking[0]}, which {label(experiment.metric)} needs"
            faulty[words] = np.ones(len(wanted), bool)
        unasked = self._why_unasked(rows, ~is_asked)
        wrong = {
            "missing": wanted[faulty["missing"] & has_actual],
            "extra": rows[~is_asked & ~unasked[PENDING]],
            "doubled": rows[is_asked & faulty["doubled"][places] & given.duplicated()],
        }
        distance = sum(map(len, wrong.values()))
        for words, is_faulty in faulty.items():
            wrong.setdefault(words, rows[is_asked & (is_faulty & has_actual)[places]])
        if self.allows_partial:
            del wrong["missing"], wrong["extra"]
        faults = [
            _describe(words, some, keys, self.run) for words, some in wrong.items() if len(some)
        ]

        other_actuals = 0
        if "y" in rows:  # with room for values that were kept in single precision
            own, actual = rows["y"].to_numpy()[is_asked], wanted["y"].to_numpy()[places[is_asked]]
            other_actuals = int((np.isfinite(own) & (abs(own - actual) > 1e-5 * abs(actual))).sum())
        left_out = {reason: int(flags.sum()) for reason, flags in unasked.items()}
        return Match(forecasts, faults, distance, other_actuals, left_out)

    def _why_unasked(self, rows: pd.DataFrame, is_unasked: np.ndarray) -> dict[str, np.ndarray]:
        """Share the rows that no fold asks for among the reasons."""
        ends = np.full(len(rows), self.ends.max())
        is_unknown = np.zeros(len(rows), bool)
        if "unique_id" in rows:
            places = self.ends.index.get_indexer(rows["unique_id"])
            ends, is_unknown = self.ends.to_numpy()[places], places < 0
        is_pending = ~is_unknown & (rows["ds"].to_numpy() > ends if "ds" in rows else False)
        return {
            PENDING: is_unasked & is_pending,
            "of series that the data lacks": is_unknown,
            "at cutoffs or times that were not tested": is_unasked & ~is_pending & ~is_unknown,
        }


def needed_columns(experiment: ExperimentRecord) -> list[str]:
    """Return the bounds or the quantiles that the ranking metric needs."""
    if experiment.metric in ("wql", "sql"):
        return list(map(quantile_column, experiment.quantiles))
    if experiment.metric == "msis":
        return list(bound_columns(main_level(experiment.levels)))
    levels = experiment.levels if experiment.metric == "pinball" else []
    return [name for level in levels for name in bound_columns(level)]


def _rows_of_scheme(rows: pd.DataFrame, scheme: str, wanted: pd.DataFrame) -> pd.DataFrame:
    """Return a submission's rows for one scheme, without the steps of its gap."""
    if "scheme" in rows:
        rows = rows[rows["scheme"] == scheme]
    if "unique_id" in rows:
        rows = rows.assign(unique_id=_unguarded(rows["unique_id"], wanted["unique_id"]))
    if "step" in rows:
        rows = rows[~rows["step"].between(1, wanted["step"].min() - 1)]
    return rows


def _unguarded(ids: pd.Series, known: pd.Series) -> pd.Series:
    """Remove the apostrophe that keeps an id in a CSV file from being a formula."""
    guarded = set(ids[ids.str.startswith("'")])
    return ids.mask(ids.isin(guarded - set(known.unique())), ids.str[1:]) if guarded else ids


def _is_scored(name: str, experiment: ExperimentRecord) -> bool:
    """Return whether the run has a use for a submission's column."""
    column = Column.parse(name)
    if column is None:
        return name in ("yhat", "sigma")
    return column.probability in (*experiment.quantiles, *quantiles_of(tuple(experiment.levels)))


def _forecast_columns(answer: Answer, experiment: ExperimentRecord) -> dict[str, np.ndarray]:
    """Return the columns of `forecasts` that an answer fills. An absent median is `yhat`."""
    columns = {"yhat": answer.yhat, "sigma": answer.sigma}
    lower, upper = answer.intervals(experiment.levels)
    for level in lower:
        columns.update(zip(bound_columns(level), (lower[level], upper[level]), strict=True))
    for probability in experiment.quantiles:
        values = answer.quantile(probability)
        is_absent_median = values is None and probability == 0.5
        columns[quantile_column(probability)] = answer.yhat if is_absent_median else values
    return {
        name: np.where(np.isfinite(values), values, np.nan)
        for name, values in columns.items()
        if values is not None
    }


def _describe(fault: str, rows: pd.DataFrame, keys: list[str], run: Manifest) -> str:
    """Count the rows that have a fault, and name the first few."""

    def key_text(key: str, value: int | str) -> str:
        if key == "unique_id":
            return repr(value)
        return f"{key} {time_text(int(value), run.data) if key in TIMES else value}"

    first, named = rows[:_MOST_NAMED], []
    for number, row in zip(first.index, first[keys].to_dict("records"), strict=True):
        text = ", ".join(key_text(key, row[key]) for key in keys)
        named.append(text if fault == "missing" else f"{text} (row {number})")
    if len(rows) > _MOST_NAMED:
        named.append("...")
    noun = "forecast" if len(rows) == 1 else "forecasts"
    return f"{len(rows):,} {noun} {fault}: {'; '.join(named)}"
