"""Sums over a whole run that only its report needs."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.columns import numbers, positions
from tsbench.evaluation.source import RunSource
from tsbench.store.schemas import quantile_column

_OWNER = ["scheme", "model"]


def quantile_shares(folder: RunSource) -> np.ndarray:
    """Return the percent of actuals below each quantile, and the percent at or below it.

    Each is an array of quantiles by schemes by models. The two differ for counts.
    """
    experiment = folder.manifest.experiment
    schemes, models = ([it.name for it in each] for each in (experiment.schemes, experiment.models))
    columns = [quantile_column(each) for each in experiment.quantiles]
    counts = np.zeros((3, len(columns), len(schemes) * len(models)))
    for part in folder.parts("fits"):
        table = folder.read_part("forecasts", part, [*_OWNER, "y", *columns], _OWNER)
        cell = positions(table["scheme"], schemes) * len(models) + positions(table["model"], models)
        y = numbers(table["y"])
        for place, column in enumerate(columns):
            bound = numbers(table[column])
            for kind, chosen in enumerate((~np.isnan(y - bound), y < bound, y <= bound)):
                counts[kind, place] += np.bincount(cell[chosen], minlength=counts.shape[2])
    shares = 100 * counts[1:] / counts[0]
    return np.asarray(shares.reshape(2, len(columns), len(schemes), len(models)))


def mean_decisions(folder: RunSource) -> dict[tuple[str, str, str], dict[str, float]]:
    """By (scheme, model, subject), the mean weight, stretch or importance of each named thing.

    A fit that leaves out a member or a feature gave it none.
    """
    keys = [*_OWNER, "subject"]
    subjects = pa.array(["weight", "calibration", "feature", "choice"])
    sums: dict[tuple[str, str, str], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    fits: Counter[tuple[str, str, str]] = Counter()
    for part in folder.parts("fits"):
        if not pc.any(
            pc.is_in(folder.read_part("decisions", part, ["subject"])[0], subjects)
        ).as_py():
            continue
        table = folder.read_part(
            "decisions", part, [*keys, "unique_id", "cutoff", "test", "statistic"]
        )
        table = table.filter(pc.is_in(table["subject"], subjects)).filter(
            pc.is_finite(pc.field("statistic")) & pc.field("test").is_valid()
        )
        totals = table.group_by([*keys, "test"], use_threads=False).aggregate(
            [("statistic", "sum")]
        )
        for row in totals.to_pylist():
            sums[row["scheme"], row["model"], row["subject"]][row["test"]] += row["statistic_sum"]
        each = table.group_by([*keys, "unique_id", "cutoff"]).aggregate([])
        for row in each.group_by(keys).aggregate([([], "count_all")]).to_pylist():
            fits[row["scheme"], row["model"], row["subject"]] += row["count_all"]
    return {
        key: {name: it / fits[key] for name, it in named.items()} for key, named in sums.items()
    }


class Tuning(NamedTuple):
    """What a `Tuned` model found: each setting's mean score, and how steady its choice was."""

    scores: dict[str, float]
    n_changes: int  # from one origin of a series to its next
    n_chances: int


def tuning(folder: RunSource, scheme: str, model: str) -> Tuning:
    columns = [*_OWNER, "unique_id", "cutoff", "subject", "test", "statistic"]
    is_ours = (pc.field("scheme") == scheme) & (pc.field("model") == model)
    sums, n_changes, n_chances = [], 0, 0
    for table in folder.stream("decisions", columns):
        rows = table.filter(is_ours).to_pandas().sort_values(["unique_id", "cutoff"])
        sums.append(
            rows[rows["subject"] == "tuning"].groupby("test")["statistic"].agg(["sum", "count"])
        )
        chosen = rows[rows["subject"] == "choice"]
        before = chosen.groupby("unique_id")["test"].shift().dropna()
        n_changes += int((chosen["test"][before.index] != before).sum())
        n_chances += len(before)
    whole = pd.concat(sums).groupby(level=0).sum()
    return Tuning((whole["sum"] / whole["count"]).sort_values().to_dict(), n_changes, n_chances)
