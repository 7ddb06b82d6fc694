"""One group's fits, lined up with their forecasts, their actuals and their scales."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.core.rows import take, totals_after
from tsbench.core.scales import HISTORY_COLUMNS, describe_histories
from tsbench.evaluation.columns import factorize, instants, numbers, positions, run_starts
from tsbench.evaluation.losses.metrics import Steps, user_loss_column
from tsbench.evaluation.source import FoldSteps, RunSource, StepFilter
from tsbench.store.folder import group_of, part_name
from tsbench.store.manifest import ExperimentRecord
from tsbench.store.schemas import bound_columns, quantile_column

KEY_COLUMNS = ("scheme", "model", "unique_id")
_LEAST_FLOOR = 0.01  # of a history's typical size


class Folds:
    """Arrays have an element per row of `fits`, and an argument `fits` holds such rows' numbers.

    A fit's steps are its test times that have an actual, and `n` counts them. A failed fit has its
    steps too, with NaN for forecasts. `n_absent` counts those that an outside entrant left out,
    which are neither scored nor penalised. `observe` returns the group's `Observations`.
    """

    def __init__(
        self,
        fits: pa.Table,
        forecasts: pa.Table,
        levels: Sequence[float],
        quantiles: Sequence[float] = (),
        observe: Callable[[], Observations] | None = None,
    ) -> None:
        self.fits, self._forecasts, self._observe = fits, forecasts, observe
        self._levels, self._quantiles = levels, quantiles
        status = positions(fits["status"], ["ok", "skipped"])
        self.ok, self.skipped, self.failed = status == 0, status == 1, status < 0
        horizons = np.where(self.ok, instants(fits["horizon"]), 0)
        if horizons.sum() != len(forecasts):
            raise ValueError("forecasts must hold `horizon` rows for each ok fit")
        self._has_actual = ~np.isnan(numbers(forecasts["y"]))
        self.n = _count_true(self._has_actual, horizons)
        self.n_absent = np.zeros_like(self.n)
        if forecasts["yhat"].null_count:
            is_absent = self._has_actual & np.isnan(numbers(forecasts["yhat"]))
            self.n_absent = _count_true(is_absent, horizons)
        if self.failed.any() and observe is not None:
            self.n[self.failed] = self.observations.count_actuals(np.flatnonzero(self.failed))
        self._first_step = np.cumsum(self.n) - self.n
        self._step_columns: dict[str, Array] = {}

    @classmethod
    def read(cls, source: RunSource, parts: Sequence[str], extra: Sequence[str] = ()) -> Folds:
        """Read these parts of one group. `extra` names more columns of `forecasts` to read."""
        experiment = source.manifest.experiment
        texts = [*KEY_COLUMNS, "series_group", "status"]
        wanted = [*texts, "cutoff", "horizon", "gap", "period", "scale", *HISTORY_COLUMNS]
        fits = source.read_group("fits", parts, wanted, texts)
        if experiment.losses:
            losses = source.read_group("losses", parts, experiment.losses)
            for name in experiment.losses:
                fits = fits.append_column(user_loss_column(name), losses[name])
        columns = ["y", "yhat", "sigma", *extra, *map(quantile_column, experiment.quantiles)]
        columns += [name for level in experiment.levels for name in bound_columns(level)]
        return cls(
            fits,
            source.read_group("forecasts", parts, columns),
            experiment.levels,
            experiment.quantiles,
            lambda: Observations.read(source, parts[0], fits, source.step_filter),
        )

    @cached_property
    def observations(self) -> Observations:
        assert self._observe is not None
        return self._observe()

    @cached_property
    def cutoffs(self) -> Indices:
        return instants(self.fits["cutoff"])

    def ids(self, fits: Indices) -> pa.ChunkedArray:
        return self.fits["unique_id"].take(fits).cast(pa.string())

    def grids(self, experiment: ExperimentRecord) -> Iterator[tuple[str, Indices]]:
        """Yield each scheme with its fits that have a step, as models (as declared) by folds."""
        models = positions(self.fits["model"], [entry.name for entry in experiment.models])
        schemes = positions(self.fits["scheme"], [entry.name for entry in experiment.schemes])
        for number, scheme in enumerate(experiment.schemes):
            fits = np.flatnonzero((schemes == number) & (self.n > 0))
            if len(fits):
                by_model = fits[np.argsort(models[fits], kind="stable")]
                yield scheme.name, by_model.reshape(len(experiment.models), -1)

    def steps(self, fits: Indices) -> Steps:
        """Return the steps of these fits, end to end."""
        n = self.n[fits]
        rows = ranges(self._first_step[fits], n)

        def column(name: str) -> Array:
            if name in self._forecasts.column_names:
                return self._step_column(name)[rows]
            return np.repeat(self.fold_column(name)[fits], n)

        return Steps(column, self._levels, self._quantiles)

    def unchanged(self, fits: Indices) -> Array:
        """Return what each step's actual would be, had the series stayed at its last value."""
        values = np.repeat(self.fold_column("last_value")[fits], self.n[fits])
        if self._observe is None or not self.observations.cumulative:
            return values
        return np.asarray(values * self.observations.scored_steps(fits).step)

    def is_absent(self, fits: Indices) -> np.ndarray:
        """Return, for the steps of these fits, whether an entrant left each out."""
        if not self.n_absent[fits].any():
            return np.zeros(self.n[fits].sum(), bool)
        return np.isnan(self.steps(fits).column("yhat")) & np.repeat(self.ok[fits], self.n[fits])

    def point_forecast(self, steps: Steps, point: Array) -> Steps:
        """Return the same steps with a zero-width forecast at `point`, and the scale as sigma."""

        def column(name: str) -> Array:
            if name == "sigma":
                return steps.column("floored_scale")
            is_forecast = name != "y" and name in self._forecasts.column_names
            return point if is_forecast else steps.column(name)

        return Steps(column, self._levels, self._quantiles)

    def _step_column(self, name: str) -> Array:
        """Return a column of `forecasts`, with a value for each step of every fit."""
        if name not in self._step_columns:
            values = numbers(self._forecasts[name])
            if not self._has_actual.all():
                values = values[self._has_actual]
            if self.n[self.failed].any():
                is_forecast = np.repeat(self.ok, self.n)
                forecast, values = values, np.full(len(is_forecast), np.nan)
                values[is_forecast] = forecast
                if name == "y":
                    failed = np.flatnonzero(self.failed)
                    values[~is_forecast] = self.observations.scored_steps(failed).y
            self._step_columns[name] = values
        return self._step_columns[name]

    def fold_column(self, name: str) -> Array:
        """Return a figure for each fit: of its history, or any other column of `fits`."""
        return self._history[name] if name in self._history else numbers(self.fits[name])

    @cached_property
    def _history(self) -> dict[str, Array]:
        """The `HISTORY_COLUMNS` and the scales. Older runs lack them, so they are derived."""
        if set(HISTORY_COLUMNS) <= set(self.fits.column_names):
            history = {name: numbers(self.fits[name]) for name in HISTORY_COLUMNS}
        else:
            history = self.observations.describe_histories()
        return history | _scales(numbers(self.fits["scale"]), history)


def _scales(scale: Array, history: dict[str, Array]) -> dict[str, Array]:
    """Return what errors are divided by. The floored scales are those that rank.

    A nearly constant history, or one of mostly zeros, must not give a series a huge weight. So the
    floor is a share of the mean size of the values that are not zero.
    """
    rms, zero_share = history["scale_rms"], history["zero_share"]
    is_under_a_season = np.isnan(rms)
    share = np.where(is_under_a_season, 1, np.maximum(zero_share, _LEAST_FLOOR))
    with np.errstate(all="ignore"):
        floor = share * history["volume"] / (1 - zero_share)
    return {
        "scale": scale,
        "scale_rms": np.where(rms > 0, rms, np.nan),
        "floored_scale": np.fmax(scale, floor),
        "floored_scale_rms": np.where(np.isnan(floor), np.nan, np.fmax(rms, floor)),
    }


def read_series(source: RunSource, part: str) -> pa.Table:
    """Return the `series` table of the group that a part belongs to."""
    first = part_name(group_of(part))
    return source.read_part("series", first, ["unique_id", "ds", "y"], ["unique_id"])


class Observations:
    """A group's `series` table, with where each of its `fits` lies in it.

    A fit's history is the rows from `start` up to, but not including, `stop`.
    """

    def __init__(
        self, series: pa.Table, fits: pa.Table, step_filter: StepFilter | None, cumulative: bool
    ) -> None:
        self.cumulative = cumulative
        self.y, self.ds = numbers(series["y"]), instants(series["ds"])
        self._fits, self._step_filter = fits, step_filter
        codes, ids = factorize(series["unique_id"])
        starts = run_starts(codes)
        self._offsets = np.append(starts, len(codes))
        fit_codes, fit_ids = factorize(fits["unique_id"])
        places = pc.index_in(fit_ids, ids.take(codes[starts])).fill_null(0).to_numpy()
        self._series = places[fit_codes].astype(np.int64)
        self.period = np.maximum(instants(fits["period"]), 1)
        self.start = starts[self._series]

    @classmethod
    def read(
        cls, source: RunSource, part: str, fits: pa.Table, step_filter: StepFilter | None
    ) -> Observations:
        """Read the series of the group that a part of `fits` belongs to."""
        return cls(
            read_series(source, part), fits, step_filter, source.manifest.experiment.cumulative
        )

    @cached_property
    def stop(self) -> Indices:
        """The row after each fit's cutoff, found by a binary search within its series."""
        cutoffs = instants(self._fits["cutoff"])
        low, high = self.start, self._offsets[self._series + 1]
        while (low < high).any():
            middle = np.minimum((low + high) // 2, len(self.ds) - 1)
            is_known = self.ds[middle] <= cutoffs
            low = np.where((low < high) & is_known, middle + 1, low)
            high = np.where(is_known, high, middle)
        return np.asarray(np.maximum(low, self.start + 1))

    def steps(self, fits: Indices) -> FoldSteps:
        """Return the steps that these fits were to forecast. One that is not scored has no `y`."""
        horizons = instants(self._fits["horizon"])[fits]
        gaps = instants(self._fits["gap"])[fits] if "gap" in self._fits.column_names else 0
        fit, step = np.repeat(fits, horizons), ranges(np.zeros_like(fits) + gaps + 1, horizons)
        rows = self.stop[fit] - 1 + step
        steps = FoldSteps(fit, self.ds[rows], step, self.y[rows])
        if self.cumulative:
            steps = steps._replace(
                y=totals_after(self.y, self.stop[fits], gaps + 0 * fits, horizons)
            )
        if self._step_filter is None:
            return steps
        return steps._replace(y=np.where(self._step_filter(self._fits, steps), steps.y, np.nan))

    def scored_steps(self, fits: Indices) -> FoldSteps:
        """Return those of the fits' steps that have an actual."""
        steps = self.steps(fits)
        return take(steps, ~np.isnan(steps.y))

    def count_actuals(self, fits: Indices) -> Indices:
        return _count_true(~np.isnan(self.steps(fits).y), instants(self._fits["horizon"])[fits])

    def describe_histories(self) -> dict[str, Array]:
        """Return the `HISTORY_COLUMNS` of every fit."""
        periods = np.ones(len(self._offsets) - 1, np.int64)
        np.maximum.at(periods, self._series, self.period)
        return describe_histories(self.y, self._offsets, periods, self._series, self.stop)


def _count_true(flags: np.ndarray, sizes: Indices) -> Indices:
    """Count the true flags in consecutive ranges of these sizes, which may be 0."""
    if flags.all():
        return sizes.copy()
    running = np.concatenate([[0], np.cumsum(flags)])
    return np.diff(running[np.cumsum(sizes)], prepend=0)
