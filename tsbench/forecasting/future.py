"""Final fits. Each series gains empty rows, and those are the test part of one more backtest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tsbench.data.panel import Panel
from tsbench.errors import InputError
from tsbench.experiment import Experiment
from tsbench.schemes import HORIZON, OfficialSplit, Scheme
from tsbench.store.outcomes import Indices, ranges

_MOST_ROWS = 50_000_000


def scheme_horizons(panel: Panel, scheme: Scheme) -> Indices:
    """How far the scheme forecasts each series."""
    if isinstance(scheme, OfficialSplit) and panel.test_sizes is not None:
        return panel.test_sizes
    fixed = getattr(scheme, "horizon", None) or getattr(scheme, "test", None)
    if isinstance(fixed, float):
        lengths, which = np.unique(panel.lengths, return_inverse=True)
        return np.array([max(scheme._folds(n, 0)[0, HORIZON], 1) for n in lengths.tolist()])[which]
    return np.full(len(panel), fixed)


def with_future(panel: Panel, series: Indices, horizons: Indices) -> Panel:
    """These series, each with a horizon of empty rows: the data's own, then the calendar's."""
    starts, lengths = panel.offsets[series], panel.lengths[series]
    if horizons.sum() > _MOST_ROWS:
        raise InputError(
            f"that makes {horizons.sum():,} forecasts, and the limit is {_MOST_ROWS:,}; give a "
            "shorter --horizon"
        )
    panel.calendar.future(panel.ds[starts + lengths - 1].max(), int(horizons.max()))  # or refuses
    sizes = lengths + horizons
    wanted = ranges(starts, sizes)
    rows = np.minimum(wanted, np.repeat(panel.offsets[series + 1] - 1, sizes))
    is_added = wanted > rows
    ds = panel.ds[rows]
    times = ds.view(np.int64)
    times[is_added] = panel.calendar.advance(times[is_added], (wanted - rows)[is_added])

    def extended(values: np.ndarray) -> np.ndarray:
        return np.where(is_added, np.nan, values[rows])

    return replace(
        panel,
        ids=panel.ids[series],
        offsets=np.concatenate([[0], np.cumsum(sizes)]),
        lengths=sizes,
        ds=ds,
        y=extended(panel.y),
        periods=panel.periods[series],
        known={name: extended(values) for name, values in panel.known.items()},
        observed={name: extended(values) for name, values in panel.observed.items()},
        test_sizes=horizons,
        groups=None,
    )


def final_fit(experiment: Experiment, model: str, panel: Panel) -> Experiment:
    """One of the experiment's models, to forecast the empty rows of a panel `with_future`."""
    return Experiment(
        panel,
        {model: experiment.models[model]},
        {"future": OfficialSplit()},
        period=experiment.period,
        levels=experiment.levels,
        diagnostics=False,
        timeout=experiment.timeout,
        seed=experiment.seed,
    )
