"""Sums of errors by step, time or series, from which a track record's figures follow."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from tsbench.evaluation.columns import instants, positions
from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.metrics import main_level, metrics_of
from tsbench.evaluation.source import RunSource


def entrants_of(source: RunSource) -> list[str]:
    """Return the models that are outside forecasts."""
    return [it.name for it in source.manifest.experiment.models if it.kind == "Submission"]


def error_sums(
    source: RunSource, scheme: str, by: Sequence[str], models: Sequence[str]
) -> pd.DataFrame:
    """Sum what these `models` forecast, for each model and each combination of `by`.

    `by` has some of `unique_id`, `cutoff`, `ds`, `step` and the static columns. Times are integers.
    """
    experiment, static = source.manifest.experiment, set(by) & set(source.manifest.data.static)
    metrics, tables = metrics_of(experiment), []
    for parts in source.groups().values():
        folds = Folds.read(source, parts)
        is_wanted = positions(folds.fits["scheme"], [scheme]) == 0
        is_wanted &= positions(folds.fits["model"], models) >= 0
        fits = np.flatnonzero(is_wanted & folds.ok & (folds.n > 0))
        steps, times = folds.steps(fits), folds.observations.scored_steps(fits)
        owners = folds.fits.select(["model", "unique_id", "cutoff"]).take(times.fit)
        rows = pd.DataFrame(
            {it: owners[it].cast(pa.string()).to_pandas() for it in ("model", "unique_id")}
        )
        rows = rows.assign(cutoff=instants(owners["cutoff"]), ds=times.ds, step=times.step)
        if static:
            labels = source.read_group("static", parts, ["unique_id", *static]).to_pandas()
            rows = rows.drop(columns=static, errors="ignore").merge(labels, "left", "unique_id")
        with np.errstate(all="ignore"):
            scaled = metrics["scaled_mae"].term(steps)
            covered = np.full_like(scaled, np.nan)
            if experiment.levels:
                covered = metrics[f"coverage_{main_level(experiment.levels):g}"].term(steps)
        terms = {
            "n": 1,
            "actual": np.abs(steps.y),
            "error": steps.error,
            "absolute_error": steps.absolute_error,
            "scaled_error": np.where(np.isfinite(scaled), scaled, 0),
            "n_scaled": np.isfinite(scaled),
            "covered": covered,
            "n_intervals": ~np.isnan(covered),
        }
        keys, is_given = [rows[name] for name in ("model", *by)], ~np.isnan(steps.error)
        sums = pd.DataFrame(terms, rows.index)[is_given].groupby(keys, dropna=False).sum()
        tables.append(sums)
    return pd.concat(tables).groupby(level=["model", *by], dropna=False).sum()


def figures(sums: pd.DataFrame) -> pd.DataFrame:
    """Return WAPE, bias and coverage in percent, and the scaled error, of each row of sums."""
    table = {
        "n": sums["n"],
        "wape": 100 * sums["absolute_error"] / sums["actual"],
        "bias_pct": 100 * sums["error"] / sums["actual"],
        "scaled_mae": sums["scaled_error"] / sums["n_scaled"],
        "coverage": sums["covered"] / sums["n_intervals"],
    }
    return pd.DataFrame(table).replace([np.inf, -np.inf], np.nan)
