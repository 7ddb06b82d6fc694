"""Several models, fitted on one series, that forecast as one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.errors import FitError, survive
from tsbench.models.base import Model
from tsbench.models.compose.combining import combine, combine_errors, left_out
from tsbench.protocol.fitted import Fitted, checked, residuals_in_units
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, uncrossed
from tsbench.protocol.window import Covariates, Window


def fit_combination(models: Iterable[Model], rule: str, window: Window) -> Combination:
    """Fit the `models`, leaving out those that fail. The `rule` is "median" or "mean"."""
    members: list[Fitted] = []
    decisions, failures = [], []
    for model in models:
        try:
            fitted = model.fit_window(window)
        except Exception as error:
            failures.append(left_out(repr(model), _reason(error)))
            decisions.append(Decision("member", "fit", failures[-1]))
            continue
        members.append(fitted)
        decisions += [*fitted.decisions, Decision("member", "fit", f"the member is {fitted.spec}")]
    if not members:
        raise FitError("; ".join(failures))
    notes = [*failures, *(note for member in members for note in member.notes)]
    weights = None if rule == "median" else np.ones(len(members))
    return Combination(
        spec=f"{rule} of {len(members)}",
        residuals=combined_residuals(members, weights),
        decisions=tuple(decisions),
        notes=tuple(dict.fromkeys(notes)),
        _members=tuple(members),
        _weights=weights,
    )


def combined_residuals(members: Sequence[Fitted], weights: Array | None) -> Array:
    """Return the errors of the combined one-step forecasts, in the data's units."""
    return combine_errors([residuals_in_units(member) for member in members], weights)


def _reason(error: Exception) -> str:
    """Describe a member's error. A lack of memory is raised, since it is not the member's fault."""
    if isinstance(error, MemoryError):
        raise error
    return survive(error)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Combination(Fitted):
    """Fitted members, combined by their weighted mean or their median."""

    _members: tuple[Fitted, ...]
    _weights: Array | None  # None for the median
    _never_negative: bool = False  # until a negative value is taken in

    handles_gaps: ClassVar[bool] = True

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        forecasts, notes = {}, []
        for i, member in enumerate(self._members):
            try:
                forecasts[i] = uncrossed(checked(member.predict(horizon, levels, future)))
            except Exception as error:
                notes.append(left_out(member.spec, _reason(error)))
        if not forecasts:
            raise FitError("; ".join(notes))
        weights = None if self._weights is None else self._weights[list(forecasts)]
        combined = combine(list(forecasts.values()), weights)
        if self._never_negative:
            combined = combined.map(lambda path: np.maximum(path, 0.0), combined.sigma)
        notes += [note for each in forecasts.values() for note in each.notes]
        return replace(combined, notes=tuple(dict.fromkeys(notes)))

    def advance(self, y: Array, new: Covariates) -> Self:
        members = tuple(_updated(each, y, new) for each in self._members)
        never_negative = self._never_negative and not (y < 0).any()
        return replace(self, _members=members, _never_negative=never_negative)


def _updated(member: Fitted, y: Array, new: Covariates) -> Fitted:
    try:
        return member.take_in(y, new)
    except Exception as error:
        return _Broken(spec=member.spec, _message=_reason(error))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Broken(Fitted):
    """A member that could not take in an observation."""

    _message: str

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        raise FitError(self._message)

    def advance(self, y: Array, new: Covariates) -> Self:
        return self
