"""Lining a submission up with the forecasts that a run asks for."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.columns import instants
from tsbench.evaluation.frames import time_text
from tsbench.evaluation.losses.folds import Observations, read_series
from tsbench.evaluation.source import RunSource
from tsbench.evaluation.submissions.reading import TIMES, Submission
from tsbench.protocol.answers import Answer, Column
from tsbench.protocol.intervals import quantiles_of
from tsbench.store.manifest import ExperimentRecord, Manifest
from tsbench.store.schemas import bound_columns, quantile_column

_MOST_NAMED = 3  # rows of each kind that a refusal names
_FAULT_WORDS = {
    "missing": "missing",
    "doubled": "doubled",
    "nan": "empty or not finite",
    "infinite": "empty or not finite",
    "crossed": "with a lower bound above the upper",
    "negative_sigma": "with a sigma below zero",
}


def folds_of(fits: pa.Table, scheme: str, manifest: Manifest) -> pa.Table:
    """Return a scheme's folds, as the first model's rows of `fits`."""
    first = manifest.experiment.models[0].name
    return fits.filter((pc.field("scheme") == scheme) & (pc.field("model") == first))


def wanted_rows(run: RunSource) -> dict[str, pd.DataFrame]:
    """Return every step of every fold by scheme, in the order of the run's parts.

    A fold that all the run's models failed is among them.
    """
    frames: dict[str, list[pd.DataFrame]] = defaultdict(list)
    columns = ["scheme", "model", "unique_id", "cutoff", "horizon", "gap", "period"]
    for parts in run.groups().values():
        series, fits = read_series(run, parts[0]), run.read_group("fits", parts, columns)
        for scheme in run.manifest.experiment.schemes:
            folds = folds_of(fits, scheme.name, run.manifest)
            observations = Observations(series, folds)
            rows, horizons = observations.test_rows(np.arange(len(folds)))
            fold = np.repeat(np.arange(len(folds)), horizons)
            steps = {
                "unique_id": folds["unique_id"].take(fold).to_pandas(),
                "cutoff": instants(folds["cutoff"])[fold],
                "ds": observations.ds[rows],
                "step": rows + 1 - observations.stop[fold],
                "y": observations.y[rows],
            }
            frames[scheme.name].append(pd.DataFrame(steps))
    return {scheme: pd.concat(pieces, ignore_index=True) for scheme, pieces in frames.items()}


@dataclass(frozen=True)
class Match:
    columns: dict[str, np.ndarray]  # of the run's `forecasts`, with a value for each wanted row
    faults: list[str]
    distance: float  # how many rows are missing, extra or doubled
    other_actuals: int = 0  # rows whose own `y` is not the run's


def match(submission: Submission, scheme: str, wanted: pd.DataFrame, run: Manifest) -> Match:
    """Look each of a scheme's `wanted` rows up in a submission, and name the rows at fault."""
    rows = _rows_of_scheme(submission.rows, scheme, wanted)
    keys = [name for name in ("unique_id", "cutoff", "ds", "step") if name in rows]
    asked, given = pd.MultiIndex.from_frame(wanted[keys]), pd.MultiIndex.from_frame(rows[keys])
    if asked.has_duplicates:
        fault = "no column cutoff, which is needed to tell several folds of a series apart"
        return Match({}, [fault], abs(len(wanted) - len(rows)) + 0.5)
    places = asked.get_indexer(given)
    is_asked = places >= 0
    columns = {name: rows[name].to_numpy() for name in rows if _is_scored(name, run.experiment)}
    answer = Answer.of_table(columns, places, len(wanted))

    has_actual = wanted["y"].notna().to_numpy()  # a row without one may be absent, or hold anything
    faulty: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(wanted), bool))
    for found in answer.faults(run.experiment.levels):
        faulty[_FAULT_WORDS[found.kind]] |= found.rows
    wrong = {
        "missing": wanted[faulty["missing"] & has_actual],
        "extra": rows[~is_asked],
        "doubled": rows[is_asked & faulty["doubled"][places] & given.duplicated()],
    }
    distance = sum(map(len, wrong.values()))
    for words, is_faulty in faulty.items():
        wrong.setdefault(words, rows[is_asked & (is_faulty & has_actual)[places]])
    faults = [_describe(words, some, keys, run) for words, some in wrong.items() if len(some)]

    other_actuals = 0
    if "y" in rows:  # with room for values that were kept in single precision
        own, actual = rows["y"].to_numpy()[is_asked], wanted["y"].to_numpy()[places[is_asked]]
        other_actuals = int((np.isfinite(own) & (abs(own - actual) > 1e-5 * abs(actual))).sum())
    return Match(_forecast_columns(answer, run.experiment), faults, distance, other_actuals)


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
