"""The columns of a regression: numbers, categories' indicators, Fourier terms and the trend."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from tsbench.analysis.regressors import dropped_regressor, require_free_name, screen
from tsbench.checks import require_count, require_number
from tsbench.core.arrays import Array, harmonics
from tsbench.core.decision import Decision
from tsbench.errors import FitError, InputError
from tsbench.models.smoothing.auto_ets import AutoETS
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.specification import Specification
from tsbench.protocol.window import Columns, Covariates, Window

_BLANK = 0.0

_MOST_CATEGORIES = 100


class Indicators(NamedTuple):
    """The categories that a window has of the regressor `name`.

    Effects are relative to the `usual` one: the blank if there is one, or else the most frequent.
    `others` maps the codes of the rest to their columns' names, such as "holiday=Labor Day".
    """

    name: str
    usual: float
    others: dict[float, str]

    @classmethod
    def of(cls, name: str, window: Window) -> Indicators:
        codes, labels = window.covariates[name], window.covariates.categories[name]
        found, counts = np.unique(codes[~np.isnan(codes + window.y)], return_counts=True)
        usual = _BLANK if _BLANK in found or not len(found) else float(found[counts.argmax()])
        others = sorted(set(found.tolist()) - {usual}, key=labels.__getitem__)
        return cls(name, usual, {code: f"{name}={labels[code]}" for code in others})

    def columns(self, covariates: Covariates) -> dict[str, Array]:
        """Return the indicators, with NaN where the category is missing; none if it is absent."""
        if (codes := covariates.get(self.name)) is None:
            return {}
        return {
            column: np.where(np.isnan(codes), np.nan, codes == code)
            for code, column in self.others.items()
        }

    def notes(self, future: Covariates) -> tuple[str, ...]:
        """Name the categories in `future` that the window did not have."""
        codes, labels = future.get(self.name, np.empty(0)), future.categories.get(self.name, {})
        unseen = set(codes[~np.isnan(codes)].tolist()) - {self.usual, *self.others}
        if not unseen:
            return ()
        listed = ", ".join(sorted(repr(labels.get(code, "")) for code in unseen))
        return (f"categories of {self.name!r} not seen in training have no effect: {listed}",)


def indicators_of(names: tuple[str, ...], window: Window) -> tuple[Indicators, ...]:
    """Return the indicators of those regressors that are categorical."""
    return tuple(
        Indicators.of(name, window) for name in names if name in window.covariates.categories
    )


def with_indicators(covariates: Covariates, indicators: tuple[Indicators, ...]) -> dict[str, Array]:
    """Return the regressors' columns, and those of the `indicators`."""
    columns = dict(covariates)
    for each in indicators:
        columns |= each.columns(covariates)
    return columns


@dataclass(frozen=True, repr=False)
class Fourier(Specification):
    """`terms` pairs of sines and cosines, as regressors for a long or a second season.

    `period` is the season's length in steps, and need not be whole.

    >>> import numpy as np
    >>> from tsbench.models import SARIMA
    >>> y = np.sin(np.arange(200) / 8.3) + np.random.default_rng(0).normal(0, 0.1, 200)
    >>> list(SARIMA((1, 0, 0), regressors=[Fourier(52.18, 1)]).fit(y).params)
    ['ar1', 'intercept', 'sin1_52.18', 'cos1_52.18']
    """

    period: float
    terms: int

    def __post_init__(self) -> None:
        require_number("a Fourier period", self.period, 2, 1e7)
        require_count("terms", self.terms, 1, min(int(self.period // 2), 50))


Regressors = Sequence[str | Fourier]


def as_regressors(regressors: Any) -> tuple[str | Fourier, ...]:
    is_many = isinstance(regressors, Iterable) and not isinstance(regressors, str)
    terms = tuple(regressors) if is_many else (regressors,)
    for term in terms:
        if not isinstance(term, str | Fourier):
            raise InputError(f"a regressor is a column's name or a Fourier(...), not {term!r}")
        if isinstance(term, str):
            require_free_name(term)
    return terms


def column_names(terms: Regressors) -> tuple[str, ...]:
    return tuple(term for term in terms if isinstance(term, str))


TIME_TERMS = ("intercept", "drift", "time^2")  # by the power of time


def time_terms(names: Iterable[str], start: int, count: int) -> dict[str, Array]:
    """The "intercept", time from 1 under the name "drift", and its square, "time^2"."""
    time = np.arange(start + 1.0, start + count + 1)
    return {name: time ** TIME_TERMS.index(name) for name in names}


def window_columns(terms: Regressors, window: Window) -> tuple[dict[str, Array], list[Decision]]:
    """The usable columns over the window, and why the others are not."""
    columns: dict[str, Array] = {}
    dropped = []
    for term in terms:
        if isinstance(term, Fourier):
            columns |= harmonics(np.arange(1.0, len(window.y) + 1), term.period, term.terms)
        elif term not in window.covariates:
            raise InputError(f"the regressor {term!r} is not among the known or observed columns")
        elif term in window.covariates.categories and not np.isnan(window.covariates[term]).all():
            indicators = Indicators.of(term, window)
            if (count := len(indicators.others) + 1) == 1:
                dropped.append(dropped_regressor(term, "is constant in the window"))
            elif count > min(_MOST_CATEGORIES, len(window.y) // 2):
                dropped.append(dropped_regressor(term, f"has too many categories, {count}"))
            else:
                own = indicators.columns(window.covariates)
                columns |= {name: np.nan_to_num(values) for name, values in own.items()}
        else:
            values = window.covariates[term]
            found = screen(term, values, window.y, window.period, term in window.known)
            if isinstance(found, Decision):
                dropped.append(found)
            else:
                columns[term] = found
    return columns, dropped


@dataclass(frozen=True)
class Regression:
    """The regression's part of a fitted model, standing at `position`."""

    slopes: Mapping[str, float]
    fourier: tuple[Fourier, ...]
    indicators: tuple[Indicators, ...]
    sources: Mapping[str, str]  # the regressor behind each of the user's columns
    last_values: Mapping[str, float]  # of those columns
    forecasters: Mapping[str, Fitted]  # of the observed ones
    position: int

    @classmethod
    def after(
        cls, window: Window, terms: Regressors, columns: Columns, slopes: Mapping[str, float]
    ) -> Regression:
        indicators = indicators_of(column_names(terms), window)
        sources = {name: name for name in column_names(terms)}
        sources |= {column: each.name for each in indicators for column in each.others.values()}
        names = [name for name in sources if name in slopes]
        return cls(
            slopes,
            tuple(term for term in terms if isinstance(term, Fourier)),
            indicators,
            sources,
            {name: float(columns[name][-1]) for name in names},
            {
                name: AutoETS().fit_window(Window(columns[name], window.period))
                for name in names
                if sources[name] not in window.known
            },
            len(window.y),
        )

    def design(self, start: int, count: int, columns: Columns) -> dict[str, Array]:
        """The user's `columns` at `count` times from `start`, and the terms that time gives."""
        every = time_terms(TIME_TERMS, start, count) | dict(columns)
        for term in self.fourier:
            every |= harmonics(every["drift"], term.period, term.terms)
        return every

    def effect(self, start: int, count: int, columns: Columns) -> Array:
        total = np.zeros(count)
        if self.slopes:
            every = self.design(start, count, columns)
            for name, slope in self.slopes.items():
                total += slope * every[name]
        return total

    def forecast(self, horizon: int, future: Covariates) -> Array:
        return self.effect(self.position, horizon, self.columns_ahead(horizon, future))

    def notes(self, future: Covariates) -> tuple[str, ...]:
        return tuple(note for each in self.indicators for note in each.notes(future))

    def columns_ahead(self, horizon: int, future: Covariates) -> dict[str, Array]:
        """The user's columns over the horizon: known ones as given, observed ones forecast."""
        columns, given = {}, with_indicators(future, self.indicators)
        for name in self.last_values:
            if name in self.forecasters:
                columns[name] = self.forecasters[name].predict(horizon, (), Covariates()).yhat
            elif name not in given or np.isnan(given[name]).any():
                raise FitError(
                    f"the known regressor {self.sources[name]!r} lacks a value for a time to "
                    "forecast; give one for each (in a table, in rows with an empty target)"
                )
            else:
                columns[name] = given[name]
        return columns

    def take_in(self, count: int, new: Covariates) -> tuple[Array, Self]:
        """The effect over the next `count` times. A missing value repeats the one before it."""
        filled, columns = {}, with_indicators(new, self.indicators)
        for name, last in self.last_values.items():
            values = np.concatenate([[last], columns.get(name, np.full(count, np.nan))])
            latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(count + 1)))
            filled[name] = values[latest[1:]]
        moved = replace(
            self,
            last_values={name: float(values[-1]) for name, values in filled.items()},
            forecasters={
                name: each.take_in(filled[name], Covariates())
                for name, each in self.forecasters.items()
            },
            position=self.position + count,
        )
        return self.effect(self.position, count, filled), moved
