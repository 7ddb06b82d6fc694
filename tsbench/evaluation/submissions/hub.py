"""The model output of a forecast hub, in the hubverse's format (docs.hubverse.io)."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from tsbench.data.cells import joined_ids, read_table, to_numbers
from tsbench.data.formats.sources import Location
from tsbench.errors import InputError
from tsbench.protocol.answers import Column

_OUTPUT = ["output_type", "output_type_id", "value"]
_TARGET_DATES = ("target_end_date", "target_date")
# A hub with a reference date counts from 0: that horizon is the first period with no data yet.
_REFERENCE_DATE = "reference_date"
_ORIGINS = (_REFERENCE_DATE, "origin_date", "forecast_date")
_FOLDER = "model-output/"


def is_model_output(table: pd.DataFrame) -> bool:
    return set(_OUTPUT) <= set(table.columns)


def model_of(path: str) -> str:
    """Return the model in a file's name, which is like 2025-01-04-team-model.csv."""
    name = PurePosixPath(path.replace("\\", "/")).name
    return re.sub(r"^\d{4}-\d\d-\d\d-|(\.gz|\.snappy)?\.\w+$", "", name)


def by_model(table: pd.DataFrame, name: str) -> dict[str, pd.DataFrame]:
    """Split a table by its column `model_id`. Without one, it is all the model `name`'s."""
    if "model_id" not in table:
        return {name: table}
    return {str(model): own.drop(columns="model_id") for model, own in table.groupby("model_id")}


def read_folder(path: str, files: Sequence[Location]) -> dict[str, pd.DataFrame]:
    """Read a hub, its model-output folder, or one model's. Return each model's rows, as text."""
    tables = defaultdict(list)
    for file in [it for it in files if _FOLDER in it.shown] or files:
        table = read_table(file)
        if not is_model_output(table):
            raise InputError(
                f"{path} is a folder, and so should be a hub's, but {file.shown} lacks some of the "
                f"columns {', '.join(_OUTPUT)}; give other forecasts file by file"
            )
        folder = PurePosixPath(file.shown).parent.name
        for model, own in by_model(table, folder or model_of(file.shown)).items():
            tables[model].append(_as_text(own))  # since the files' types may differ
    return {model: pd.concat(pieces) for model, pieces in tables.items()}


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(object).where(table.notna(), "").astype(str)


def widen(table: pd.DataFrame, id_names: Sequence[str]) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return a row per forecast, in tsbench's own columns, and counts of the rows left out.

    A `target` that is no part of the id stays as a column.
    """
    table = _as_text(table)
    keys = _keys(table, id_names)
    kind = table["output_type"].to_numpy()
    reasons = {
        "of other output types": ~np.isin(kind, ("quantile", "median", "mean")),
        "with no horizon": keys["step"].isna().to_numpy(),
        "for periods that had data already": (keys["step"] < 1).to_numpy(),
        "whose dates and horizon disagree": _is_misdated(table, keys),
    }
    is_used, left_out = np.ones(len(table), bool), {}
    for reason, is_left_out in reasons.items():
        left_out[reason] = int((is_used & is_left_out).sum())
        is_used &= ~is_left_out
    table, keys, kind = table[is_used], keys[is_used], kind[is_used]
    if not len(table):
        return keys.assign(yhat=np.nan), left_out
    columns = np.full(len(table), "yhat", object)
    is_quantile = kind == "quantile"
    if is_quantile.any():
        probabilities = to_numbers(table["output_type_id"][is_quantile], ".")
        if not ((probabilities > 0) & (probabilities < 1)).all():
            raise InputError("the output_type_id of a quantile is a probability between 0 and 1")
        names = {each: str(Column("q", 100 * each)) for each in np.unique(probabilities)}
        columns[is_quantile] = [names[each] for each in probabilities]
    columns[kind == "median"] = "median"
    long = keys.assign(column=columns, value=to_numbers(table["value"], "."))
    return _pivot(long, list(keys.columns)), left_out


def _keys(table: pd.DataFrame, id_names: Sequence[str]) -> pd.DataFrame:
    dates = [name for name in _TARGET_DATES if name in table]
    origins = [name for name in _ORIGINS if name in table]
    if "horizon" not in table or not (dates or origins) or (not dates and _REFERENCE_DATE in table):
        raise InputError("a hub's forecasts need the columns horizon and target_end_date")
    times = [*_TARGET_DATES, *_ORIGINS, "horizon"]
    tasks = [name for name in table if name not in (*_OUTPUT, *times)]
    ids = list(id_names)
    if not ids or not set(ids) <= set(tasks):
        ids = [name for name in tasks if name != "target"]
        if len(ids) > 1:
            raise InputError(
                f"the hub has the task columns {tasks}, and the data's ids come from "
                f"{list(id_names)}; give the data's id columns the hub's names"
            )
    steps = pd.to_numeric(table["horizon"], errors="coerce") + (_REFERENCE_DATE in table)
    keys = pd.DataFrame({"step": steps.to_numpy()}, table.index)
    keys["ds" if dates else "cutoff"] = table[(dates or origins)[0]].to_numpy()
    if ids:
        keys["unique_id"] = joined_ids(table[ids])
    if "target" in tasks and "target" not in ids:
        keys["target"] = table["target"].to_numpy()
    return keys


def _is_misdated(table: pd.DataFrame, keys: pd.DataFrame) -> np.ndarray:
    """Find rows whose target is not as far from the reference date as others of that horizon are.

    They would be scored in another round than the one they were made for.
    """
    if _REFERENCE_DATE not in table:
        return np.zeros(len(table), bool)
    target, reference = (
        pd.to_datetime(dates.to_numpy(), errors="coerce", format="ISO8601", utc=True)
        for dates in (keys["ds"], table[_REFERENCE_DATE])
    )
    ahead, steps = pd.Series((target - reference).total_seconds()), keys["step"].to_numpy()
    usual = ahead.groupby(steps).median()
    period = (usual.diff() / usual.index.to_series().diff()).median()
    return np.asarray((ahead - usual.reindex(steps).to_numpy()).abs() > period / 2)


def _pivot(long: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Each forecast keeps the number of its first row. One that is given twice stays so."""
    copy = long.groupby([*keys, "column"], sort=False).cumcount().to_numpy()
    number = long.assign(copy=copy).groupby([*keys, "copy"], sort=False).ngroup().to_numpy()
    places, names = pd.factorize(long["column"])
    values = np.full((number.max() + 1, len(names)), np.nan)
    values[number, places] = long["value"]
    wide = long[keys].iloc[np.unique(number, return_index=True)[1]]
    wide = wide.assign(**dict(zip(names, values.T, strict=True)))
    return wide.rename(columns={} if "q_50" in wide else {"median": "q_50"})
