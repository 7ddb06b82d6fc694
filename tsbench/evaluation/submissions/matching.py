"""Lining a submission up with the forecasts that a run asks for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.columns import instants, numbers, stretches
from tsbench.evaluation.frames import time_text
from tsbench.evaluation.submissions.reading import TIMES, Submission
from tsbench.protocol.intervals import level_of
from tsbench.store.folder import RunFolder
from tsbench.store.manifest import Manifest
from tsbench.store.schemas import bound_columns, quantile_column

_NAMED = 3  # rows of each kind that a refusal names


def folds_of(fits: pa.Table, scheme: str, manifest: Manifest) -> pa.Table:
    """A scheme's folds, as the first model's rows of `fits`."""
    first = manifest.experiment.models[0].name
    return fits.filter((pc.field("scheme") == scheme) & (pc.field("model") == first))


def wanted_rows(folder: RunFolder) -> dict[str, pd.DataFrame]:
    """By scheme, every step of every fold, part by part. Even a fold that all models failed."""
    found: dict[str, list[pd.DataFrame]] = {
        it.name: [] for it in folder.manifest.experiment.schemes
    }
    for parts in folder.groups().values():
        series = folder.read_group("series", parts)
        ds, y = instants(series["ds"]), numbers(series["y"])
        index = pd.MultiIndex.from_arrays([series["unique_id"].to_pandas(), ds])
        fits = folder.read_group(
            "fits", parts, ["scheme", "model", "unique_id", "cutoff", "horizon", "gap"]
        )
        for scheme, frames in found.items():
            folds = folds_of(fits, scheme, folder.manifest)
            cutoffs, horizons = instants(folds["cutoff"]), instants(folds["horizon"])
            last = index.get_indexer(
                pd.MultiIndex.from_arrays([folds["unique_id"].to_pandas(), cutoffs])
            )
            gaps = instants(folds["gap"]) if "gap" in folds.column_names else 0
            rows = stretches(last + 1 + gaps, horizons)
            columns = {
                "unique_id": series["unique_id"].take(rows).to_pandas(),
                "cutoff": np.repeat(cutoffs, horizons),
                "ds": ds[rows],
                "step": rows - np.repeat(last, horizons),
                "y": y[rows],
            }
            frames.append(pd.DataFrame(columns))
    return {scheme: pd.concat(frames, ignore_index=True) for scheme, frames in found.items()}


@dataclass(frozen=True)
class Match:
    values: dict[str, np.ndarray]  # `yhat` and the like, for each wanted row
    faults: list[str]
    distance: float  # how many rows are missing, extra or doubled
    other_actuals: int = 0  # rows whose own `y` is not the run's


def match(submission: Submission, scheme: str, wanted: pd.DataFrame, run: Manifest) -> Match:
    rows = submission.rows
    if "scheme" in rows:
        rows = rows[rows["scheme"] == scheme]
    if "unique_id" in rows:
        rows = rows.assign(unique_id=_unguarded(rows["unique_id"], wanted["unique_id"]))
    if "step" in rows:
        rows = rows[~rows["step"].between(1, wanted["step"].min() - 1)]  # those of a gap
    keys = [name for name in ("unique_id", "cutoff", "ds", "step") if name in rows]
    index, given = (pd.MultiIndex.from_frame(frame[keys]) for frame in (wanted, rows))
    if index.has_duplicates:
        fault = "no column cutoff, which is needed to tell several folds of a series apart"
        return Match({}, [fault], abs(len(wanted) - len(rows)) + 0.5)
    places = index.get_indexer(given)
    source = np.full(len(wanted), -1)
    source[places[places >= 0]] = np.flatnonzero(places >= 0)
    is_scored = wanted["y"].notna().to_numpy()
    counts = np.append(is_scored, False)[places]  # a row without an actual may hold anything

    levels = [level for level in submission.levels if level in run.experiment.levels]
    bounds = [bound_columns(level) for level in levels]
    names = ["yhat", *(name for pair in bounds for name in pair), *["sigma"] * ("sigma" in rows)]
    quantiles = _quantile_sources(rows, run.experiment.quantiles)
    crossed = np.zeros(len(rows), bool)
    for lower, upper in bounds:
        crossed |= (rows[lower] > rows[upper]).to_numpy()
    missing, extra = wanted[is_scored & (source < 0)], rows[places < 0]
    kinds = {
        "missing": missing[keys],
        "extra": extra,
        "doubled": rows[given.duplicated() & (places >= 0)],
        "empty or not finite": rows[
            counts & ~np.isfinite(rows[[*names, *quantiles.values()]].to_numpy()).all(axis=1)
        ],
        "with a lower bound above the upper": rows[counts & crossed],
    }
    if "sigma" in rows:
        kinds["with a sigma below zero"] = rows[counts & (rows["sigma"] < 0).to_numpy()]
    faults = [_fault(kind, wrong, keys, run) for kind, wrong in kinds.items() if len(wrong)]

    def lined_up(name: str) -> np.ndarray:
        values = np.append(rows[name].to_numpy(), np.nan)[source]
        return np.where(np.isfinite(values), values, np.nan)

    other_actuals = 0
    if "y" in rows:  # with room for values that were kept in single precision
        other_actuals = int((abs(lined_up("y") - wanted["y"]) > 1e-5 * abs(wanted["y"])).sum())
    values = {name: lined_up(name) for name in names}
    values |= {name: lined_up(column) for name, column in quantiles.items()}
    distance = len(missing) + len(extra) + len(kinds["doubled"])
    return Match(values, faults, distance, other_actuals)


def _quantile_sources(rows: pd.DataFrame, quantiles: list[float]) -> dict[str, str]:
    """The column that gives each quantile: its own, a bound, or for the median `yhat`."""
    found = {}
    for quantile in quantiles:
        name, level = quantile_column(quantile), level_of(quantile)
        stand_in = bound_columns(level)[quantile > 0.5] if level else "yhat"
        if column := next((each for each in (name, stand_in) if each in rows), None):
            found[name] = column
    return found


def _unguarded(ids: pd.Series, known: pd.Series) -> pd.Series:
    """Without the apostrophe that keeps an id in a CSV file from being a formula."""
    guarded = set(ids[ids.str.startswith("'")])
    return ids.mask(ids.isin(guarded - set(known.unique())), ids.str[1:]) if guarded else ids


def _fault(kind: str, rows: pd.DataFrame, keys: list[str], run: Manifest) -> str:
    def named() -> Iterator[str]:
        first = rows[:_NAMED]
        for number, row in zip(first.index, first[keys].to_dict("records"), strict=True):
            words = [
                repr(value)
                if key == "unique_id"
                else f"{key} {time_text(value, run.data) if key in TIMES else value}"
                for key, value in row.items()
            ]
            yield ", ".join(words) + f" (row {number})" * (kind != "missing")

    count = f"{len(rows):,} forecast{'s' * (len(rows) > 1)} {kind}"
    return f"{count}: {'; '.join(named())}{'; ...' * (len(rows) > _NAMED)}"
