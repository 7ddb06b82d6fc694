"""`Tuned`: a search over a model's settings, inside each training window."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.checks import require_choice
from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.errors import InputError, describe_error, survive
from tsbench.models.adapters.calling import name_of
from tsbench.models.adapters.libraries import as_model
from tsbench.models.base import Model, Tags, walk
from tsbench.models.compose.pooled import StandsForPooled, composite_tags
from tsbench.models.compose.recent import recent_values
from tsbench.models.panel_model import (
    InnerOrigins,
    Member,
    PanelModel,
    PanelNeeds,
    sees_many_series,
)
from tsbench.protocol.fitted import checked
from tsbench.protocol.intervals import Levels, levels_for, uncrossed
from tsbench.protocol.panel import PanelFacts, PanelForecast, PanelWindow

_INNER_ORIGINS = InnerOrigins(fewest=3, most=8)
_MOST_CANDIDATES = 200
_MOST_RECORDED = 20  # of the best candidates, in each fit's decisions
_UNTRIED = "the history is too short to compare settings on, so the first are used"


class Judging(NamedTuple):
    """What an experiment ranks by. These defaults serve outside one."""

    metric: Any = "rmse"
    levels: tuple[float, ...] = (80, 95)
    quantiles: tuple[float, ...] = ()


@dataclass(frozen=True, repr=False)
class Tuned(StandsForPooled):
    """The settings of any model that did best at earlier origins inside the training window.

    `make(**settings)` is called for each combination in `grid`, which maps each argument to its
    values. The candidates are scored at 3 origins, or up to 8 if there are few series, by `metric`:
    a name or a loss, by default the experiment's. One winner serves all series, unless
    `per_series`. The decisions with the subjects "tuning" and "choice" have the scores and the
    winner.

    >>> from tsbench.models import SES
    >>> tuned = Tuned(SES, {"alpha": [0.1, 0.9]})
    >>> tuned.fit([1.0] * 20 + [2.0, 4.0, 7.0, 9.0]).forecast(1).yhat.round(1)
    array([8.8])
    """

    make: Callable[..., Any]
    grid: Mapping[str, Iterable[Any]]
    _: KW_ONLY
    metric: Any = None
    per_series: bool = False
    _search: _Search = field(init=False, compare=False)

    def __post_init__(self) -> None:
        grid = _checked_grid(self.grid)
        if not callable(self.make):
            raise InputError(
                f"make is a class or a function that returns a model, not {self.make!r}"
            )
        if not (self.metric is None or callable(self.metric)):
            from tsbench.evaluation.losses.metrics import RANKING_METRICS

            require_choice("metric", self.metric, RANKING_METRICS)
        object.__setattr__(self, "grid", grid)
        labels, candidates = [], []
        for values in itertools.product(*grid.values()):
            settings = dict(zip(grid, values, strict=True))
            labels.append(", ".join(f"{name}={value!r}" for name, value in settings.items()))
            try:
                candidates.append(as_model(self.make(**settings)))
            except Exception as error:
                raise InputError(
                    f"with {labels[-1]}, make fails: {describe_error(error)}"
                ) from error
        judging = Judging(self.metric or Judging().metric)
        search = _Search(
            repr(self), tuple(labels), tuple(candidates), judging, bool(self.per_series)
        )
        object.__setattr__(self, "_search", search)

    def __repr__(self) -> str:
        metric = name_of(self.metric) if callable(self.metric) else repr(self.metric)
        options = [] if self.metric is None else [f"metric={metric}"]
        options += ["per_series=True"] if self.per_series else []
        return f"Tuned({', '.join([name_of(self.make), repr(self.grid), *options])})"

    def _resolve(self) -> Model:
        return self._search


def _checked_grid(grid: Any) -> dict[str, list[Any]]:
    usage = 'grid maps each argument to a list of its values, as in {"alpha": [0.1, 0.5]}'
    if not (isinstance(grid, Mapping) and grid and all(isinstance(name, str) for name in grid)):
        raise InputError(f"{usage}, not {grid!r}")
    for name, values in grid.items():
        if (
            isinstance(values, str | set | Mapping)
            or not hasattr(values, "__len__")
            or not len(values)
        ):
            raise InputError(f"{usage}; {name!r} has {values!r}")
    count = math.prod(map(len, grid.values()))
    if count > _MOST_CANDIDATES:
        raise InputError(
            f"the grid has {count:,} combinations, which take at least "
            f"{count * _INNER_ORIGINS.fewest:,} fits of each series, and the limit is "
            f"{_MOST_CANDIDATES} combinations; give fewer values"
        )
    return {
        name: it.tolist() if isinstance(it, np.ndarray) else list(it) for name, it in grid.items()
    }


def judged_by(model: Model, judging: Judging) -> Model:
    """Return the model, in which each `Tuned` knows what the experiment ranks by."""
    searches = [part for part in walk(model) if isinstance(part, Tuned)]
    if not searches:
        return model
    memo: dict[int, Any] = {}  # the objects that take others' places in the copy
    for tuned in reversed(searches):  # the innermost first
        own = judging if tuned.metric is None else judging._replace(metric=tuned.metric)
        search = copy.deepcopy(tuned._search, memo)
        memo[id(tuned._search)] = replace(search, judging=own)
    return copy.deepcopy(model, memo)


class _Losses(NamedTuple):
    """Each series' part in each candidate's score. The arrays are candidates by series."""

    ids: NDArray[np.object_]
    numerators: Array
    denominators: Array


@dataclass(frozen=True, repr=False)
class _Search(PanelModel):
    title: str
    labels: tuple[str, ...]
    candidates: tuple[Model, ...]
    judging: Judging
    per_series: bool

    def __repr__(self) -> str:
        return self.title

    @property
    def tags(self) -> Tags:
        return composite_tags(*self.candidates)

    @property
    def needs(self) -> PanelNeeds:
        return PanelNeeds(
            members=tuple(map(Member, self.candidates)),
            inner_origins=_INNER_ORIGINS,
            fits_its_choice=not any(map(sees_many_series, self.candidates)),
        )

    def member_levels(self, levels: Levels) -> Levels:
        return levels_for((*levels, *self.judging.levels), self._quantiles)

    def with_members(self, models: Sequence[Model]) -> Model:
        return replace(self, candidates=tuple(models))

    @property
    def _quantiles(self) -> tuple[float, ...]:
        from tsbench.evaluation.losses.metrics import DECILES

        return self.judging.quantiles or (DECILES if self.judging.metric in ("wql", "sql") else ())

    @np.errstate(all="ignore")
    def summarise(self, window: PanelWindow, levels: Levels) -> _Losses:
        from tsbench.evaluation.losses.inner_origins import Criterion

        criterion = Criterion(self.judging.metric, self.judging.levels, self._quantiles)
        scales = [recent_values(window, each.lengths).scale for each in window.inner_origins]
        both = [criterion.fractions(window, scales, it) for it in range(len(self.candidates))]
        losses, sizes = np.stack(both, axis=1)
        # A candidate with no loss on a series where others have one is charged twice their worst.
        worst = np.fmax.reduce(losses)
        losses = np.where(np.isnan(losses), worst + np.abs(worst) + np.finfo(float).tiny, losses)
        return _Losses(window.ids, losses, np.broadcast_to(np.fmax.reduce(sizes), sizes.shape))

    @np.errstate(all="ignore")
    def train(self, summaries: Sequence[_Losses], facts: PanelFacts, levels: Levels) -> Array:
        """Return each candidate's score over all the series."""
        ids, numerators, denominators = map(np.hstack, zip(*summaries, strict=True))
        order = np.argsort(ids, kind="stable")
        order = order[np.isfinite(numerators + denominators).all(axis=0)[order]]
        return self._scores(
            numerators[:, order].sum(axis=1), denominators[:, order].sum(axis=1), facts
        )

    def _scores(self, numerators: Array, denominators: Array, facts: PanelFacts) -> Array:
        """Of many series, the scaled RMSE is a mean of squares until the end."""
        is_squared = self.judging.metric == "rmse" and facts.n_series > 1
        return np.asarray((numerators / denominators) ** (0.5 if is_squared else 1))

    @np.errstate(all="ignore")
    def predict(self, trained: Array, window: PanelWindow, levels: Levels) -> PanelForecast:
        answer = PanelForecast(yhat=window.by_step())
        own = self.summarise(window, levels) if self.per_series else None
        shared = self._choice(trained)
        for row in np.flatnonzero(window.horizons).tolist():
            winner, decisions = shared
            if own is not None and np.isfinite(own.numerators[:, row]).all():
                scores = self._scores(
                    own.numerators[:, row], own.denominators[:, row], window.facts
                )
                winner, decisions = self._choice(scores)
            self._forecast(answer, window, row, winner, levels)
            answer.series_decisions[row] = (*decisions, *answer.series_decisions.get(row, ()))
            if not decisions:
                answer.series_notes[row] = (*answer.series_notes.get(row, ()), _UNTRIED)
        return answer

    def _choice(self, scores: Array) -> tuple[int, tuple[Decision, ...]]:
        if np.isnan(scores).all():
            return 0, ()
        order = np.argsort(scores, kind="stable")[:_MOST_RECORDED].tolist()
        best = self.labels[order[0]]
        decisions = [Decision("choice", best, f"{best} did best of {len(scores)} settings", 1.0)]
        for label, score in ((self.labels[i], float(scores[i])) for i in order):
            text = f"{label} scored {score:.4g} at earlier origins"
            decisions.append(Decision("tuning", label, text, score))
        return order[0], tuple(decisions)

    def _forecast(
        self, answer: PanelForecast, window: PanelWindow, row: int, winner: int, levels: Levels
    ) -> None:
        """Take the winner's forecast of one series, and fit it here if it has made none."""
        member, horizon = window.members[winner], int(window.horizons[row])
        if row in member.failures or not np.isnan(member.yhat[row]).all():
            answer.put_series(np.array([row]), member, np.array([row]))
            return
        try:
            fitted = self.candidates[winner].fit_window(window.series(row))
            answer.put(
                row, uncrossed(checked(fitted.predict(horizon, levels, window.future_of(row))))
            )
        except Exception as error:
            answer.failures[row] = survive(error)
            return
        answer.series_specs[row], answer.series_decisions[row] = fitted.spec, fitted.decisions
        answer.series_notes[row] = (*fitted.notes, *answer.series_notes.get(row, ()))
