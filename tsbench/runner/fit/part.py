"""A batch's tables: its outcomes, joined to the series, times and actual values they are for."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tsbench.core.arrays import Indices, ranges
from tsbench.core.scales import describe_histories
from tsbench.data.closed_times import closed_ahead
from tsbench.data.panel import Panel
from tsbench.kernels.moments import seasonal_naive_errors
from tsbench.runner.plan.folds import (
    ESTIMATION_STOP,
    GAP,
    HORIZON,
    START,
    STOP,
    FoldRows,
    PanelFolds,
)
from tsbench.runner.plan.job import Job
from tsbench.store.outcomes import ROW_COUNTS, Outcomes, reals


class Slots(NamedTuple):
    """The rows of a batch's `fits`: by scheme, then model, then series, then fold."""

    scheme: Indices
    model: Indices
    series: Indices
    folds: FoldRows
    is_last: NDArray[np.bool_]

    @classmethod
    def lay_out(cls, per_scheme: Sequence[PanelFolds], n_models: int) -> Slots:
        blocks = [
            (
                np.full(len(laid.series), scheme),
                np.full(len(laid.series), model),
                laid.series,
                laid.folds,
                laid.is_last,
            )
            for scheme, laid in enumerate(per_scheme)
            for model in range(n_models)
        ]
        return cls(*map(np.concatenate, zip(*blocks, strict=True)))


def _labels(codes: Any, names: Any) -> pa.Array:
    return pa.DictionaryArray.from_arrays(
        codes.astype(np.int32, copy=False), pa.array(names, pa.string()), safe=False
    )


def _times(panel: Panel, rows: Indices, kind: pa.DataType, missing: Any = None) -> pa.Array:
    return pa.array(panel.ds.view(np.int64)[rows], mask=missing).view(kind)


def result_tables(
    job: Job, panel: Panel, slots: Slots, outcomes: Outcomes, schemas: Mapping[str, pa.Schema]
) -> dict[str, pa.Table]:
    time, folds = schemas["fits"].field("cutoff").type, slots.folds
    stops, skipped = folds[:, STOP], folds[:, HORIZON] == 0
    owners = {
        "scheme": (slots.scheme, list(job.schemes)),
        "model": (slots.model, [each.name for each in job.reported]),
        "unique_id": (slots.series, panel.ids),
    }
    periods = panel.periods[slots.series]
    groups = [None] * len(panel) if panel.groups is None else panel.groups
    context: dict[str, dict[str, Any]] = {
        "fits": {name: _labels(*pair) for name, pair in owners.items()}
        | {
            "cutoff": _times(panel, stops - 1, time, skipped),
            "estimated_at": _times(panel, folds[:, ESTIMATION_STOP] - 1, time, skipped),
            "series_group": pa.array(groups, pa.string()).take(slots.series),
            "period": periods.astype(np.int32),
            "n_train": (stops - folds[:, START]).astype(np.int32),
            "horizon": folds[:, HORIZON].astype(np.int32),
            "gap": folds[:, GAP].astype(np.int32),
            "scale": reals(
                np.where(
                    skipped,
                    np.nan,
                    seasonal_naive_errors(panel.y, panel.offsets, panel.periods)[stops - 1],
                )
            ),
        }
    }
    firsts = panel.offsets[slots.series]
    histories = describe_histories(
        panel.y, panel.offsets, panel.periods, slots.series, np.maximum(stops, firsts + 1)
    )
    for name, values in histories.items():
        context["fits"][name] = reals(np.where(skipped, np.nan, values))
    for table in ROW_COUNTS:
        counts = outcomes.counts(table)
        columns = {
            name: _labels(np.repeat(codes.astype(np.int32), counts), names)
            for name, (codes, names) in owners.items()
        }
        if table == "residuals":
            columns["ds"] = _times(panel, ranges(folds[:, ESTIMATION_STOP] - counts, counts), time)
        else:
            cutoffs = np.repeat(stops - 1, counts)
            columns["cutoff"] = _times(panel, cutoffs, time)
        if table == "forecasts":
            rows = ranges(stops + folds[:, GAP], counts)
            columns |= {
                "ds": _times(panel, rows, time),
                "step": (rows - cutoffs).astype(np.int32),
                "y": reals(panel.y[rows]),
            }
        context[table] = columns
    return {
        table: pa.table(
            {
                name: columns[name] if name in columns else outcomes.tables[table][name]
                for name in schemas[table].names
            }
        )
        for table, columns in context.items()
    }


def series_table(panel: Panel, schema: pa.Schema) -> pa.Table:
    rows = ranges(panel.offsets[:-1], panel.lengths)
    ids = _labels(np.repeat(np.arange(len(panel), dtype=np.int32), panel.lengths), panel.ids)
    return pa.table(
        {
            "unique_id": ids,
            "ds": _times(panel, rows, schema.field("ds").type),
            "y": reals(panel.y[rows]),
        }
    )


def static_table(panel: Panel) -> pa.Table:
    columns = {
        name: pa.array(values, pa.string()) if values.dtype == object else reals(values)
        for name, values in panel.static.items()
    }
    return pa.table(columns | {"unique_id": pa.array(panel.ids, pa.string())})


def data_fingerprint(panel: Panel) -> int:
    """A sum over series, so that it does not depend on how they were batched."""
    regressors = panel.known | panel.observed
    rows = np.column_stack(
        [panel.ds.view(np.float64), panel.y, *(regressors[name] for name in sorted(regressors))]
    )
    bounds = zip(panel.ids, panel.offsets[:-1].tolist(), panel.offsets[1:].tolist(), strict=True)
    return sum(
        int.from_bytes(
            hashlib.sha256(name.encode() + b"\0" + rows[start:stop].tobytes()).digest()[:16]
        )
        for name, start, stop in bounds
    )


def unplanned_table(job: Job, panel: Panel, slots: Slots, fits: pa.Table) -> pa.Table:
    """Return each series that was forecast without some value of a known regressor, and that."""
    ids, names = [], []
    for slot in np.flatnonzero(fits["status"].to_numpy() == "ok") if panel.known else ():
        series, (stop, steps) = slots.series[slot], slots.folds[slot, [STOP, HORIZON]]
        for name in panel.known.keys() & job.reported[slots.model[slot]].columns:
            is_absent = np.isnan(panel.known[name][stop : stop + steps])
            # Nobody lists a closed day's regressors.
            if is_absent.any() and (is_absent & ~closed_ahead(panel, series, steps)).any():
                ids.append(panel.ids[series])
                names.append(name)
    return pa.table({"unique_id": pa.array(ids, "string"), "regressor": pa.array(names, "string")})
