"""Other libraries' models of one series, with or without regressors."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from tsbench.core.arrays import Array, fill_gaps
from tsbench.errors import InputError
from tsbench.models.adapters.adapter import Adapter
from tsbench.models.adapters.calling import libraries_of
from tsbench.models.adapters.prophet import ProphetAdapter
from tsbench.models.adapters.sktime import SktimeAdapter
from tsbench.models.adapters.statsforecast import StatsforecastAdapter
from tsbench.models.adapters.statsmodels import StatsmodelsAdapter
from tsbench.models.adapters.user import UserModel
from tsbench.models.base import Tags
from tsbench.models.regression.regressors import (
    Indicators,
    Regression,
    indicators_of,
    window_columns,
    with_indicators,
)
from tsbench.protocol.fitted import Fitted, Wrapper, shared_fields
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.window import Covariates, Window, only

LOCAL_ADAPTERS: dict[str, Callable[[Any], Adapter]] = {
    "sktime": SktimeAdapter,
    "statsforecast": StatsforecastAdapter,
    "prophet": ProphetAdapter,
}

# Libraries give intervals but no median. One this narrow locates it, whatever else is asked for.
_MEDIAN_LEVEL = 0.01


@dataclass(frozen=True, repr=False, init=False)
class Adapted(UserModel):
    """Another library's model, given the regressors that you name.

    `model` is a `Statsmodels(...)`, or a model of statsforecast, sktime or Prophet. `regressors`
    names known or observed columns. The future of an observed one is forecast by `AutoETS`, and the
    intervals leave that uncertainty out. A categorical one becomes a column of 0 and 1 for each
    label in the training window but the commonest. A column that is constant there is dropped.

    >>> from statsmodels.tsa.ar_model import AutoReg
    >>> model = Adapted(Statsmodels(AutoReg, lags=0), regressors=["price"])
    >>> fitted = model.fit([9.0, 7.0, 8.0, 5.0, 6.0], known={"price": [1, 3, 2, 5, 4]})
    >>> fitted.forecast(2, known={"price": [6, 0.5]}).yhat.round(6)
    array([4. , 9.5])
    """

    regressors: tuple[str, ...] = ()

    def __init__(self, model: Any, *, regressors: Iterable[str] = ()) -> None:
        adapter = _adapter_for(model)
        is_many = isinstance(regressors, Iterable) and not isinstance(regressors, str)
        names = tuple(regressors) if is_many else (regressors,)
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"regressors must be the names of columns, not {regressors!r}")
        if names and not adapter.takes_regressors:
            raise InputError(f"{adapter!r} ignores regressors; choose a model that takes them")
        earlier = model.regressors if isinstance(model, Adapted) else adapter.regressors
        object.__setattr__(self, "source", adapter)
        object.__setattr__(self, "regressors", tuple(dict.fromkeys((*earlier, *names))))

    def __repr__(self) -> str:
        if not self.regressors:
            return repr(self.source)
        return f"Adapted({self.source!r}, regressors={list(self.regressors)})"

    @property
    def tags(self) -> Tags:
        columns = (*self.regressors, *self.source.settings)
        return replace(super().tags, regressors=columns, handles_gaps=self.source.handles_gaps)

    def estimate(self, window: Window) -> Fitted:
        return fit_with_regressors(super().estimate, window, self.regressors, self.source.settings)


class Statsmodels(Adapted):
    """A statsmodels class as a model.

    `model` is the class, and `options` are the arguments that follow its data. The forecasters of
    statsforecast and sktime need no wrapper: list them among the models.

    >>> from statsmodels.tsa.ar_model import AutoReg
    >>> model = Statsmodels(AutoReg, lags=1, trend="n")
    >>> model.fit([16.0, 8.0, 4.0, 2.0, 1.0]).forecast(2).yhat.round(6)
    array([0.5 , 0.25])
    """

    def __init__(self, model: type, /, **options: Any) -> None:
        if not isinstance(model, type):
            raise InputError(
                "Statsmodels takes a class and its options: Statsmodels(SARIMAX, order=(1, 0, 0))"
            )
        if options.get("exog") is not None:
            raise InputError(
                "exog differs from window to window, so name its columns instead: "
                'Adapted(Statsmodels(...), regressors=["price"])'
            )
        super().__init__(StatsmodelsAdapter(model, options))


def _adapter_for(model: Any) -> Adapter:
    model = model.source if isinstance(model, Adapted) else model
    if isinstance(model, Adapter):
        return model
    for library, adapter in LOCAL_ADAPTERS.items():
        if library in libraries_of(model):
            return adapter(model)
    raise InputError(
        "Adapted takes a Statsmodels(...), or a model of statsforecast, sktime or Prophet, not "
        f"{model!r}; tsbench's models take regressors=, and your own can ask for known and observed"
    )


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
