"""The times after a series' last value at which it is only closed, as a shop is on Sundays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tsbench.data.panel import Panel
from tsbench.preparation.closed_days import Closures, Mask, closed_as_zero, cycles_of
from tsbench.protocol.window import Covariates, Window


def closure_period(panel: Panel, series: int) -> int:
    """Return a series' period or, if it is modelled without seasons, the calendar's."""
    period = int(panel.periods[series])
    return period if period > 1 else panel.calendar.period


def closed_ahead(panel: Panel, series: int, n: int, steps: int) -> Mask:
    """Return at which of the `steps` after its first `n` rows one series is regularly closed."""
    period = closure_period(panel, series)
    own = panel.slice(series, series + 1).with_rows(np.array([n])).with_rows(np.array([n + steps]))
    is_closed = ~np.isnan(closed_as_zero(own.y, period)[n:])
    rows = Covariates({}, own.local_times())
    if closures := Closures.of(Window(own.y[:n], period, rows.rows(0, n))):
        is_closed |= closures.ahead(steps, rows.rows(n, n + steps))
    return is_closed


def is_only_closed(panel: Panel, series: int, n: int, steps: int) -> bool:
    """Return whether a series is regularly closed at all the `steps` after its first `n` rows."""
    is_brief = steps < max(cycles_of(closure_period(panel, series)))
    return bool(is_brief and closed_ahead(panel, series, n, steps).all())


def through_closures(panel: Panel) -> Panel:
    """Carry to the data's end the series that are only closed there, and have not ended."""
    if not panel.has_shared_grid:
        return panel
    lengths, silences = panel.lengths.copy(), panel.steps_to_end()
    for i in np.flatnonzero(silences).tolist():
        if is_only_closed(panel, i, int(lengths[i]), int(silences[i])):
            lengths[i] += silences[i]
    if np.array_equal(lengths, panel.lengths):
        return panel
    return replace(panel.with_rows(np.maximum(panel.sizes, lengths)), lengths=lengths)
