"""Regressors as other libraries need them: all numbers, none missing, and known in advance."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from tsbench.analysis.arrays import Array, fill_gaps
from tsbench.errors import InputError
from tsbench.models.adapters.inputs import labels_of
from tsbench.models.regression.regressors import Regression, window_columns
from tsbench.protocol.fitted import Fitted, Wrapper, shared_fields
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.window import Covariates, Window, only

_Labels = Mapping[str, Sequence[str]]


def fit_with_regressors(
    estimate: Callable[[Window], Fitted],
    window: Window,
    names: Sequence[str],
    settings: Sequence[str],
) -> Fitted:
    """Call `estimate` on a window that holds only the named regressors, prepared as for SARIMA.

    Gaps are filled, constant columns dropped and observed ones forecast. A categorical one becomes
    a column for each label but the commonest. `settings` are columns that are never dropped.
    """
    if absent := [name for name in (*names, *settings) if name not in window.covariates]:
        raise InputError(f"the regressor {absent[0]!r} is not among the known or observed columns")
    given = only(window.covariates, {*names, *settings})
    labels = {name: _rarer_labels(given, name) for name in given if name in given.categories}
    encoded = _encoded(given, labels)
    known = window.known | {
        f"{name}={each}" for name in window.known for each in labels.get(name, ())
    }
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
        _labels=labels,
        # With a slope of 1, a regression's effect is its column.
        _columns={name: Regression.after(window, [name], columns, {name: 1.0}) for name in columns},
    )


def _rarer_labels(covariates: Covariates, name: str) -> list[str]:
    counts = Counter(labels_of(covariates, name).tolist())
    return sorted(label for label, _ in counts.most_common()[1:] if label is not None)


def _encoded(covariates: Covariates, labels: _Labels) -> Covariates:
    columns = {name: values for name, values in covariates.items() if name not in labels}
    for name in sorted(labels.keys() & covariates.keys()):
        values = labels_of(covariates, name)
        columns |= {f"{name}={label}": (values == label).astype(float) for label in labels[name]}
    return Covariates(columns, covariates.dates)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _WithRegressors(Wrapper):
    _labels: _Labels
    _columns: Mapping[str, Regression]

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        given = _encoded(future, self._labels)
        columns = {name: each.forecast(horizon, given) for name, each in self._columns.items()}
        return self._inner.predict(horizon, levels, Covariates(columns, future.dates))

    def advance(self, y: Array, new: Covariates) -> Self:
        given, columns, moved = _encoded(new, self._labels), {}, {}
        for name, each in self._columns.items():
            columns[name], moved[name] = each.take_in(len(y), given)
        inner = self._inner.take_in(y, Covariates(columns, new.dates))
        return replace(self, _inner=inner, _columns=moved)
