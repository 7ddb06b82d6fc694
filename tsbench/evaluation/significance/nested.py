"""Clark and West's (2007) test that a model forecasts better than one which is nested in it."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import special

from tsbench.checks import require_choice
from tsbench.core.arrays import Array, Indices
from tsbench.errors import InputError
from tsbench.evaluation.losses.fold_losses import sum_by_fold
from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.significance.samples import FEWEST_UNITS, overlap_of
from tsbench.evaluation.source import RunSource

_FEWEST = 3  # units, to estimate a variance from


def clark_west(source: RunSource, small: str, large: str) -> pd.DataFrame:
    """Return a row per scheme, from the folds that both models completed."""
    experiment = source.manifest.experiment
    models = [entry.name for entry in experiment.models]
    require_choice("small", small, tuple(models))
    require_choice("large", large, tuple(models))
    if small == large:
        raise InputError("small and large must be two different models")
    found: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for part in source.parts("fits"):
        folds = Folds.read(source, [part])
        for scheme, grid in folds.grids(experiment):
            pair = grid[[models.index(small), models.index(large)]]
            pair = pair[:, folds.ok[pair].all(axis=0)]
            if pair.size:
                found[scheme].append(_by_fold(folds, *pair))
    is_aligned = source.manifest.data.clock != "own"
    rows = [
        {"scheme": entry.name, "small": small, "large": large}
        | _test(found[entry.name], is_aligned)
        for entry in experiment.schemes
    ]
    return pd.DataFrame(rows)


def _by_fold(folds: Folds, small: Indices, large: Indices) -> pd.DataFrame:
    """Return each fold's mean of the squared errors' difference, adjusted for estimation noise."""
    steps, n = folds.steps(small), folds.n[small]
    restricted, full = steps.column("yhat"), folds.steps(large).column("yhat")
    adjusted = (steps.y - restricted) ** 2 - (steps.y - full) ** 2 + (restricted - full) ** 2
    return pd.DataFrame(
        {
            "series": folds.ids(small).to_numpy(),
            "cutoff": folds.cutoffs[small],
            "last_target": folds.observations.scored_steps(small).ds[np.cumsum(n) - 1],
            "difference": sum_by_fold(adjusted, n) / n,
            "scale": folds.fold_column("floored_scale_rms")[small],
        }
    )


def _test(pieces: list[pd.DataFrame], is_aligned: bool) -> dict[str, object]:
    """Test over the origins, or over the series of a panel that has few origins."""
    if not pieces:
        return {"unit": "origins", "n": 0, "statistic": math.nan, "p_value": math.nan}
    folds = pd.concat(pieces)
    is_panel = folds["series"].nunique() > 1
    if is_panel:  # so that the largest series does not decide
        folds = folds.assign(difference=folds["difference"] / folds["scale"] ** 2).dropna()
    if is_panel and not (is_aligned and folds["cutoff"].nunique() >= FEWEST_UNITS):
        unit, lags, values = "series", 0, folds.groupby("series")["difference"].mean()
    else:
        by_cutoff = folds.groupby("cutoff")
        unit, values = "origins", by_cutoff["difference"].mean()
        lags = overlap_of(by_cutoff["last_target"].max()) - 1
    statistic = _newey_west_t(values.to_numpy(), lags)
    p_value = float(special.ndtr(-statistic))
    return {"unit": unit, "n": len(values), "statistic": statistic, "p_value": p_value}


def _newey_west_t(values: Array, lags: int) -> float:
    """Return the t ratio of a mean, with Bartlett's weights on this many autocovariances."""
    n = len(values)
    if n < max(_FEWEST, lags + 2):
        return math.nan
    centred = values - values.mean()
    variance = centred @ centred
    for lag in range(1, lags + 1):
        variance += 2 * (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag])
    return float(values.mean() * math.sqrt(n * (n - 1) / variance)) if variance > 0 else math.nan
