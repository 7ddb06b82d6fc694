"""The times after a series' last value at which it is only closed, as a shop is on Sundays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tsbench.data.panel import Panel
from tsbench.preparation.closed_days import Closures, Mask, closed_as_zero, cycles_of
from tsbench.protocol.window import Covariates, Window


def closed_ahead(panel: Panel, series: int, steps: int) -> Mask:
    """Return at which of the next `steps` one series is regularly closed."""
    n, period = int(panel.lengths[series]), int(panel.periods[series])
    own = panel.slice(series, series + 1).with_rows(np.array([n + steps]))
    is_closed, rows = (
        ~np.isnan(closed_as_zero(own.y, period)[n:]),
        Covariates({}, own.local_times()),
    )
    if closures := Closures.of(Window(own.y[:n], period, rows.rows(0, n))):
        is_closed |= closures.ahead(steps, rows.rows(n, n + steps))
    return is_closed


def through_closures(panel: Panel) -> Panel:
    """Carry to the data's end the series that are only closed there, and have not ended."""
    if panel.clock != "shared" or panel.calendar.unit == "row":
        return panel
    lengths = panel.lengths.copy()
    lasts = panel.ds.view(np.int64)[panel.offsets[:-1] + lengths - 1]
    silences = panel.calendar.steps_between(lasts, np.array(panel.first_and_last()[1:]))
    for i in np.flatnonzero(silences).tolist():
        is_brief = silences[i] < max(cycles_of(int(panel.periods[i])))
        if is_brief and closed_ahead(panel, i, int(silences[i])).all():
            lengths[i] += silences[i]
    if np.array_equal(lengths, panel.lengths):
        return panel
    return replace(panel.with_rows(np.maximum(np.diff(panel.offsets), lengths)), lengths=lengths)
