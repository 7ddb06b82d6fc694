"""One group's fits, lined up with their forecasts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa

from tsbench.evaluation.columns import factorize, instants, numbers, positions, run_starts
from tsbench.evaluation.metrics import Metric, Steps
from tsbench.store.folder import RunFolder
from tsbench.store.schemas import bound_columns

OWNER = ("scheme", "model", "unique_id")
_BLOCK = 1 << 14  # steps whose temporaries stay in the processor's cache


class Folds:
    """Arrays have an element per row of `fits`, unless they say otherwise."""

    def __init__(self, fits: pa.Table, forecasts: pa.Table, levels: Sequence[float]) -> None:
        self.fits, self.forecasts, self.levels = fits, forecasts, levels
        status = positions(fits["status"], ["ok", "skipped"])
        self.ok, self.skipped, self.failed = status == 0, status == 1, status < 0
        self.horizon = np.where(self.ok, fits["horizon"].fill_null(0).to_numpy(), 0)
        if self.horizon.sum() != len(forecasts):
            raise ValueError("forecasts must hold `horizon` rows for each ok fit")
        self._has_actual: np.ndarray | slice = slice(None)
        self.n = self.horizon  # steps that have an actual
        missing = np.isnan(numbers(forecasts["y"]))
        if missing.any():
            self._has_actual = ~missing
            self.n = self.horizon - add_up(missing.astype(np.int64), self.horizon)

    @classmethod
    def read(cls, folder: RunFolder, parts: Sequence[str], times: bool = False) -> Folds:
        levels = folder.manifest.experiment.levels
        texts = [*OWNER, "series_group", "status"]
        fit_columns = [*texts, "horizon", "scale"]
        columns = ["y", "yhat", "sigma", *(name for at in levels for name in bound_columns(at))]
        if times:
            fit_columns.append("cutoff")
            columns += ["ds", "step"]
        return cls(
            folder.read_group("fits", parts, fit_columns, texts),
            folder.read_group("forecasts", parts, columns),
            levels,
        )

    def scored(self, per_forecast: np.ndarray) -> np.ndarray:
        """The elements that have an actual."""
        return per_forecast[self._has_actual]

    @cached_property
    def codes(self) -> dict[str, np.ndarray]:
        return {name: factorize(self.fits[name])[0] for name in OWNER}

    @cached_property
    def last_target(self) -> np.ndarray:
        """The time of an ok fit's last step. Needs `times`."""
        last = np.full(len(self.ok), np.iinfo(np.int64).min)
        last[self.ok] = instants(self.forecasts["ds"])[np.cumsum(self.horizon[self.ok]) - 1]
        return last

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        bounds = [name for level in self.levels for name in bound_columns(level)]
        names = ["y", "yhat", "sigma", *bounds]
        columns = {name: self.scored(numbers(self.forecasts[name])) for name in names}
        return columns | {"scale": np.repeat(numbers(self.fits["scale"]), self.n)}

    def steps(self, rows: slice = slice(None)) -> Steps:
        at = {name: column[rows] for name, column in self._columns.items()}
        names = {level: bound_columns(level) for level in self.levels}
        bounds = {level: (at[lower], at[upper]) for level, (lower, upper) in names.items()}
        return Steps(at["y"], at["yhat"], at["sigma"], at["scale"], bounds)

    def totals(self, metrics: Mapping[str, Metric], sizes: np.ndarray) -> dict[str, np.ndarray]:
        """Each metric's terms, summed over consecutive stretches of `sizes` scored steps."""
        totals = {name: np.zeros(len(sizes)) for name in metrics}
        filled = np.flatnonzero(sizes)
        ends = np.cumsum(sizes[filled])
        starts = ends - sizes[filled]
        edges = [*run_starts(starts // _BLOCK), len(filled)]
        with np.errstate(all="ignore"):
            for first, last in pairwise(edges):
                steps = self.steps(slice(starts[first], ends[last - 1]))
                offsets, targets = starts[first:last] - starts[first], filled[first:last]
                for name, metric in metrics.items():
                    totals[name][targets] = np.add.reduceat(metric.term(steps), offsets)
        return totals

    def grids(self, order: Sequence[str] = ()) -> Iterator[tuple[str, np.ndarray]]:
        """Each scheme, with the numbers of its rows as models (in this order) by folds."""
        schemes = self.codes["scheme"]
        models = positions(self.fits["model"], order) if order else self.codes["model"]
        for scheme in np.flatnonzero(np.bincount(schemes)):
            rows = np.flatnonzero(schemes == scheme)
            rows = rows[np.argsort(models[rows], kind="stable")]
            grid = rows.reshape(len(run_starts(models[rows])), -1)
            yield self.fits["scheme"][int(rows[0])].as_py(), grid

    def charged(self, metrics: Mapping[str, Metric]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Steps and summed losses by fit, a failed one taking the worst of any model's there."""
        n, totals = self.n.copy(), self.totals(metrics, self.n)
        for _, grid in self.grids():
            ok = self.ok[grid]
            n[grid] = self.n[grid].max(axis=0)
            for total in totals.values():
                own = total[grid]
                worst = np.fmax.reduce(np.where(ok & np.isfinite(own), own, np.nan), axis=0)
                total[grid] = np.where(ok | (n[grid] == 0), own, worst)
        return n, totals


def add_up(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Sums of whole numbers over consecutive stretches, which may be empty."""
    running = np.concatenate([[0], np.cumsum(values)])
    return np.diff(running[np.cumsum(sizes)], prepend=0)
