"""The leaderboard as a table."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tsbench.evaluation.columns import numbers, positions
from tsbench.evaluation.losses.metrics import METRICS, OF_THE_DATA, OWA_PARTS
from tsbench.evaluation.ranking.series_scores import COUNTS
from tsbench.evaluation.ranking.standings import Standings
from tsbench.store.folder import RunFolder


def fitting_seconds(folder: RunFolder) -> dict[str, np.ndarray]:
    """By scheme, each model's fitting time. That of outside forecasts is unknown."""
    experiment = folder.manifest.experiment
    schemes = [entry.name for entry in experiment.schemes]
    models = [entry.name for entry in experiment.models]
    total = np.zeros(len(schemes) * len(models))
    for part in folder.parts("fits"):
        fits = folder.read_part("fits", part, ["scheme", "model", "seconds"], ["scheme", "model"])
        cell = positions(fits["scheme"], schemes) * len(models) + positions(fits["model"], models)
        total += np.bincount(cell, np.nan_to_num(numbers(fits["seconds"])), len(total))
    submitted = [entry.kind == "Submission" for entry in experiment.models]
    rows = np.where(submitted, np.nan, total.reshape(len(schemes), -1))
    return dict(zip(schemes, rows, strict=True))


def board(scheme: str, every: Standings, ranking: Standings, seconds: Any = np.nan) -> pd.DataFrame:
    """A row per model, best first. The rank and the columns behind it are those of `ranking`."""
    deciding = {ranking.ranked_by, *(name for name in METRICS if name.startswith("scaled_"))}
    columns: dict[str, Any] = {"scheme": scheme, "model": every.models}
    columns["rank"] = pd.array(ranking.ranks, dtype="Int64")

    def add(name: str) -> None:
        columns[name] = (ranking if name in deciding else every).mean(name)

    for name, metric in every.metrics.items():
        if name not in OF_THE_DATA:
            add(name)
        if name in METRICS and metric.compared_by == "ratio":
            columns[f"relative_{name}"] = every.relative(name)
        if name == OWA_PARTS[-1]:
            add("owa")
    columns["win_rate"] = every.win_rate
    columns |= {name: every.count(name) for name in COUNTS}
    columns["seconds"] = seconds
    columns["ranked_by"] = ranking.ranked_by
    return pd.DataFrame(columns).sort_values("rank", kind="stable")
