"""What the user declares, checked before any work starts."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from tsbench.checks import MAX_STEPS, require_choice, require_count, require_number
from tsbench.data.dataset import Dataset
from tsbench.data.hierarchy.building import with_sums
from tsbench.data.panel import Panel
from tsbench.data.reading import read
from tsbench.errors import InputError
from tsbench.evaluation.losses.metrics import DECILES, RANKING_METRICS
from tsbench.evaluation.losses.user_losses import Loss, as_losses, is_taken
from tsbench.limits import (
    MOST_HIERARCHY_LEVELS,
    MOST_LEVELS,
    MOST_QUANTILES,
    MOST_REGRESSORS,
    require_at_most,
)
from tsbench.models import Model, Naive2
from tsbench.models.adapters.libraries import as_model
from tsbench.models.base import walk
from tsbench.models.panel_model import PanelModel, PanelNeeds
from tsbench.protocol.hierarchy import Level, as_hierarchy
from tsbench.protocol.intervals import Levels, as_levels, as_quantiles
from tsbench.protocol.scheme import Scheme
from tsbench.schemes import Holdout, OfficialSplit


@dataclass(frozen=True, init=False, eq=False)
class Experiment:
    """Data, the models to compare, and the schemes that judge them.

    `data` is a dataset, the result of `read`, or a pandas DataFrame or Series. `models` and
    `schemes` map display names to values; the default scheme is an 80/20 `Holdout`. `period` is the
    seasonal period, by default the calendar's. `levels` are the intervals' percentages. `metric`
    ranks the models, against `baseline`, by default the first. `diagnostics` stores and tests the
    last fold's residuals. `timeout` is in seconds for one fit. `seed` seeds models that draw.

    `metric` may also be a loss `f(y, yhat)` of one fold, which may ask for `history`, `period`,
    `quantiles`, `sigma` and `static`. `metrics` maps names to more such losses, each a column of
    the leaderboard. `weights` says how much each series counts: "volume", or a static column.
    `prefer` names a model to recommend for as long as no test rules it out as the best.

    `name` is that of the results' folder and the report, by default the data's. `quantiles` are
    probabilities to forecast and store, such as 0.9. `hierarchy` lists levels, each a list of
    static columns; their sums and the total become series too. `actuals` says which release of a
    revised value is scored: the "latest" or the "first". If `cumulative`, the actual, the forecast
    and the quantiles at step k are those of the total of steps 1 to k.

    >>> from tsbench import datasets
    >>> from tsbench.models import AutoETS, SeasonalNaive
    >>> experiment = Experiment(datasets.airline(), {"naive": SeasonalNaive(), "ETS": AutoETS()})
    >>> experiment.baseline, list(experiment.schemes)
    ('naive', ['80/20'])
    """

    data: Dataset
    models: Mapping[str, Model]
    schemes: Mapping[str, Scheme]
    name: str | None
    period: int | None
    levels: Levels
    metric: str
    baseline: str
    diagnostics: bool
    timeout: float | None
    seed: int
    quantiles: tuple[float, ...]
    hierarchy: tuple[Level, ...] | None
    metrics: Mapping[str, Loss]
    weights: str | None
    prefer: str | None
    actuals: str
    cumulative: bool

    def __init__(
        self,
        data: Any,
        models: Mapping[str, Any],
        schemes: Mapping[str, Scheme] | None = None,
        *,
        name: str | None = None,
        period: int | None = None,
        levels: Iterable[float] = (80, 95),
        metric: str | Loss = "rmse",
        baseline: str | None = None,
        diagnostics: bool = True,
        timeout: float | None = None,
        seed: int = 0,
        quantiles: Iterable[float] = (),
        hierarchy: Iterable[Iterable[str]] | None = None,
        metrics: Mapping[str, Loss] | None = None,
        weights: str | None = None,
        prefer: str | None = None,
        actuals: str = "latest",
        cumulative: bool = False,
    ) -> None:
        schemes = {"80/20": Holdout()} if schemes is None else schemes
        _require_names("models", models, '{"naive": Naive()}')
        _require_names("schemes", schemes, '{"80/20": Holdout()}')
        baseline = next(iter(models)) if baseline is None else baseline
        require_choice("baseline", baseline, tuple(models))
        levels = as_levels(levels)
        metric, losses = _named_metric(
            metric, as_losses({} if metrics is None else metrics, levels), levels
        )
        if prefer is not None:
            require_choice("prefer", prefer, tuple(models))
        require_choice("actuals", actuals, ("latest", "first"))
        require_count("seed", seed, 0)
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise InputError(f"name must be some text, not {name!r}")
        if period is not None:
            require_count("period", period, 1, MAX_STEPS)
        if timeout is not None:
            require_number("timeout", timeout, 0.001, 1e6)
        vars(self).update(
            models=MappingProxyType({key: _named_model(key, each) for key, each in models.items()}),
            schemes=MappingProxyType(dict(schemes)),
            data=data if isinstance(data, Dataset) else read(data),
            name=name,
            period=None if period is None else int(period),
            levels=levels,
            metric=metric,
            baseline=baseline,
            diagnostics=bool(diagnostics),
            timeout=None if timeout is None else float(timeout),
            seed=int(seed),
            quantiles=as_quantiles(quantiles) or (DECILES if metric in ("wql", "sql") else ()),
            metrics=MappingProxyType(losses),
            weights=weights,
            prefer=prefer,
            actuals=actuals,
            cumulative=bool(cumulative),
            hierarchy=None if hierarchy is None else as_hierarchy(hierarchy),
        )
        self._check_metric()
        self._check_weights()
        self._check_limits()
        self._check_regressors()
        self._check_panel_models()
        if self.hierarchy is not None:
            must_nest = any(needs.hierarchy == "nested" for _, needs in self._panel_needs())
            summed = with_sums(self.data, self.hierarchy, self.weights, self.period, must_nest)
            vars(self)["data"] = summed
        for key, scheme in self.schemes.items():
            self._check_scheme(key, scheme)

    def _check_metric(self) -> None:
        if self.metric == "owa" and not any(isinstance(m, Naive2) for m in self.models.values()):
            raise InputError('metric="owa" is relative to Naive2; add Naive2() to the models')
        if self.metric in ("msis", "pinball") and not self.levels:
            raise InputError(f"metric={self.metric!r} judges intervals; give levels, such as (95,)")

    def _check_weights(self) -> None:
        name, static = self.weights, self.data.static
        if name is None or (name == "volume" and name not in static):
            return
        if not isinstance(name, str) or name not in static:
            raise InputError(
                f'weights must be "volume" or a static column, of which the data has '
                f"{list(static) or 'none'}, not {name!r}; name one in read(..., static=[...])"
            )
        if panel := self.data.in_memory:  # partitions are checked as they are read
            require_some_weight(total_weight(panel, name), name)

    def _check_limits(self) -> None:
        require_at_most("levels", self.levels, MOST_LEVELS)
        require_at_most("quantiles", self.quantiles, MOST_QUANTILES)
        require_at_most("levels in the hierarchy", self.hierarchy or (), MOST_HIERARCHY_LEVELS)
        require_at_most("regressors", [*self.data.known, *self.data.observed], MOST_REGRESSORS)

    def _check_regressors(self) -> None:
        available = {*self.data.known, *self.data.observed}
        for name, model in self.models.items():
            for column in (column for part in walk(model) for column in part.tags.regressors or ()):
                if column not in available:
                    raise InputError(
                        f"the model {name!r} needs the regressor {column!r}, and the data has "
                        f"{sorted(available) or 'none'}; name it in read(..., known=[...]) or "
                        "read(..., observed=[...])"
                    )

    def _panel_needs(self) -> Iterator[tuple[str, PanelNeeds]]:
        """Yield the needs of each global or combining model, under its outermost model's name."""
        for name, model in self.models.items():
            yield from ((name, part.needs) for part in walk(model) if isinstance(part, PanelModel))

    def _check_panel_models(self) -> None:
        for name, needs in self._panel_needs():
            for column in needs.by:
                if column not in self.data.static:
                    raise InputError(
                        f"the model {name!r} is fitted by {column!r}, which is not a static column "
                        f"of the data; name it in read(..., static=[{column!r}])"
                    )
            if needs.hierarchy and self.hierarchy is None:
                raise InputError(
                    f"the model {name!r} reconciles a hierarchy; give the experiment one, as "
                    'in hierarchy=[["store"]], or hierarchy=[] for the total alone'
                )

    def _check_scheme(self, name: str, scheme: Any) -> None:
        if not isinstance(scheme, Scheme):
            raise InputError(
                f"the scheme {name!r} must be a Scheme, such as Holdout(), RollingWindow() or "
                f"MovingWindow(size), not {scheme!r}"
            )
        if isinstance(scheme, OfficialSplit) and getattr(self.data, "test_sizes", None) is None:
            raise InputError(
                f"the scheme {name!r} needs a competition's data, which has an official test part; "
                "use Holdout(test=...) for other data"
            )
        initial, panel = getattr(scheme, "initial", None), self.data.in_memory
        if panel and isinstance(initial, str):
            panel.calendar.locate(initial)


def total_weight(panel: Panel, column: str | None) -> float:
    """Check one piece's weights, and return their sum. Without such a column, each weighs 1."""
    if column not in panel.static:
        return float(len(panel))
    values = panel.static[column]
    if values.dtype == object or not (values >= 0).all():
        raise _bad_weights(column)
    return float(values.sum())


def require_some_weight(total: float, column: str | None) -> None:
    """Check the sum of all the pieces' weights."""
    if not 0 < total < math.inf:
        raise _bad_weights(column)


def _bad_weights(column: str | None) -> InputError:
    return InputError(
        f"the weights in the column {column!r} must be numbers of 0 or more, with none missing and "
        "not all 0"
    )


def require_experiment(function: str, value: Any) -> None:
    """Check the first argument of a public function."""
    if not isinstance(value, Experiment):
        raise InputError(f"{function} takes an Experiment, not {value!r}")


def changed(experiment: Experiment, **fields: Any) -> Experiment:
    """Return a copy with other values in some fields, which are not checked."""
    other = copy.copy(experiment)
    vars(other).update(fields)
    return other


def _named_metric(
    metric: Any, losses: dict[str, Loss], levels: Levels
) -> tuple[str, dict[str, Loss]]:
    """Return the ranking metric's name, and the losses with the metric if it is a function."""
    if not callable(metric):
        require_choice("metric", metric, (*RANKING_METRICS, *losses))
        return metric, losses
    for name, function in losses.items():
        if function is metric:
            return name, losses
    name = getattr(metric, "__name__", "")
    name = name if name.isidentifier() else "loss"
    while name in losses or is_taken(name, levels):
        name = f"own_{name}"
    return name, as_losses({name: metric}) | losses


def _require_names(what: str, mapping: Any, example: str) -> None:
    if not isinstance(mapping, Mapping) or not mapping:
        raise InputError(f"{what} must map at least one name to a value, such as {example}")
    for key in mapping:
        if not (isinstance(key, str) and key.strip()):
            raise InputError(f"each name in {what} must be some text, not {key!r}")


def _named_model(name: str, candidate: Any) -> Model:
    try:
        return as_model(candidate)
    except InputError as error:
        raise InputError(f"the model {name!r}: {error}") from None
