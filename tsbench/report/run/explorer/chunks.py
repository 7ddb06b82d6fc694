"""Some series of one group of parts, packed a few dozen at a time.

The page unpacks only the chunk of the series that is opened. A series' `slot` is its place there.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tsbench.core.arrays import ranges
from tsbench.evaluation.columns import factorize, instants, numbers, run_starts
from tsbench.evaluation.losses.metrics import label, main_level
from tsbench.evaluation.source import RunSource
from tsbench.report.run.data_profile import as_times
from tsbench.report.run.explorer.packing import MISSING, pack, roundings
from tsbench.report.run.fan import OVERLAPPED
from tsbench.report.run.series_rows import Rows, SeriesRows, concat, latest, owners, take
from tsbench.wording import formats

FUTURE = -1  # in place of a scheme's number
MOST_POINTS = 100_000  # of a history; the latest are kept
_CHUNK_SERIES, _CHUNK_POINTS, _MOST_REASONS = 64, 100_000, 40
_KEYS = ("slot", "scheme", "model")
_TEXTS = ("status", "spec", "message")


@dataclass(frozen=True)
class Detail:
    """How much is kept of each series, besides its history and its scores."""

    models: tuple[tuple[int, ...], ...]  # by scheme: those whose forecasts and reasons are kept
    columns: tuple[str, ...]  # bounds and quantiles
    most_steps: int  # for each scheme and model; the latest origins are kept
    is_exact: bool = False  # otherwise values are rounded to a share of their series' range


class Group:
    """Packs the series of one `SeriesRows`, with any forecasts of their `future`."""

    def __init__(self, rows: SeriesRows, future: pa.Table | None) -> None:
        self._rows, self._future = rows, future
        self._experiment = rows.source.manifest.experiment
        self._texts = {"": 0}
        names = () if future is None else future.column_names
        self._effects = [name for name in names if name == "base" or name.startswith("effect_")]
        self._score_names, self._scores = self._read_scores()

    def _codes(self, column: pa.ChunkedArray) -> np.ndarray:
        """Number each text, with 0 for none."""
        codes, texts = factorize(column)
        known = self._texts
        found = [known.setdefault(formats.shorten(it), len(known)) for it in texts.to_pylist()]
        return np.array([*found, 0])[codes]

    def _history(self) -> Rows:
        """Return each series' latest observations."""
        history = self._rows.history
        lengths = np.bincount(history["slot"])
        kept = np.minimum(lengths, MOST_POINTS)
        return take(history, ranges(np.cumsum(lengths) - kept, kept))

    def _read_scores(self) -> tuple[list[str], Rows]:
        experiment = self._experiment
        table = self._rows.source.read_group("scores", self._rows.parts)
        names = {it: label(it) for it in (experiment.metric, "rmse", "mae", "mase")}
        names["bias"] = "Bias"
        self._units = {"Failed": ""}  # of the scores that are written as whole numbers
        if experiment.levels:
            level = main_level(experiment.levels)
            names[f"coverage_{level:g}"] = heading = f"Coverage of {level:g}%"
            self._units[heading] = "%"
        names["failed"] = "Failed"
        names = {name: text for name, text in names.items() if name in table.column_names}
        rows = self._rows.keys(table)
        rows |= {str(i): numbers(table[name]) for i, name in enumerate(names)}
        order = np.argsort(owners(rows), kind="stable")
        return list(names.values()), take(rows, order[rows["slot"][order] >= 0])

    def _forecasts(self, detail: Detail) -> tuple[Rows, Rows]:
        """Return the fits that are kept, by slot, and their steps in the same order."""
        fits = self._rows.fits
        fits = take(fits, (fits["n"] > 0) & self._is_kept(fits, detail))
        owner, done = owners(fits), np.cumsum(fits["n"])
        later = done[np.searchsorted(owner, owner, "right") - 1] - done
        fits = take(fits, (later == 0) | (later + fits["n"] <= detail.most_steps))
        columns = ["yhat", *detail.columns]
        steps = _steps(self._rows.forecasts(fits, ["ds", *columns]), columns)
        fits = {name: fits[name] for name in (*_KEYS, "cutoff", "n", "fan")}
        if self._future is None:
            return fits, steps

        table = self._future.filter(self._rows.slots(self._future) >= 0)
        keys = self._rows.keys(table) | {"cutoff": instants(table["cutoff"])}
        starts = run_starts(keys["slot"])
        future_fits = take(keys, starts) | {
            "scheme": np.full(len(starts), FUTURE),
            "n": np.diff(starts, append=len(table)),
            "fan": np.full(len(starts), OVERLAPPED),  # it is no fold, and is always drawn
        }
        steps |= dict.fromkeys(self._effects, np.full(len(steps["t"]), np.nan))
        fits = concat([fits, future_fits])
        steps = concat([steps, _steps(table, [*columns, *self._effects])])
        order, firsts = np.argsort(fits["slot"], kind="stable"), np.cumsum(fits["n"]) - fits["n"]
        return take(fits, order), take(steps, ranges(firsts[order], fits["n"][order]))

    def _is_kept(self, rows: Rows, detail: Detail) -> np.ndarray:
        kept = np.zeros((len(detail.models), len(self._experiment.models)), bool)
        for scheme, models in enumerate(detail.models):
            kept[scheme, list(models)] = True
        return np.asarray(kept[rows["scheme"], rows["model"]])

    def _choices(self, detail: Detail) -> tuple[Rows, Rows]:
        """Return each owner's last fit, and its `n` reasons in the same order."""
        fits, decisions = self._rows.fits, self._rows.decisions
        last = latest(take(fits, self._is_kept(fits, detail)))
        first = np.searchsorted(owners(decisions), owners(last), "left")
        end = np.searchsorted(owners(decisions), owners(last), "right")
        n = np.where(last["n"] > 0, np.minimum(end - first, _MOST_REASONS), 0)
        texts = self._rows.fetch("fits", last, _TEXTS)
        choices = {name: last[name] for name in _KEYS} | {"n": n}
        choices |= {name: self._codes(texts[name]) for name in _TEXTS}
        kept = take(decisions, ranges(first, n))
        conclusions = self._rows.fetch("decisions", kept, ["conclusion"])["conclusion"]
        return choices, {"slot": kept["slot"], "text": self._codes(conclusions)}

    def chunks(self, detail: Detail) -> Iterator[tuple[int, str]]:
        """Yield each chunk's number of series, and its text."""
        fits, steps = self._forecasts(detail)
        steps["slot"] = np.repeat(fits["slot"], fits["n"])
        choices, reasons = self._choices(detail)
        tables = {"fits": fits, "steps": steps, "choices": choices, "reasons": reasons}
        tables |= {"scores": self._scores, "history": self._history()}
        n_series = len(self._rows.ids)
        mean_length = len(tables["history"]["y"]) / n_series
        size = int(np.clip(_CHUNK_POINTS / mean_length, 1, _CHUNK_SERIES))
        for first in range(0, n_series, size):
            some = {}
            for name, rows in tables.items():
                some[name] = take(
                    rows, slice(*np.searchsorted(rows["slot"], [first, first + size]))
                )
                some[name]["slot"] = some[name]["slot"] - first
            yield min(size, n_series - first), self._pack(some, detail)

    def _pack(self, tables: dict[str, Rows], detail: Detail) -> str:
        history, steps = tables.pop("history"), tables.pop("steps")
        fits, choices = tables["fits"], tables["choices"]
        lengths = np.bincount(history["slot"])
        axis = np.sort(pd.unique(np.concatenate([history["t"], steps["t"], fits["cutoff"]])))
        fits["cutoff"] = np.searchsorted(axis, fits["cutoff"])
        fields: dict[str, Any] = {
            "columns": detail.columns,
            "scores": self._score_names,
            "units": self._units,
            "axis": _seconds(axis, self._rows.source),
            "lengths": lengths,
            "t": np.searchsorted(axis, history["t"]),
            "steps.t": np.searchsorted(axis, steps["t"]),
            "isExact": detail.is_exact,
            "effects": self._effects,
        }
        fields |= {f"effects.{i}": steps[name] for i, name in enumerate(self._effects)}
        if detail.is_exact:
            fields["y"] = history["y"]
            fields |= {f"steps.{name}": steps[name] for name in ("yhat", *detail.columns)}
        else:
            fields |= _rounded(history, steps, lengths, detail.columns)
            tables["scores"] = {
                name: values.astype(np.float32) if name.isdigit() else values
                for name, values in tables["scores"].items()
            }
        reasons, texts = tables.pop("reasons")["text"], list(self._texts)
        used = np.unique(np.hstack([reasons, *(choices[name] for name in _TEXTS)]))
        choices |= {name: np.searchsorted(used, choices[name]) for name in _TEXTS}
        fields |= {"texts": [texts[i] for i in used], "reasons": np.searchsorted(used, reasons)}
        for table, rows in tables.items():
            fields |= {f"{table}.{name}": values for name, values in rows.items()}
        return pack(fields)


def _rounded(history: Rows, steps: Rows, lengths: np.ndarray, bounds: tuple[str, ...]) -> Rows:
    """Return the fields that hold the values as whole numbers, with how to turn those back."""
    fine, coarse = roundings(history["y"], lengths)
    yhat = coarse.wholes(steps["yhat"], steps["slot"])
    fields = {"y": fine.wholes(history["y"], history["slot"]), "steps.yhat": yhat}
    for name in bounds:  # as distances from the forecast, which change slowly
        bound = coarse.wholes(steps[name], steps["slot"])
        fields[f"steps.{name}"] = np.where(bound == MISSING, MISSING, bound - yhat)
    for kind, rounding in (("history", fine), ("steps", coarse)):
        fields |= {f"{kind}.{name}": values for name, values in rounding._asdict().items()}
    return fields


def _steps(forecasts: pa.Table, columns: list[str]) -> Rows:
    return {"t": instants(forecasts["ds"])} | {name: numbers(forecasts[name]) for name in columns}


def _seconds(times: np.ndarray, folder: RunSource) -> np.ndarray:
    """Return dates as seconds on the data's wall clock, and integers as they are."""
    data = folder.manifest.data
    if not data.dated:
        return times.astype(float)
    return np.asarray(as_times(times, data).astype("datetime64[us]").astype(np.int64) / 1e6)
