"""Reading the frame that a global model returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices
from tsbench.errors import FitError
from tsbench.models.adapters.inputs import KEYS
from tsbench.protocol.answers import Answer, Column
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelForecast, PanelWindow

if TYPE_CHECKING:
    import pandas as pd

_FAULT_WORDS = {
    "missing": "has no row",
    "doubled": "has more than one row",
    "nan": "has NaN or infinity in {}",
    "infinite": "has NaN or infinity in {}",
    "crossed": "has a lower bound above its upper bound",
}


def read_answer(answer: Any, window: PanelWindow, levels: Levels) -> PanelForecast:
    """Match a frame's rows to those asked for. A series with a faulty row fails, and no other.

    Rows that were not asked for are ignored, and so are the steps of a gap, which nobody reads.
    """
    frame = _as_frame(answer)
    names = [name for name in frame.columns if name == "yhat" or Column.parse(str(name))]
    places, n_asked = _places(frame, window), len(window.future_times)
    given = Answer.of_table({name: _numbers(frame, name) for name in names}, places, n_asked)
    given = given.with_sorted_quantiles()

    series, steps = window.future_places()
    is_read = steps >= window.facts.gap
    failures: dict[int, str] = {}
    for fault in given.faults(levels):
        is_faulty = fault.rows & is_read
        if fault.kind == "nan" and fault.column != "yhat":
            # A series may go without a bound, but not at some steps only.
            is_faulty &= np.isin(series, series[is_read & ~fault.rows])
        words = _FAULT_WORDS[fault.kind].format(fault.column)
        for row in np.unique(series[is_faulty]).tolist():
            failures.setdefault(row, f"the model's answer {words} for a time of this series")

    lower, upper = given.with_median().bounds(levels)
    is_failed = np.isin(series, list(failures))

    def by_step(values: Array) -> Array:
        return window.by_step(np.where(is_failed, np.nan, values))

    return PanelForecast(
        yhat=by_step(given.yhat),
        lower={level: by_step(values) for level, values in lower.items()},
        upper={level: by_step(values) for level, values in upper.items()},
        failures=failures,
        notes=given.absence_notes(levels) if given.has_distribution else (),
    )


def _as_frame(answer: Any) -> pd.DataFrame:
    import pandas as pd

    frame = answer.to_pandas() if hasattr(answer, "to_pandas") else answer
    usage = "a global model must return a frame with the columns unique_id, ds and yhat"
    if not isinstance(frame, pd.DataFrame):
        raise FitError(f"{usage}, not {'None' if frame is None else type(frame).__name__}")
    if in_index := [key for key in KEYS if key in frame.index.names and key not in frame]:
        frame = frame.reset_index(in_index)
    if not {*KEYS, "yhat"} <= set(frame.columns):
        raise FitError(f"{usage}; this one has {', '.join(map(str, frame.columns)) or 'none'}")
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise FitError(f"the model's answer has two columns named {name!r}")
    return frame


def _places(frame: pd.DataFrame, window: PanelWindow) -> Indices:
    """Return the future row that each of the frame's rows answers, or -1."""
    import pandas as pd

    series = pd.Index(window.ids).get_indexer(frame["unique_id"].astype(str))
    wanted = pd.MultiIndex.from_arrays([window.future_places()[0], window.future_times])
    return wanted.get_indexer(pd.MultiIndex.from_arrays([series, _times(frame, window)]))


def _times(frame: pd.DataFrame, window: PanelWindow) -> NDArray[Any]:
    """Return the frame's times as the window holds them."""
    import pandas as pd

    ds, zone = frame["ds"].infer_objects(), window.facts.timezone
    if window.future_times.dtype.kind != "M":
        return _numbers(frame, "ds")
    if ds.dtype.kind != "M" and len(ds):
        raise FitError(f"the model's ds holds {ds.dtype}; it must hold dates, as in future")
    times = pd.DatetimeIndex(ds)
    if len(times) and (times.tz is None) != (zone is None):
        rule = f"be in a time zone, such as {zone}" if zone else "have no time zone"
        raise FitError(f"the model's ds must {rule}, as in future")
    return times.to_numpy(window.future_times.dtype)


def _numbers(frame: pd.DataFrame, name: str) -> Array:
    try:
        if frame[name].dtype.kind in "Mm":
            raise TypeError("it holds times")
        return frame[name].to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise FitError(f"the model's {name} is not a column of numbers: {error}") from error
