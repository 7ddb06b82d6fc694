"""Other libraries' models of one series, with or without regressors."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from tsbench.errors import InputError
from tsbench.models.adapters.adapter import Adapter
from tsbench.models.adapters.calling import libraries_of
from tsbench.models.adapters.exogenous import fit_with_regressors
from tsbench.models.adapters.prophet import ProphetAdapter
from tsbench.models.adapters.sktime import SktimeAdapter
from tsbench.models.adapters.statsforecast import StatsforecastAdapter
from tsbench.models.adapters.statsmodels import StatsmodelsAdapter
from tsbench.models.adapters.user import UserModel
from tsbench.models.base import Tags
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.window import Window

LOCAL_ADAPTERS: dict[str, Callable[[Any], Adapter]] = {
    "sktime": SktimeAdapter,
    "statsforecast": StatsforecastAdapter,
    "prophet": ProphetAdapter,
}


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
