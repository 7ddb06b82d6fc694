"""The track record of outside forecasts: by step, time, static column and series."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tsbench.evaluation.frames import time_text
from tsbench.evaluation.source import RunSource
from tsbench.evaluation.tracking.record import entrants_of, error_sums, figures

_MOST_ROWS = 24  # of one entrant in one table
_WORST_SERIES = 10
_MONTH = len("2024-01")


def track_record(
    source: RunSource, scheme: str | None = None, models: Sequence[str] = ()
) -> dict[str, pd.DataFrame]:
    """Return tables of the entrants' WAPE, bias and coverage, by what they are split by.

    `models` names others to list too. `value_added` is the baseline's WAPE less the entrant's,
    where both forecast the same rows. `promised_wape` is that of the backtest which chose what was
    issued.
    """
    experiment, entrants = source.manifest.experiment, [*entrants_of(source), *models]
    scheme, compared = scheme or experiment.schemes[0].name, [*entrants, experiment.baseline]

    def table(column: str, name: str) -> pd.DataFrame:
        sums = error_sums(source, scheme, [column], list(dict.fromkeys(compared)))
        if column == "ds":
            sums = _by_period(sums, source)
        return _beside_baseline(figures(sums).rename_axis(["model", name]), source, entrants)

    tables = {"step": table("step", "step"), "time": table("ds", "time")}
    promised = {it.name: it.promised for it in experiment.models}
    owners = zip(tables["step"]["model"], tables["step"]["step"], strict=True)
    tables["step"]["promised_wape"] = [promised[it].get(str(step), np.nan) for it, step in owners]
    for column in source.manifest.data.static if source.parts("static") else ():
        if column not in (*tables, *tables["step"], "series"):
            found = table(column, column)
            if 1 < found[column].nunique() <= _MOST_ROWS:
                tables[column] = found
    tables["step"] = _thinned(tables["step"])
    tables["time"] = tables["time"].groupby("model", sort=False).tail(_MOST_ROWS)
    if source.manifest.data.n_series > 1:
        by_series = table("unique_id", "series").sort_values("scaled_mae", ascending=False)
        worst = by_series.groupby("model", sort=False).head(_WORST_SERIES)
        tables["series"] = worst.sort_values("model", kind="stable")
    return tables


def _by_period(sums: pd.DataFrame, source: RunSource) -> pd.DataFrame:
    """Name the times. If they are many, sum them by month."""
    data, times = source.manifest.data, sums.index.get_level_values("ds")
    if not data.dated:
        return sums
    is_by_month = times.nunique() > _MOST_ROWS or data.frequency == "monthly"
    names = {it: time_text(it, data)[: _MONTH if is_by_month else None] for it in times.unique()}
    return sums.groupby([sums.index.get_level_values("model"), times.map(names)]).sum()


def _beside_baseline(table: pd.DataFrame, source: RunSource, entrants: list[str]) -> pd.DataFrame:
    baseline, rows = source.manifest.experiment.baseline, table.reset_index()
    key = rows.columns[1]
    theirs = rows[rows["model"] == baseline].set_index(key).reindex(rows[key])
    added = np.where(
        theirs["n"].to_numpy() == rows["n"], theirs["wape"].to_numpy() - rows["wape"], np.nan
    )
    rows["value_added"] = np.where(rows["model"] == baseline, np.nan, added)
    return rows[rows["model"].isin(entrants)].reset_index(drop=True)


def _thinned(by_step: pd.DataFrame) -> pd.DataFrame:
    """Keep the first and the last step, and evenly spread ones between."""
    steps = np.unique(by_step["step"])
    kept = steps[np.linspace(0, len(steps) - 1, min(len(steps), _MOST_ROWS)).round().astype(int)]
    return by_step[by_step["step"].isin(kept)]
