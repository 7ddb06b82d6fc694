"""What was known of each series at a fold's cutoff: its scales, volume and length."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.columns import factorize, instants, numbers, run_starts

_LEAST_FLOOR = 0.01
_NOISE = 1e-13  # differences this small beside the volume are rounding


class Histories:
    """A group's `series` table, seen from each of its `fits`. Arrays have an element per fit."""

    def __init__(self, series: pa.Table, fits: pa.Table) -> None:
        self.y, self.ds = numbers(series["y"]), instants(series["ds"])
        codes, ids = factorize(series["unique_id"])
        self._starts = run_starts(codes)
        self._lengths = np.diff(self._starts, append=len(codes))
        own, own_ids = factorize(fits["unique_id"])
        place = pc.index_in(own_ids, ids.take(codes[self._starts])).fill_null(0).to_numpy()
        self._series = place[own].astype(np.int64)
        self._fits = fits
        self.period = np.maximum(instants(fits["period"]), 1)
        self.start = self._starts[self._series]

    @cached_property
    def stop(self) -> np.ndarray:
        """The row after the cutoff, by a binary search within each series."""
        cutoffs = instants(self._fits["cutoff"])
        low, high = self.start, self.start + self._lengths[self._series]
        while (is_open := low < high).any():
            middle = np.minimum((low + high) // 2, len(self.ds) - 1)
            is_known = self.ds[middle] <= cutoffs
            low, high = (
                np.where(is_open & is_known, middle + 1, low),
                np.where(is_known, high, middle),
            )
        return np.maximum(low, self.start + 1)

    @cached_property
    def last_value(self) -> np.ndarray:
        rows = np.maximum.accumulate(np.where(np.isnan(self.y), 0, np.arange(len(self.y))))
        last = rows[self.stop - 1]
        return np.where(last >= self.start, self.y[last], np.nan)

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """`length` counts values, and `volume` is their mean size. `rms` is the root mean square
        of the seasonal differences. It and MASE's scale, floored, are the scales that rank."""
        length, volume, rms, zeros = self._moments()
        # A nearly constant history, or one of mostly zeros, must not give a series a huge weight.
        # So the floor is a share of the mean size of the values that are not zero.
        share = np.where(np.isnan(rms), 1, np.maximum(zeros, _LEAST_FLOOR))  # NaN: under a season
        with np.errstate(all="ignore"):
            floor = share * volume / (1 - zeros)
        return {
            "length": length,
            "volume": volume,
            "rms": np.where(rms > _NOISE * volume, rms, np.nan),
            "floored": np.fmax(numbers(self._fits["scale"]), floor),
            "floored_rms": np.where(np.isnan(floor), np.nan, np.fmax(rms, floor)),
        }

    def _moments(self) -> np.ndarray:
        """Each series is summed in a row of its own, so its neighbours cannot change a bit."""
        found = np.full((4, len(self._series)), np.nan)
        periods = np.zeros(len(self._starts), np.int64)
        np.maximum.at(periods, self._series, self.period)
        kinds = periods * 256 + np.ceil(2 * np.log2(self._lengths)).astype(np.int64)
        for kind in np.unique(kinds[periods > 0]).tolist():
            members, period = np.flatnonzero(kinds == kind), kind // 256
            rows = self._starts[members, None] + np.arange(self._lengths[members].max())
            values = self.y.take(rows, mode="clip")  # what lies past a series' end is never read
            # In units of the first value that is not zero, so that no square overflows.
            first = values[np.arange(len(members)), (np.abs(values) > 0).argmax(axis=1)]
            unit = np.ldexp(0.5, np.frexp(np.nan_to_num(first))[1])
            fits = np.flatnonzero(kinds[self._series] == kind)
            row = np.searchsorted(members, self._series[fits])
            seen = (self.stop - self.start)[fits]
            with np.errstate(all="ignore"):
                values = values / unit[:, None]
                changes = values[:, period:] - values[:, :-period]
                length, size = _running_mean(np.abs(values), row, seen)
                square = _running_mean(changes**2, row, np.maximum(seen - period, 0))[1]
                zeros = np.zeros(len(fits))
                if (is_zero := values == 0).any():
                    zeros = is_zero.cumsum(axis=1)[row, seen - 1] / length
                found[:, fits] = length, size * unit[row], np.sqrt(square) * unit[row], zeros
        return found


def _running_mean(
    values: np.ndarray, rows: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The count and the mean of the values present among the first `sizes` of these rows."""
    sums, missing = np.zeros((len(values), values.shape[1] + 1)), np.isnan(values)
    counts = sizes
    if missing.any():
        np.cumsum(~missing, axis=1, out=sums[:, 1:])
        counts, values = sums[rows, sizes], np.where(missing, 0, values)
    np.cumsum(values, axis=1, out=sums[:, 1:])
    return counts, sums[rows, sizes] / counts
