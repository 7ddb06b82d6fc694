"""Reading a file of outside forecasts, in any of its layouts."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from tsbench.data.cells import joined_ids, read_table, to_numbers, to_times
from tsbench.data.formats.sources import Location, naming
from tsbench.errors import InputError
from tsbench.evaluation.submissions import hub
from tsbench.protocol.answers import Column
from tsbench.store.manifest import DataRecord

TIMES = ("cutoff", "ds")
_KEYS = ("unique_id", *TIMES, "step")
_NOT_MODELS = {*_KEYS, "y", "scheme", "index", "level_0", ""}
_WIDE_BOUND = re.compile(r"(.+)-(lo|hi)-(\d+(?:\.\d+)?)")
_UNNAMED = re.compile(r"Unnamed: \d+|column \d+|__index_level_\d+__")
_STEP_HEADING = re.compile(r"[FVh]?\d+", re.IGNORECASE)
_PROBABILITY = re.compile(r"0?\.\d+")
_POINT_HEADINGS = ("mean", "predictions")  # beside such quantiles, as AutoGluon and fev write them
_INFINITE = r"(?i)[-+]?(inf|infinity|∞)"
_LAYOUTS = (
    "a submission has the columns unique_id, ds and yhat, or unique_id, ds and one per model, or "
    "M4's row per series: id, F1, F2, ..."
)


@dataclass(frozen=True)
class Submission:
    """One model's forecasts. The index of `rows` has the numbers of the file's rows.

    Its columns are `yhat` and some of `scheme`, `unique_id`, `cutoff`, `ds`, `step`, `y`, `sigma`,
    bounds such as `lo_95` and quantiles such as `q_10`. Times are integers, as in the run. A hub's
    rows may have a `target` to choose by, and `left_out` counts those of no use, by the reason.
    """

    name: str
    source: str
    rows: pd.DataFrame
    is_of_a_hub: bool = False
    is_interpolated: bool = False  # it gave neither a point nor a median, so `yhat` lies between
    left_out: Mapping[str, int] = field(default_factory=dict)

    @property
    def distribution(self) -> list[Column]:
        """Its columns of bounds and quantiles."""
        return list(filter(None, map(Column.parse, self.rows.columns)))

    @property
    def levels(self) -> list[float]:
        return sorted({column.percent for column in self.distribution if column.kind != "q"})


def read_submissions(source: Any, data: DataRecord, name: str | None = None) -> list[Submission]:
    """Read a path or a frame. A lone model in it takes `name`, or else its own or the file's."""
    if isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        if (files := Location.of(source).files(may_mix=True)) is not None:
            return _of_hub(hub.read_folder(path, files), path, data, name)
        table, stem = read_table(path), name or PurePath(path).stem
    else:
        path, stem = f"the frame {name!r}", name or ""
        table = _as_table(source, path)
    if hub.is_model_output(table):
        return _of_hub(hub.by_model(table, name or hub.model_of(path)), path, data, name)
    table = _with_quantiles_named(table)
    with naming(path):
        if table.columns.has_duplicates:
            twice = table.columns[table.columns.duplicated()][0]
            raise InputError(f"two columns are named {twice!r}; rename or remove one")
        if table.empty:
            raise InputError("there are no rows of forecasts")
        table = _with_keys_named(table, data)
        if "ds" not in table and "step" not in table:
            found = {stem: _from_rows(table)}
        elif "yhat" in table or any(map(Column.parse, table.columns)):
            found = _from_long(table, data, stem)
        else:
            found = _from_wide(table, _keys(table, data))
        if name and len(found) == 1:
            found = {name: found.popitem()[1]}
        return [_checked(Submission(model, path, rows)) for model, rows in found.items()]


def _of_hub(
    tables: Mapping[str, pd.DataFrame], path: str, data: DataRecord, name: str | None
) -> list[Submission]:
    found = []
    for model, table in tables.items():
        with naming(f"{path}: {model}"):
            wide, left_out = hub.widen(table, data.id_names)
            rows = _from_long(wide, data, model)[model]
            if "target" in wide:
                rows["target"] = wide["target"]
            own_name = name if name and len(tables) == 1 else model
            submission = Submission(own_name, path, rows, is_of_a_hub=True, left_out=left_out)
            found.append(_checked(submission) if len(rows) else submission)
    return found


def _with_quantiles_named(table: pd.DataFrame) -> pd.DataFrame:
    """Rename headings that are probabilities, such as 0.9, and that of the mean beside them."""
    names = {it: str(Column("q", 100 * float(it))) for it in table if _PROBABILITY.fullmatch(it)}
    if names and "yhat" not in table:
        names |= dict.fromkeys(_POINT_HEADINGS, "yhat")
    return table.rename(columns=names)


def _with_keys_named(table: pd.DataFrame, data: DataRecord) -> pd.DataFrame:
    """Let the data's own id columns stand for `unique_id`, and a lone column of dates for `ds`.

    Beside such dates, a lone column of any name is `yhat`.
    """
    ids = list(data.id_names)
    if ids and "unique_id" not in table and set(ids) <= set(table.columns):
        unique_ids, table = joined_ids(table[ids]), table.drop(columns=ids)
        table.insert(0, "unique_id", unique_ids)
    if data.dated and "ds" not in table and "step" not in table:
        others = [name for name in table.columns if name not in _NOT_MODELS]
        dates = [name for name in others if _holds_dates(table[name], data)]
        if len(dates) == 1 and not _STEP_HEADING.fullmatch(others[-1]):
            others.remove(dates[0])
            is_lone = len(others) == 1 and not Column.parse(others[0])
            return table.rename(columns={dates[0]: "ds"} | ({others[0]: "yhat"} if is_lone else {}))
    return table


def _holds_dates(column: pd.Series, data: DataRecord) -> bool:
    if pd.to_numeric(_texts(column), errors="coerce").notna().any():
        return False
    try:
        return bool(to_times(column, data.timezone).dtype.kind == "M")
    except InputError:
        return False


def _as_table(frame: Any, shown: str) -> pd.DataFrame:
    """Return a user's frame with its rows numbered from 0, and text for headings."""
    if hasattr(frame, "to_pandas"):  # polars or Arrow
        frame = frame.to_pandas()
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{shown} is a {type(frame).__name__}, and neither a frame nor a path")
    is_keyed = all(name is not None and name not in frame for name in frame.index.names)
    return frame.reset_index(drop=not is_keyed).rename(columns=str)


def _texts(column: pd.Series) -> pd.Series:
    return column.astype(object).where(column.notna(), "").astype(str)


def _numbers(column: pd.Series) -> np.ndarray:
    """Parse numbers. Infinity is kept, so that its rows can be named with the other faults."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    is_infinite = _texts(column).str.fullmatch(_INFINITE).to_numpy(dtype=bool)
    return np.where(is_infinite, np.inf, to_numbers(column.mask(is_infinite)))


def _keys(table: pd.DataFrame, data: DataRecord) -> pd.DataFrame:
    if "unique_id" not in table and data.n_series > 1:
        raise InputError(f"there is no column unique_id; {_LAYOUTS}")
    keys = pd.DataFrame(index=table.index)
    for name in table.columns.intersection(["scheme", "unique_id"]):
        keys[name] = _texts(table[name])
    for name in table.columns.intersection(TIMES):
        times = to_times(table[name], data.timezone)
        is_dated = times.dtype.kind == "M"
        if is_dated != data.dated:
            times = _counted(table[name], data)
        keys[name] = times.view(np.int64)
    if "ds" not in table:
        keys["step"] = _counted(table["step"], None)
    elif "step" in table and "cutoff" not in table:  # it may have to tell the folds apart
        keys["step"] = pd.to_numeric(_texts(table["step"]), errors="coerce")
    if "y" in table:
        keys["y"] = _numbers(table["y"])
    return keys


def _counted(column: pd.Series, data: DataRecord | None) -> np.ndarray:
    """Parse whole numbers, which may have looked like years."""
    if data and data.dated:
        raise InputError(f"the column {column.name!r} holds counts, and the run has dates there")
    values = pd.to_numeric(_texts(column), errors="coerce").to_numpy(dtype=float)
    if not (np.isfinite(values).all() and (values == values.round()).all()):
        raise InputError(f"the column {column.name!r} must hold whole numbers, as the run's does")
    return values.astype(np.int64)


def _wide_bound(name: str) -> tuple[str, Column] | None:
    """Return the model and the bound that a heading such as `ETS-lo-95` names."""
    match = _WIDE_BOUND.fullmatch(name)
    return (match[1], Column(match[2], float(match[3]))) if match else None


def _from_long(table: pd.DataFrame, data: DataRecord, stem: str) -> dict[str, pd.DataFrame]:
    rows = _keys(table, data)
    for name in table.columns:
        wide = _wide_bound(name)
        column = wide[1] if wide else Column.parse(name)
        if column or name in ("yhat", "sigma"):
            rows[str(column or name)] = _numbers(table[name])
    if "model" not in table:
        return {stem: rows}
    is_of_forecast = list(table.columns[:4]) == ["unique_id", "model", "ds", "step"]
    if is_of_forecast and not rows.duplicated(rows.columns.intersection(_KEYS)).any():
        is_one_model = table["model"].nunique() == 1
        return {str(table["model"].iloc[0]) if is_one_model else stem: rows}
    return {name or stem: own for name, own in rows.groupby(_texts(table["model"]), sort=False)}


def _from_wide(table: pd.DataFrame, keys: pd.DataFrame) -> dict[str, pd.DataFrame]:
    names = [it for it in table.columns if it not in _NOT_MODELS and not _UNNAMED.fullmatch(it)]
    models = [name for name in names if not _wide_bound(name)]
    if not models or "model" in models:
        raise InputError(f"there is no column yhat; {_LAYOUTS}")
    found = {model: keys.assign(yhat=_numbers(table[model])) for model in models}
    for name in names:
        bound = _wide_bound(name)
        if bound:
            model, column = bound
            if model not in found:
                raise InputError(f"the column {name!r} has no column {model!r} to go with it")
            found[model][str(column)] = _numbers(table[name])
    return found


def _from_rows(table: pd.DataFrame) -> pd.DataFrame:
    steps = table.columns[1:]
    if not len(steps) or not all(map(_STEP_HEADING.fullmatch, steps)):
        raise InputError(f"there is no column ds; {_LAYOUTS}")
    values = np.column_stack([_numbers(table[name]) for name in steps])
    # Blanks after a row's last value only pad it.
    is_given = np.logical_or.accumulate(~np.isnan(values[:, ::-1]), axis=1)[:, ::-1]
    is_given[:, 0] = True
    row, step = np.nonzero(is_given)
    ids = _texts(table.iloc[:, 0]).to_numpy()[row]
    columns = {"unique_id": ids, "step": step + 1, "yhat": values[is_given]}
    return pd.DataFrame(columns, index=table.index[row])


def _checked(submission: Submission) -> Submission:
    """Drop the columns that are empty throughout, and let the median stand in for `yhat`."""
    rows = submission.rows.dropna(axis="columns", how="all")
    if "yhat" not in rows:
        median = _median(rows)
        if median is None and "yhat" not in submission.rows:
            raise InputError(
                f"there is no column yhat, and no median q_50 to take its place; {_LAYOUTS}"
            )
        submission = replace(submission, is_interpolated=median is not None and "q_50" not in rows)
        rows = rows.assign(yhat=np.nan if median is None else median)
    elif submission.is_of_a_hub and (median := _median(rows)) is not None:
        rows = rows.assign(yhat=rows["yhat"].fillna(median))
    kept = replace(submission, rows=rows)
    probabilities = {column.probability for column in kept.distribution}
    for level in kept.levels:
        if not {Column(side, level).probability for side in ("lo", "hi")} <= probabilities:
            raise InputError(
                f"the {level:g}% interval of {kept.name!r} has only one bound; give both or neither"
            )
    return kept


def _median(rows: pd.DataFrame) -> pd.Series | None:
    """Return the median, or the straight line between the quantiles on either side of it."""
    columns = filter(None, map(Column.parse, rows.columns))
    given = {it.probability: rows[str(it)] for it in columns if it.kind == "q"}
    below = max((each for each in given if each <= 0.5), default=None)
    above = min((each for each in given if each >= 0.5), default=None)
    if below is None or above is None:
        return None
    share = (0.5 - below) / (above - below) if above > below else 0
    return given[below] + share * (given[above] - given[below]) if share else given[below]
