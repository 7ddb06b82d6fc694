"""What reconciliation needs to know of each series: its base forecast, and its errors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array
from tsbench.preparation.closed_days import closed_as_zero
from tsbench.protocol.hierarchy import BOTTOM, sum_ids
from tsbench.protocol.intervals import multiplier
from tsbench.protocol.panel import PanelForecast, PanelWindow

FEWEST_ERRORS = 3
_MOST_ERRORS = 20_000_000  # of all series together, which bounds MinT's memory


class Evidence(NamedTuple):
    """A row for each series that is live at the cutoff."""

    ids: NDArray[np.object_]
    sums: NDArray[np.object_]  # those that a bottom series is part of; None for a sum
    base: Array  # where the model gave none, the recent mean stands in
    has_forecast: NDArray[np.bool_]
    never_negative: NDArray[np.bool_]
    mean_squares: Array  # of its errors; NaN with too few
    errors: Array  # for MinT alone: series by times, ending at the cutoff
    are_residuals: NDArray[np.bool_]  # and not errors at earlier origins

    @classmethod
    def join(cls, pieces: Sequence[Evidence]) -> Evidence:
        """Return the sums and then the bottom series, each in order of id."""
        width = max(each.errors.shape[1] for each in pieces)
        padded = [each._replace(errors=_last_columns(each.errors, width)) for each in pieces]
        whole = cls(*map(np.concatenate, zip(*padded, strict=True)))
        order = np.argsort(whole.ids, kind="stable")
        order = order[np.argsort(whole.is_bottom[order], kind="stable")]
        return cls._make(values[order] for values in whole)

    @property
    def is_bottom(self) -> NDArray[np.bool_]:
        return self.sums[:, 0].astype(bool)


def _last_columns(table: Array, width: int) -> Array:
    return np.pad(table, ((0, 0), (width - table.shape[1], 0)), constant_values=np.nan)


def gather(window: PanelWindow, with_errors: bool) -> Evidence:
    """Collect the evidence of one piece. It keeps the errors themselves only `with_errors`."""
    (own,), facts = window.members, window.facts
    (live,) = np.nonzero(window.behind == 0)
    bottom = window.groups[live] == BOTTOM
    sums = np.full((len(live), len(facts.hierarchy or ()) + 1), None)
    static = {name: values[live[bottom]] for name, values in window.static.items()}
    sums[bottom] = sum_ids(facts.hierarchy or (), static, int(bottom.sum())).T

    base, has_forecast = own.yhat[live], np.isfinite(own.yhat[live, facts.gap])
    never_negative, mean_squares = np.zeros(len(live), bool), np.full(len(live), np.nan)
    earlier = [(each.actuals - each.members[0].yhat)[:, facts.gap :] for each in window.earlier]
    by_origin = np.hstack([np.empty((len(window), 0)), *earlier])
    spreads, rows = _one_step_spreads(own, facts.gap), []
    for i, row in enumerate(live.tolist()):
        y = window.y[window.offsets[row] : window.offsets[row + 1]]
        never_negative[i], present = not (y < 0).any(), y[~np.isnan(y)]
        if not has_forecast[i]:
            recent = present[-max(window.periods[row], FEWEST_ERRORS) :]
            base[i] = recent.sum() / max(len(recent), 1)
        elif np.isnan(base[i]).any():
            base[i] = _continued(y, base[i], int(window.periods[row]))
        residuals = own.residuals.get(row)
        errors = (
            by_origin[row]
            if residuals is None
            else _in_data_units(residuals, spreads[row], facts.gap)
        )
        if np.count_nonzero(~np.isnan(errors)) >= FEWEST_ERRORS:
            mean_squares[i] = np.nanmean(errors**2)
        rows.append(
            errors[-max(_MOST_ERRORS // facts.n_series, 100) :] if with_errors else errors[:0]
        )
    table = np.full((len(live), max(map(len, rows), default=0)), np.nan)
    for i, errors in enumerate(rows):
        table[i, table.shape[1] - len(errors) :] = errors
    mean_squares = np.where(np.isnan(mean_squares), spreads[live] ** 2, mean_squares)
    are_residuals = np.isin(live, list(own.residuals))
    return Evidence(
        window.ids[live],
        sums,
        base,
        has_forecast,
        never_negative,
        mean_squares,
        table,
        are_residuals,
    )


def _continued(y: Array, path: Array, period: int) -> Array:
    """Fill the steps that have no forecast, as after a series' end, from a season earlier."""
    whole, last = np.r_[closed_as_zero(y, period), path], path[~np.isnan(path)][-1]
    for row in len(y) + np.flatnonzero(np.isnan(path)):
        earlier = whole[row - period] if row >= period else np.nan
        whole[row] = last if np.isnan(earlier) else earlier
    return whole[len(y) :]


def _one_step_spreads(forecast: PanelForecast, step: int) -> Array:
    spreads = (
        np.full(len(forecast.yhat), np.nan) if forecast.sigma is None else forecast.sigma[:, step]
    )
    for level in filter(None, forecast.lower):
        width = forecast.upper[level][:, step] - forecast.lower[level][:, step]
        spreads = np.where(np.isnan(spreads), width / (2 * multiplier(level)), spreads)
    return spreads


def _in_data_units(residuals: Array, spread: float, gap: int) -> Array:
    """Scale relative or transformed residuals to the spread of the model's first forecast."""
    present = residuals[~np.isnan(residuals)]
    size = np.sqrt(np.mean(present**2)) if len(present) else 0.0
    if size > 0 and spread > 0 and not 1 / 2 < spread / size < 2 * np.sqrt(gap + 1):
        return np.asarray(residuals * spread / size)
    return residuals
