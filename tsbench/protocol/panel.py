"""What a model that learns across series is given, and what it answers.

Arrays named for steps are series by steps, as wide as the longest horizon and padded with NaN.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.core.decision import Decision
from tsbench.core.rows import offsets_of
from tsbench.protocol.forecast import Forecast, rearranged
from tsbench.protocol.window import Covariates, Window, window_seed

LONE_ID = "y"  # of a series that is fitted outside a run


@dataclass(frozen=True, kw_only=True)
class PanelFacts:
    """What holds for a whole fit, of which a window may be one piece."""

    n_series: int
    n_points: int
    horizon: int  # the most steps that any series needs, with the gap
    gap: int = 0  # first steps that nobody reads; members' forecasts and actuals are NaN there
    known: frozenset[str] = frozenset()
    seed: int = 0
    size: int = 0  # of a moving window
    timezone: str | None = None
    hierarchy: tuple[tuple[str, ...], ...] | None = None


@dataclass(eq=False, kw_only=True)
class PanelForecast:
    """Forecasts of a window's series, and what to store about the fit.

    `lower` and `upper` are by level, as in `Forecast`. A series whose row of them is NaN has no
    intervals. The dicts keyed by a number refer to that row. A member has in-sample `residuals`
    only if they are asked for; `residuals_original` are the same in the data's units.
    """

    yhat: Array
    lower: dict[float, Array] = field(default_factory=dict)
    upper: dict[float, Array] = field(default_factory=dict)
    sigma: Array | None = None
    failures: dict[int, str] = field(default_factory=dict)
    spec: str = ""
    params: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    decisions: tuple[Decision, ...] = ()
    series_specs: dict[int, str] = field(default_factory=dict)
    series_notes: dict[int, tuple[str, ...]] = field(default_factory=dict)
    series_decisions: dict[int, tuple[Decision, ...]] = field(default_factory=dict)
    residuals: dict[int, Array] = field(default_factory=dict)
    residuals_original: dict[int, Array] = field(default_factory=dict)

    @property
    def paths(self) -> Forecast:
        """The numbers alone, as a `Forecast` whose arrays are series by steps."""
        return Forecast(self.yhat, self.lower, self.upper, self.sigma)

    def with_paths(self, paths: Forecast) -> PanelForecast:
        """Return the same description of the fit, with other numbers."""
        lower, upper = dict(paths.lower), dict(paths.upper)
        return replace(self, yhat=paths.yhat, lower=lower, upper=upper, sigma=paths.sigma)

    def of_series(self, row: int, horizon: int) -> Forecast:
        """Return one series' forecast."""

        def present(bounds: Mapping[float, Array]) -> dict[float, Array]:
            return {level: path for level, path in bounds.items() if not np.isnan(path).all()}

        own = rearranged(self.paths, lambda table: table[row, :horizon])
        sigma = None if own.sigma is None or np.isnan(own.sigma).all() else own.sigma
        notes = (*self.notes, *self.series_notes.get(row, ()))
        return Forecast(own.yhat, present(own.lower), present(own.upper), sigma, notes)

    def put(self, row: int, forecast: Forecast) -> None:
        """Set one series' forecast."""
        self._put_paths((row, slice(len(forecast.yhat))), forecast)
        if forecast.notes:
            self.series_notes[row] = forecast.notes

    def put_series(self, rows: Indices, other: PanelForecast, other_rows: Indices) -> None:
        """Set these `rows` to the `other_rows` of another answer, with what it says of them."""
        self._put_paths(rows, rearranged(other.paths, lambda table: table[other_rows]))
        for row, source in zip(rows.tolist(), other_rows.tolist(), strict=True):
            if source in other.failures:
                self.failures[row] = other.failures[source]
            self.series_specs[row] = other.series_specs.get(source, other.spec)
            self.series_notes[row] = (*other.notes, *other.series_notes.get(source, ()))
            self.series_decisions[row] = other.series_decisions.get(source, ())

    def _put_paths(self, cells: Any, paths: Forecast) -> None:
        self.yhat[cells] = paths.yhat
        for mine, theirs in ((self.lower, paths.lower), (self.upper, paths.upper)):
            for level, path in theirs.items():
                if level not in mine:
                    mine[level] = np.full(self.yhat.shape, np.nan)
                mine[level][cells] = path
        if paths.sigma is not None:
            if self.sigma is None:
                self.sigma = np.full(self.yhat.shape, np.nan)
            self.sigma[cells] = paths.sigma


class InnerOrigin(NamedTuple):
    """An origin inside the training window, with a row for each of the window's series."""

    lengths: Indices  # of each series' history there
    actuals: Array  # by step; NaN where there is none, or the series was not forecast
    members: tuple[PanelForecast, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelWindow:
    """Some series up to one cutoff, in order of id, and the rows to forecast.

    Series `i` is rows `offsets[i]:offsets[i + 1]` of `y`, `times` and `covariates`, with NaN at a
    gap. It needs `horizons[i]` forecasts; with 0 it is there only to be learnt from, and may have
    ended `behind[i]` steps before the cutoff. `future` and `future_times` hold those rows, end to
    end. The covariates' dates are on the local clock, and `times` are in UTC if there is a zone.

    The last `silence[i]` rows are gaps after which nobody could tell, at the cutoff, whether the
    series would go on. That such a series is forecast must not change any other's forecast.
    """

    ids: NDArray[np.object_]
    offsets: Indices
    y: Array
    times: NDArray[Any]
    covariates: Covariates
    periods: Indices
    behind: Indices
    silence: Indices
    horizons: Indices
    future_times: NDArray[Any]
    future: Covariates
    static: Mapping[str, NDArray[Any]]
    groups: NDArray[np.object_]  # each series' `series_group`, or None
    facts: PanelFacts
    members: tuple[PanelForecast, ...] = ()  # a combining model's, at this cutoff
    inner_origins: tuple[InnerOrigin, ...] = ()  # the nearest first

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def lengths(self) -> Indices:
        return np.diff(self.offsets)

    @functools.cached_property
    def future_offsets(self) -> Indices:
        return offsets_of(self.horizons)

    def future_places(self) -> tuple[Indices, Indices]:
        """Return the series of each future row, and its step counted from 0."""
        series = np.repeat(np.arange(len(self)), self.horizons)
        return series, np.arange(len(series)) - self.future_offsets[series]

    def by_step(self, values: Array | None = None) -> Array:
        """Lay out a value for each future row as series by steps. With None, all are NaN."""
        table = np.full((len(self), self.facts.horizon), np.nan)
        if values is not None:
            table[self.future_places()] = values
        return table

    def series(self, row: int) -> Window:
        """Return one series' training window, as a local model gets it."""
        start, stop = self.offsets[row : row + 2].tolist()
        y = self.y[start:stop].copy()
        y.flags.writeable = False
        covariates, seed = self.covariates.rows(start, stop), window_seed(self.facts.seed, y)
        return Window(y, int(self.periods[row]), covariates, known=self.facts.known, seed=seed)

    def future_of(self, row: int) -> Covariates:
        """Return one series' known regressors and dates over its horizon."""
        return self.future.rows(*self.future_offsets[row : row + 2])

    def slid(self) -> PanelWindow:
        """Return only the rows that are inside the moving window, if it is one."""
        if not self.facts.size:
            return self
        lengths = np.clip(self.facts.size - self.behind, 1, self.lengths)
        return self.take(np.arange(len(self)), lengths)

    def take(self, series: Indices, lengths: Indices | None = None) -> PanelWindow:
        """Return these series, without any members' forecasts; with `lengths`, only their ends."""
        lengths = self.lengths[series] if lengths is None else lengths
        return self._cut(series, self.offsets[series + 1] - lengths, lengths, self.horizons[series])

    def as_if_ended(self, silence: Indices) -> PanelWindow:
        """Cut this many last rows off each series. One that loses some is no longer forecast."""
        horizons = np.where(silence > 0, 0, self.horizons)
        cut = self._cut(np.arange(len(self)), self.offsets[:-1], self.lengths - silence, horizons)
        return replace(cut, behind=self.behind + silence, silence=np.zeros_like(silence))

    def _cut(
        self, series: Indices, starts: Indices, lengths: Indices, horizons: Indices
    ) -> PanelWindow:
        rows, ahead = ranges(starts, lengths), ranges(self.future_offsets[series], horizons)
        return PanelWindow(
            ids=self.ids[series],
            offsets=offsets_of(lengths),
            y=self.y[rows],
            times=self.times[rows],
            covariates=take_rows(self.covariates, rows),
            periods=self.periods[series],
            behind=self.behind[series],
            silence=self.silence[series],
            horizons=horizons,
            future_times=self.future_times[ahead],
            future=take_rows(self.future, ahead),
            static={name: values[series] for name, values in self.static.items()},
            groups=self.groups[series],
            facts=self.facts,
        )


def take_rows(covariates: Covariates, rows: Indices) -> Covariates:
    """Copy these rows of the regressors and dates."""
    dates = None if covariates.dates is None else covariates.dates[rows]
    columns = {name: values[rows] for name, values in covariates.items()}
    return Covariates(columns, dates, covariates.categories)


def join_windows(pieces: Sequence[PanelWindow]) -> PanelWindow:
    """Join pieces that hold different series, in order of id."""

    def joined(name: str) -> Any:
        return np.concatenate([getattr(each, name) for each in pieces])

    def covariates(parts: Sequence[Covariates]) -> Covariates:
        labels = {
            name: {code: text for part in parts for code, text in part.categories[name].items()}
            for name in parts[0].categories
        }
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return Covariates(columns, np.concatenate([np.asarray(p.dates) for p in parts]), labels)

    if len(pieces) == 1:
        return pieces[0]
    names = (
        "ids",
        "y",
        "times",
        "periods",
        "behind",
        "silence",
        "horizons",
        "future_times",
        "groups",
    )
    whole = replace(
        pieces[0],
        **{name: joined(name) for name in names},
        offsets=offsets_of(joined("lengths")),
        covariates=covariates([each.covariates for each in pieces]),
        future=covariates([each.future for each in pieces]),
        static={
            name: np.concatenate([each.static[name] for each in pieces])
            for name in pieces[0].static
        },
    )
    return whole.take(np.argsort(whole.ids, kind="stable"))
