"""Stored tables as DataFrames, in an order that does not depend on how the work was batched."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.columns import positions
from tsbench.store.manifest import DataRecord, Manifest


def to_frame(table: pa.Table, manifest: Manifest) -> pd.DataFrame:
    """Sort by scheme and model as declared, then by series and time, in the data's zone."""
    declared = {"scheme": manifest.experiment.schemes, "model": manifest.experiment.models}
    keys = {
        name: pa.array(positions(table[name], [entry.name for entry in entries]))
        for name, entries in declared.items()
        if name in table.column_names
    }
    keys |= {
        name: table[name] for name in ("unique_id", "cutoff", "ds") if name in table.schema.names
    }
    if keys:
        table = table.take(pc.sort_indices(pa.table(keys), [(name, "ascending") for name in keys]))
    frame = table.to_pandas()
    if manifest.data.timezone:
        for name in frame.select_dtypes("datetimetz"):
            frame[name] = frame[name].dt.tz_convert(manifest.data.timezone)
    return frame


def time_text(instant: int, data: DataRecord) -> str:
    """Write a stored time, given as an integer, in the data's zone."""
    if not data.dated:
        return str(instant)
    stamp = pd.Timestamp(np.datetime64(int(instant), "us"))
    if data.timezone:
        stamp = stamp.tz_localize("UTC").tz_convert(data.timezone)
    return str(stamp).removesuffix(" 00:00:00")
