"""A user's function or class that forecasts many series at once."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tsbench.errors import FitError, InputError
from tsbench.models.adapters.adapted import LOCAL_ADAPTERS
from tsbench.models.adapters.answers import read_answer
from tsbench.models.adapters.calling import (
    accepts,
    call,
    libraries_of,
    name_of,
    numeric_params,
    seeded,
)
from tsbench.models.adapters.chronos import ChronosAdapter
from tsbench.models.adapters.inputs import Labels, future_frame, history_frame, labels_seen
from tsbench.models.adapters.mlforecast import MLForecastAdapter
from tsbench.models.base import Model, Tags
from tsbench.models.panel_model import PanelModel, PanelNeeds
from tsbench.protocol.answers import requested
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelFacts, PanelForecast, PanelWindow

GLOBAL_ADAPTERS = {"chronos": ChronosAdapter, "mlforecast": MLForecastAdapter}
_TAGS = Tags(
    min_points=1,
    handles_gaps=True,
    handles_constants=True,
    regressors=None,
    uses_dates=True,
    libraries=("pandas",),
)


class _Trained(NamedTuple):
    model: Any
    labels: Labels


@dataclass(frozen=True, repr=False)
class Global(PanelModel):
    """A model that sees all the series up to a cutoff at once, as long pandas frames.

    `model` is a function `f(history, future)`, or an object with `forecast(history, future)` and
    perhaps `fit(history)`. `history` has `unique_id`, `ds`, `y`, the regressors and the static
    columns; `future` has the rows to forecast, with the known and static columns. The answer has
    `unique_id`, `ds` and `yhat`, in any order, and may add bounds such as `lo_80` and `hi_80`, or
    quantiles such as `q_10`. Each function may ask for `period`, `horizon`, `levels`, `quantiles`
    and `seed`, and for the names of the `known` and `static` columns. `model` may also be an
    `MLForecast`, or a Chronos pipeline, which with `cross_learning` forecasts each series in view
    of the others. `by` names static columns, and makes one fit for each of their groups.

    >>> def mean(history, future):
    ...     return future.assign(yhat=future.unique_id.map(history.groupby("unique_id").y.mean()))
    >>> Global(mean).fit([1.0, 2.0, 6.0]).forecast(2).yhat
    array([3., 3.])
    """

    model: Any
    _: KW_ONLY
    by: str | Sequence[str] | None = None
    cross_learning: bool | None = None

    is_external: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", _as_global(self.model, self.cross_learning))
        names = (self.by,) if isinstance(self.by, str) else self.by or ()
        if not (isinstance(names, Sequence) and all(isinstance(name, str) for name in names)):
            raise InputError(f"by must name a static column, or a list of them, not {self.by!r}")
        object.__setattr__(self, "by", tuple(dict.fromkeys(names)) or None)

    def __repr__(self) -> str:
        by = self.needs.by
        groups = f", by={by[0] if len(by) == 1 else list(by)!r}" if by else ""
        sharing = "" if self.cross_learning is None else f", cross_learning={self.cross_learning}"
        return f"Global({name_of(self.model)}{groups}{sharing})"

    @property
    def tags(self) -> Tags:
        return _TAGS

    @property
    def needs(self) -> PanelNeeds:
        is_pretrained = bool(getattr(self.model, "is_pretrained", False))
        return PanelNeeds(by=tuple(self.by or ()), piecewise=False, is_pretrained=is_pretrained)

    def summarise(self, window: PanelWindow, levels: Levels) -> PanelWindow | None:
        return window if hasattr(self.model, "fit") else None

    def train(self, summaries: Sequence[Any], facts: PanelFacts, levels: Levels) -> _Trained | None:
        (window,) = summaries
        if window is None:
            return None
        model = copy.deepcopy(self.model)  # whatever `fit` remembers must not reach another fold
        labels = labels_seen(window, {})
        with seeded(facts.seed):
            result = call(model.fit, history_frame(window, labels), **_offers(window, levels))
        fitted = result if hasattr(result, "forecast") else model
        if not hasattr(fitted, "forecast"):
            raise FitError(f"what {self!r}.fit returns needs a method forecast(history, future)")
        return _Trained(fitted, labels)

    def predict(
        self, trained: _Trained | None, window: PanelWindow, levels: Levels
    ) -> PanelForecast:
        # Without `fit` there is nothing to keep apart, and weights may be too large to copy.
        model = self.model if trained is None else copy.deepcopy(trained.model)
        labels = labels_seen(window, {} if trained is None else trained.labels)
        frames = history_frame(window, labels), future_frame(window, labels)
        with seeded(window.facts.seed):
            answer = call(getattr(model, "forecast", model), *frames, **_offers(window, levels))
        forecast = read_answer(answer, window, levels)
        notes, causes = getattr(model, "notes", ()), getattr(model, "failures", None)
        if isinstance(causes, Mapping):  # the model's own reasons for leaving series out
            for row, cause in forecast.failures.items():
                forecast.failures[row] = str(causes.get(window.ids[row], cause))
        return replace(
            forecast,
            spec=str(getattr(model, "spec", None) or self),
            params=numeric_params(model),
            notes=(*forecast.notes, *map(str, (notes,) if isinstance(notes, str) else notes)),
        )


def _offers(window: PanelWindow, levels: Levels) -> dict[str, Any]:
    periods, counts = np.unique(window.periods, return_counts=True)
    return {
        "period": int(periods[counts.argmax()]),
        "horizon": window.facts.horizon,
        "seed": window.facts.seed,
        "known": tuple(name for name in window.covariates if name in window.facts.known),
        "static": tuple(window.static),
        **requested(levels),
    }


def _as_global(model: Any, cross_learning: bool | None) -> Any:
    """Return a library's object in its adapter, and a user's own once it has been checked."""
    libraries = libraries_of(model)
    if cross_learning is not None:
        if "chronos" not in libraries:
            raise InputError(f"cross_learning is for a Chronos pipeline, not {name_of(model)}")
        return ChronosAdapter(model, bool(cross_learning))
    for library in libraries & GLOBAL_ADAPTERS.keys():
        return GLOBAL_ADAPTERS[library](model)
    if isinstance(model, type):
        raise InputError(f"{model.__name__} is a class; call it, as in Global({model.__name__}())")
    if isinstance(model, Model) or libraries & LOCAL_ADAPTERS.keys():
        raise InputError(f"{type(model).__name__} is a model already; list it without Global")
    usage = (
        "Global takes a function f(history, future), or an object with forecast(history, future)"
    )
    forecast = getattr(model, "forecast", model)
    if not (callable(forecast) or hasattr(model, "fit")):
        raise InputError(f"{usage}, not {model!r}")
    if callable(forecast) and not accepts(forecast, 2):
        raise InputError(f"{usage}; {name_of(model)} cannot take those two arguments")
    return model
