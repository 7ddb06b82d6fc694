"""Several fitted models that forecast as one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tsbench.analysis.arrays import Array
from tsbench.analysis.decision import Decision
from tsbench.errors import FitError
from tsbench.models.base import Model
from tsbench.models.fitted import Fitted, checked
from tsbench.models.intervals import Levels
from tsbench.models.window import Columns, Window
from tsbench.transforms.forecast import Forecast


def describe_error(error: BaseException) -> str:
    """Our own errors speak for themselves; another's type is part of its message."""
    is_ours = type(error).__module__ == FitError.__module__
    text = str(error) if is_ours else f"{type(error).__name__}: {error}".removesuffix(": ")
    return text[:2000].encode(errors="replace").decode()


def left_out(member: str, error: Exception) -> str:
    return f"the member {member} failed and is left out: {describe_error(error)}"


def fit_combination(models: Iterable[Model], combine: str, window: Window) -> Combination:
    members, decisions, failures = [], [], []
    for model in models:
        try:
            members.append(model._estimate(window))
        except Exception as error:
            failures.append(left_out(repr(model), error))
            decisions.append(Decision("member", "fit", failures[-1]))
        else:
            decisions += members[-1].decisions
            decisions.append(Decision("member", "fit", f"the member is {members[-1].spec}"))
    if not members:
        raise FitError("; ".join(failures))
    notes = [*failures, *(note for member in members for note in member.notes)]
    return Combination(
        spec=f"{combine} of {len(members)}",
        decisions=tuple(decisions),
        notes=tuple(dict.fromkeys(notes)),
        _members=tuple(members),
        _weights=None if combine == "median" else (1.0,) * len(members),
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Combination(Fitted):
    """Point forecasts and bounds are combined alike, by median or by weighted mean."""

    _members: tuple[Fitted, ...]
    _weights: tuple[float, ...] | None  # None for the median
    _never_negative: bool = False  # until a negative value is taken in

    def _forecast(self, horizon: int, levels: Levels, future: Columns) -> Forecast:
        forecasts, notes = {}, []
        for i, member in enumerate(self._members):
            try:
                forecasts[i] = checked(member._forecast(horizon, levels, future))
            except Exception as error:
                notes.append(left_out(member.spec, error))
        if not forecasts:
            raise FitError("; ".join(notes))

        def combine(pick: Callable[[Forecast], Array | None]) -> Array | None:
            paths = {i: path for i, each in forecasts.items() if (path := pick(each)) is not None}
            return self._average(list(paths), list(paths.values())) if paths else None

        yhat = self._average(list(forecasts), [each.yhat for each in forecasts.values()])
        floor = 0.0 if self._never_negative else -np.inf
        lower, upper = {}, {}
        for level in levels:
            # Widths, not bounds, so that a member without intervals still moves them.
            below = combine(lambda f, at=level: f.yhat - f.lower[at] if at in f.lower else None)  # type: ignore[misc]
            above = combine(lambda f, at=level: f.upper[at] - f.yhat if at in f.upper else None)  # type: ignore[misc]
            if below is not None and above is not None:
                lower[level], upper[level] = (
                    np.maximum(yhat - below, floor),
                    np.maximum(yhat + above, floor),
                )
        has_sigma = all(each.sigma is not None for each in forecasts.values())
        notes += [note for each in forecasts.values() for note in each.notes]
        sigma = combine(lambda each: each.sigma) if has_sigma else None
        return Forecast(np.maximum(yhat, floor), lower, upper, sigma, tuple(dict.fromkeys(notes)))

    def _average(self, members: Sequence[int], paths: Sequence[Array]) -> Array:
        if self._weights is None:
            return np.median(paths, axis=0)
        weights = np.array([self._weights[i] for i in members])
        return (np.array(paths) * weights[:, None]).sum(axis=0) / weights.sum()

    def _takes_gaps(self) -> bool:
        return True

    def _update(self, y: Array, columns: Columns) -> Self:
        members = tuple(_updated(each, y, columns) for each in self._members)
        return replace(
            self, _members=members, _never_negative=self._never_negative and not (y < 0).any()
        )


def _updated(member: Fitted, y: Array, columns: Columns) -> Fitted:
    try:
        return member._take_in(y, columns)
    except Exception as error:
        return _Broken(spec=member.spec, _message=describe_error(error))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Broken(Fitted):
    """A member that could not take in an observation."""

    _message: str

    def _forecast(self, horizon: int, levels: Levels, future: Columns) -> Forecast:
        raise FitError(self._message)

    def _update(self, y: Array, columns: Columns) -> Self:
        return self
