"""Regressors as other libraries need them: all numbers, none missing, and known in advance."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from tsbench.core.arrays import Array, fill_gaps
from tsbench.errors import InputError
from tsbench.models.regression.categories import Indicators, indicators_of, with_indicators
from tsbench.models.regression.regressors import Regression, window_columns
from tsbench.protocol.fitted import Fitted, Wrapper, shared_fields
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.window import Covariates, Window, only

# Libraries give intervals but no median. One this narrow locates it, whatever else is asked for.
_MEDIAN_LEVEL = 0.01


def fit_with_regressors(
    estimate: Callable[[Window], Fitted],
    window: Window,
    names: Sequence[str],
    settings: Sequence[str],
) -> Fitted:
    """Call `estimate` on a window that holds only the named regressors, prepared as for SARIMA.

    Gaps are filled, constant columns dropped and observed ones forecast. A categorical one becomes
    a column for each label but the usual one. `settings` are columns that are never dropped.
    """
    if absent := [name for name in (*names, *settings) if name not in window.covariates]:
        raise InputError(f"the regressor {absent[0]!r} is not among the known or observed columns")
    given = only(window.covariates, {*names, *settings})
    indicators = indicators_of(tuple(sorted(given)), window)
    encoded = _encoded(given, indicators)
    known = window.known.union(
        *(each.others.values() for each in indicators if each.name in window.known)
    )
    window = replace(window, covariates=encoded, known=known)
    order = {name: place for place, name in enumerate(names)}
    terms = sorted(
        (name for name in encoded if name not in settings),
        key=lambda name: order.get(name, len(order)),
    )
    columns, dropped = window_columns(terms, window)
    columns |= {name: fill_gaps(encoded[name]) for name in settings}

    covariates = Covariates(columns, encoded.dates)
    inner = estimate(replace(window, covariates=covariates, known=frozenset(columns)))
    inner = replace(inner, decisions=(*inner.decisions, *dropped))
    return _WithRegressors(
        **shared_fields(inner),
        _inner=inner,
        _indicators=indicators,
        # With a slope of 1, a regression's effect is its column.
        _columns={name: Regression.after(window, [name], columns, {name: 1.0}) for name in columns},
    )


def _encoded(covariates: Covariates, indicators: tuple[Indicators, ...]) -> Covariates:
    columns = with_indicators(covariates, indicators)
    for each in indicators:
        columns.pop(each.name, None)
    return Covariates(columns, covariates.dates)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _WithRegressors(Wrapper):
    _indicators: tuple[Indicators, ...]
    _columns: Mapping[str, Regression]

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        given = _encoded(future, self._indicators)
        columns = {name: each.forecast(horizon, given) for name, each in self._columns.items()}
        asked = tuple(sorted({*levels, _MEDIAN_LEVEL})) if 0 in levels else levels
        own = self._inner.predict(horizon, asked, Covariates(columns, future.dates))
        unseen = (note for each in self._indicators for note in each.notes(future))
        return replace(
            own,
            lower={level: path for level, path in own.lower.items() if level in levels},
            upper={level: path for level, path in own.upper.items() if level in levels},
            notes=(*own.notes, *unseen),
        )

    def advance(self, y: Array, new: Covariates) -> Self:
        given, columns, moved = _encoded(new, self._indicators), {}, {}
        for name, each in self._columns.items():
            columns[name], moved[name] = each.take_in(len(y), given)
        inner = self._inner.take_in(y, Covariates(columns, new.dates))
        return replace(self, _inner=inner, _columns=moved)
