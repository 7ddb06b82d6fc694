"""Selecting the rows that outside forecasts have in common."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.columns import instants
from tsbench.evaluation.selection.choice import Selection
from tsbench.evaluation.selection.selected_run import SelectedRun
from tsbench.evaluation.source import FoldSteps, RunSource

_KEYS = ["scheme", "unique_id", "cutoff", "step"]


def rows_of_all(run: RunSource) -> SelectedRun:
    """Select the rows that no entrant left out. There the models need no comparing in pairs."""
    left_out = _rows(run, pc.field("yhat").is_null())
    selected = SelectedRun(run, Selection(), {}, partial(_is_among, left_out, invert=True))
    experiment = replace(selected.manifest.experiment, is_pairwise=False)
    selected.manifest = replace(selected.manifest, experiment=experiment)
    return selected


def rows_of_any(run: RunSource, entrants: Collection[str]) -> SelectedRun:
    """Select the rows that at least one of the `entrants` forecast."""
    given = _rows(run, pc.field("yhat").is_valid() & pc.field("model").isin(list(entrants)))
    return SelectedRun(run, Selection(), {}, partial(_is_among, given, invert=False))


def _rows(run: RunSource, condition: pc.Expression) -> pd.MultiIndex:
    tables = run.stream("forecasts", [*_KEYS, "model", "yhat"])
    rows = pa.concat_tables(it.filter(condition).group_by(_KEYS).aggregate([]) for it in tables)
    return _index(rows, instants(rows["step"]))


def _index(rows: pa.Table, steps: np.ndarray) -> pd.MultiIndex:
    texts = [rows[name].cast(pa.string()).to_pandas() for name in ("scheme", "unique_id")]
    return pd.MultiIndex.from_arrays([*texts, instants(rows["cutoff"]), steps])


def _is_among(rows: pd.MultiIndex, fits: pa.Table, steps: FoldSteps, *, invert: bool) -> np.ndarray:
    asked = _index(fits.select(_KEYS[:3]).take(steps.fit), steps.step)
    return np.asarray((rows.get_indexer(asked) >= 0) != invert)
