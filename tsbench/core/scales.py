"""The size of a series' history at a cutoff, from which its errors are scaled."""

from __future__ import annotations

import numpy as np

from tsbench.core.arrays import Array, Indices

# The columns of `fits` that describe a fold's history, beside `scale`.
HISTORY_COLUMNS = ("n_values", "volume", "zero_share", "scale_rms", "last_value")

_ROUNDING = 1e-13  # differences this small beside the volume are rounding


def describe_histories(
    y: Array, offsets: Indices, periods: Indices, series: Indices, stops: Indices
) -> dict[str, Array]:
    """Return the `HISTORY_COLUMNS` of each fold.

    Series `i` is `y[offsets[i]:offsets[i + 1]]`, with the period `periods[i]`. Fold `j` belongs to
    `series[j]`, and its history is that series' rows before the row `stops[j]`.

    `n_values` counts the values, `volume` is their mean absolute size, and `zero_share` the share
    of them that are 0. `scale_rms` is the root mean square of the seasonal differences, or NaN if
    there are none. `last_value` is the last that is not missing.
    """
    found = {name: np.full(len(series), np.nan) for name in HISTORY_COLUMNS}
    starts, lengths = offsets[:-1], np.diff(offsets)
    # Each series is summed in a row of its own, so that its neighbours cannot change a bit. Those
    # with one period and a similar length share a table.
    shapes = np.column_stack([periods, np.ceil(2 * np.log2(lengths)).astype(np.int64)])
    tables = np.unique(shapes, axis=0, return_inverse=True)[1].ravel()
    for table in np.unique(tables[series]):
        members = np.flatnonzero(tables == table)
        folds = np.flatnonzero(tables[series] == table)
        # What lies past a series' end is never read.
        values = y.take(starts[members, None] + np.arange(lengths[members].max()), mode="clip")
        rows = np.searchsorted(members, series[folds])
        sizes = stops[folds] - starts[series[folds]]
        for name, column in _describe_rows(values, int(periods[members[0]]), rows, sizes).items():
            found[name][folds] = column
    return found


def _describe_rows(values: Array, period: int, rows: Indices, sizes: Indices) -> dict[str, Array]:
    """Describe the first `sizes[j]` values in the row `rows[j]` of a table."""
    is_missing = np.isnan(values)
    last = sizes - 1
    if is_missing.any():
        places = np.where(is_missing, 0, np.arange(values.shape[1]))
        last = np.maximum.accumulate(places, axis=1)[rows, last]

    # In units of the first value that is not zero, so that no square overflows.
    first = values[np.arange(len(values)), (np.abs(values) > 0).argmax(axis=1)]
    unit = np.ldexp(0.5, np.frexp(np.nan_to_num(first))[1])
    with np.errstate(all="ignore"):
        scaled = values / unit[:, None]
        changes = scaled[:, period:] - scaled[:, :-period]
        n_values, volume = _running_mean(np.abs(scaled), rows, sizes)
        _, mean_square = _running_mean(changes**2, rows, np.maximum(sizes - period, 0))
        zeros = (values == 0).cumsum(axis=1, dtype=np.int32)[rows, sizes - 1]
        rms = np.sqrt(mean_square)
        return {
            "n_values": n_values,
            "volume": volume * unit[rows],
            "zero_share": zeros / n_values,
            "scale_rms": np.where(rms <= _ROUNDING * volume, 0.0, rms) * unit[rows],
            "last_value": values[rows, last],
        }


def _running_mean(values: Array, rows: Indices, sizes: Indices) -> tuple[Array, Array]:
    """Return the count and the mean of the values present among the first `sizes` of `rows`."""
    sums = np.zeros((len(values), values.shape[1] + 1))
    counts = sizes.astype(float)
    if (is_missing := np.isnan(values)).any():
        np.cumsum(~is_missing, axis=1, out=sums[:, 1:])
        counts, values = sums[rows, sizes], np.where(is_missing, 0, values)
    np.cumsum(values, axis=1, out=sums[:, 1:])
    return counts, sums[rows, sizes] / counts
