"""One group's fits, lined up with their forecasts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa

from tsbench.evaluation.columns import factorize, numbers, positions, run_starts
from tsbench.evaluation.losses.histories import Histories
from tsbench.evaluation.losses.metrics import Metric, Steps
from tsbench.store.folder import RunFolder, group_of, part_name
from tsbench.store.schemas import bound_columns, quantile_column

OWNER = ("scheme", "model", "unique_id")
_BLOCK = 1 << 14  # steps whose temporaries stay in the processor's cache


class Folds:
    """Arrays have an element per row of `fits`, unless they say otherwise.

    `series` gives the group's observations, which only some metrics need.
    """

    def __init__(
        self,
        fits: pa.Table,
        forecasts: pa.Table,
        levels: Sequence[float],
        quantiles: Sequence[float] = (),
        series: Callable[[], pa.Table] | None = None,
    ) -> None:
        self.fits, self.forecasts, self._series = fits, forecasts, series
        self.levels, self.quantiles = levels, quantiles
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
        self._columns: dict[str, np.ndarray] = {}

    @classmethod
    def read(cls, folder: RunFolder, parts: Sequence[str], times: bool = False) -> Folds:
        """Read these parts of one group; with `times`, also each forecast's `ds` and `step`."""
        experiment = folder.manifest.experiment
        texts = [*OWNER, "series_group", "status"]
        wanted = [*texts, "cutoff", "horizon", "gap", "period", "scale"]
        fits = folder.read_group("fits", parts, wanted, texts)
        if experiment.losses:
            losses = folder.read_group("losses", parts, experiment.losses)
            for name in experiment.losses:
                fits = fits.append_column(f"losses.{name}", losses[name])
        columns = ["y", "yhat", "sigma", *map(quantile_column, experiment.quantiles)]
        columns += [name for level in experiment.levels for name in bound_columns(level)]
        first = part_name(group_of(parts[0]))
        return cls(
            fits,
            folder.read_group("forecasts", parts, columns + ["ds", "step"] * times),
            experiment.levels,
            experiment.quantiles,
            lambda: folder.read_part("series", first, ["unique_id", "ds", "y"], ["unique_id"]),
        )

    def scored(self, per_forecast: np.ndarray) -> np.ndarray:
        """The elements that have an actual."""
        return per_forecast[self._has_actual]

    @cached_property
    def codes(self) -> dict[str, np.ndarray]:
        return {name: factorize(self.fits[name])[0] for name in OWNER}

    @cached_property
    def histories(self) -> Histories:
        assert self._series is not None
        return Histories(self._series(), self.fits)

    def per_fit(self, name: str) -> np.ndarray:
        """A column of `fits`, or of the histories. It is NaN if there are none."""
        if name in self.fits.column_names:
            return numbers(self.fits[name])
        if self._series is None or not len(self.ok):
            return np.full(len(self.ok), np.nan)
        return self.histories.columns[name]

    def column(self, name: str) -> np.ndarray:
        """A value for each scored step, from `forecasts` or from the step's fit."""
        if name not in self._columns:
            is_own = name in self.forecasts.column_names
            self._columns[name] = (
                self.scored(numbers(self.forecasts[name]))
                if is_own
                else np.repeat(self.per_fit(name), self.n)
            )
        return self._columns[name]

    def steps(self, rows: slice | np.ndarray = slice(None)) -> Steps:
        return Steps(lambda name: self.column(name)[rows], self.levels, self.quantiles)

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

    def grids(self, order: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
        """Each scheme, with the numbers of its rows as models (in this order) by folds."""
        schemes, models = self.codes["scheme"], positions(self.fits["model"], order)
        for scheme in np.flatnonzero(np.bincount(schemes)):
            rows = np.flatnonzero(schemes == scheme)
            rows = rows[np.argsort(models[rows], kind="stable")]
            grid = rows.reshape(len(run_starts(models[rows])), -1)
            yield self.fits["scheme"][int(rows[0])].as_py(), grid


def add_up(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Sums of whole numbers over consecutive stretches, which may be empty."""
    running = np.concatenate([[0], np.cumsum(values)])
    return np.diff(running[np.cumsum(sizes)], prepend=0)
