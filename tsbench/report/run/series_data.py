"""The few series that a report shows in full: which they are, and their rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.errors import InputError
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.frames import to_frame
from tsbench.evaluation.source import RunSource
from tsbench.store.schemas import time_type

_ALL_UP_TO = 3
_FAN_STEPS, _ONE_STEP_FOLDS = 36, 120
_OWNER = ["scheme", "model"]
_HISTORY = [*_OWNER, "cutoff", "horizon", "status", "spec", "d", "seasonal_d", "boxcox_lambda"]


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

    @property
    def period(self) -> int:
        return int(np.max(self.last_fits["period"].dropna().to_numpy(), initial=1))


def rows_of(frame: pd.DataFrame, scheme: str, model: str) -> pd.DataFrame:
    is_wanted = (frame["scheme"] == scheme).to_numpy() & (frame["model"] == model).to_numpy()
    return frame.take(np.flatnonzero(is_wanted))


def choose(evaluation: Evaluation, scheme: str, named: Sequence[str]) -> dict[str, str]:
    """Ids, each with the reason for showing it. The first stands for the run."""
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
    def pieces(table: str, wanted: pc.Expression | None = None) -> Iterator[pd.DataFrame]:
        """Part by part, so that a long series is thinned before it is whole in memory."""
        own = pc.field("unique_id") == unique_id
        for part in parts[:1] if table == "series" else parts:
            rows = folder.read_part(table, part).filter(own if wanted is None else own & wanted)
            if len(rows) or part == parts[0]:
                yield to_frame(rows, folder.manifest)

    def latest(frame: pd.DataFrame) -> pd.DataFrame:
        return frame[frame["cutoff"] == frame.groupby(_OWNER)["cutoff"].transform("max")]

    histories, last_fits = [], []
    for fits in pieces("fits"):
        tried = fits[fits["status"] != "skipped"]
        histories.append(tried[_HISTORY])
        last_fits.append(latest(tried))
    series, history = next(pieces("series")), _join(histories)
    cutoffs = _fan_cutoffs(series, history)
    wanted = pc.field("step") == 1
    if cutoffs:
        time = time_type(folder.manifest.data.dated, folder.manifest.data.timezone)
        wanted |= pc.field("cutoff").isin(pa.array([cutoff for _, cutoff in cutoffs]).cast(time))
    forecasts = _join(list(pieces("forecasts", wanted)))
    in_fan = pd.MultiIndex.from_frame(forecasts[["scheme", "cutoff"]]).isin(cutoffs)
    return SeriesData(
        unique_id,
        reason,
        series,
        history=history,
        last_fits=latest(_join(last_fits)),
        decisions=latest(_join([latest(piece) for piece in pieces("decisions")])),
        diagnostics=_join(list(pieces("diagnostics"))),
        residuals=_join(list(pieces("residuals"))),
        fans=forecasts[in_fan],
        first_steps=forecasts[forecasts["step"] == 1],
    )


def _join(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def _fan_cutoffs(series: pd.DataFrame, history: pd.DataFrame) -> list[tuple[str, object]]:
    """From each scheme's last fold backwards, the folds that end where the next one starts."""
    chosen = []
    for scheme, fits in history.groupby("scheme"):
        folds = fits.drop_duplicates("cutoff").sort_values("cutoff", ascending=False)
        places = series["ds"].searchsorted(folds["cutoff"])
        longest = int(folds["horizon"].max())
        free, room = np.inf, _ONE_STEP_FOLDS if longest == 1 else max(2, _FAN_STEPS // longest)
        for cutoff, place, horizon in zip(folds["cutoff"], places, folds["horizon"], strict=True):
            if place + horizon <= free:
                chosen.append((scheme, cutoff))
                free, room = place, room - 1
            if not room:
                break
    return chosen
