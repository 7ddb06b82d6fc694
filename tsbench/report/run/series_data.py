"""The few series that a report shows in full: which they are, and their rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.errors import InputError
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.frames import to_frame
from tsbench.evaluation.source import RunSource
from tsbench.report.run.fan import RECENT
from tsbench.report.run.series_rows import SeriesRows, latest, take
from tsbench.store.schemas import time_type

_ALL_UP_TO = 3
_CHOICES = [
    *("scheme", "model", "cutoff", "horizon", "status"),
    *("spec", "d", "seasonal_d", "boxcox_lambda"),
]


@dataclass(frozen=True)
class SeriesData:
    unique_id: str
    reason: str  # why it is shown
    series: pd.DataFrame
    history: pd.DataFrame  # the choices of every fit
    last_fits: pd.DataFrame
    decisions: pd.DataFrame  # of each model's last estimate
    diagnostics: pd.DataFrame
    residuals: pd.DataFrame
    fans: pd.DataFrame  # the forecasts of the last folds that do not overlap
    first_steps: pd.DataFrame  # the one-step forecasts of every fold
    is_cumulative: bool

    @property
    def period(self) -> int:
        return int(np.max(self.last_fits["period"].dropna().to_numpy(), initial=1))


def rows_of(frame: pd.DataFrame, scheme: str, model: str) -> pd.DataFrame:
    is_wanted = (frame["scheme"] == scheme).to_numpy() & (frame["model"] == model).to_numpy()
    return frame.take(np.flatnonzero(is_wanted))


def choose(evaluation: Evaluation, scheme: str, named: Sequence[str]) -> dict[str, str]:
    """Choose ids, each with the reason for showing it. The first stands for the run."""
    chosen = dict.fromkeys(named, "shown on request")
    if not scheme:
        return chosen
    by_series, standing = evaluation.by_series[scheme], evaluation.standings[scheme]
    if len(by_series.ids) <= _ALL_UP_TO:
        return chosen | {name: "" for name in by_series.ids.to_pylist() if name not in chosen}
    model = evaluation.recommendation(scheme).model or standing.models[standing.baseline]
    errors = np.nan_to_num(by_series.scaled[standing.models.index(model)])
    # Not a flattering one: of the largest series, the one on which the model's gain is the median.
    by_volume = np.lexsort((-np.nan_to_num(by_series.volume), by_series.is_short))
    largest = by_volume[: max(_ALL_UP_TO, len(by_volume) // 10)]
    baseline = by_series.scaled[standing.baseline, largest]
    behind = (np.divide if standing.gain_is_percent else np.subtract)(errors[largest], baseline)
    typical = largest[np.lexsort((errors[largest], behind))[len(largest) // 2]]
    first = by_series.ids[int(typical)].as_py(), "typical of the largest series"
    if evaluation.experiment.hierarchy is not None and "total" in by_series.ids.to_pylist():
        first = "total", "the sum of all series"
    chosen.setdefault(*first)
    chosen.setdefault(by_series.ids[int(errors.argmax())].as_py(), f"the hardest for {model}")
    return chosen


def read(folder: RunSource, chosen: dict[str, str]) -> list[SeriesData]:
    homes: dict[str, list[str]] = {}
    for parts in folder.groups().values():
        ids = folder.read_group("scores", parts, ["unique_id"])["unique_id"]
        homes |= dict.fromkeys(set(pc.unique(ids).to_pylist()) & set(chosen), parts)
    for unique_id in chosen:
        if unique_id not in homes:
            raise InputError(
                f"the run has no series {unique_id!r}; its ids look like {ids[0].as_py()!r}"
            )
    return [_read_one(folder, homes[name], name, reason) for name, reason in chosen.items()]


def _read_one(folder: RunSource, parts: list[str], unique_id: str, reason: str) -> SeriesData:
    rows = SeriesRows(folder, parts, pa.array([unique_id]))
    fits, data = rows.fits, folder.manifest.data
    times = pa.array(rows.history["t"]).cast(time_type(data.dated, data.timezone))
    first_steps = rows.forecasts(fits | {"n": np.minimum(fits["n"], 1)})
    tables = {
        "series": pa.table({"ds": times, "y": rows.history["y"]}),
        "history": rows.fetch("fits", fits, _CHOICES),
        "last_fits": rows.fetch("fits", latest(fits)),
        "decisions": rows.fetch("decisions", rows.decisions),
        "diagnostics": rows.fetch("diagnostics", rows.find("diagnostics")),
        "residuals": rows.fetch("residuals", rows.find("residuals")),
        "fans": rows.forecasts(take(fits, fits["fan"] == RECENT)),
        "first_steps": first_steps.filter(pc.field("step") == 1),
    }
    frames = {name: to_frame(table, folder.manifest) for name, table in tables.items()}
    return SeriesData(
        unique_id, reason, is_cumulative=folder.manifest.experiment.cumulative, **frames
    )
