"""Several fitted models that forecast as one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.errors import FitError, describe_error
from tsbench.models.base import Model
from tsbench.protocol.fitted import Fitted, checked, residuals_in_units
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.window import Covariates, Window


def left_out(member: str, error: Exception) -> str:
    return f"the member {member} failed and is left out: {describe_error(error)}"


def combined_residuals(members: Sequence[Fitted], weights: Sequence[float] | None) -> Array:
    """The errors of the combined one-step forecasts, in the data's units, where all have them."""
    return combined_errors([residuals_in_units(member) for member in members], weights)


def combined_errors(errors: Sequence[Array], weights: Sequence[float] | None) -> Array:
    """Combine errors that end at the same time, as far back as all reach."""
    count = min(map(len, errors))
    return _average([each[len(each) - count :] for each in errors], weights)


def _average(paths: Sequence[Array], weights: Sequence[float] | None) -> Array:
    if weights is None:
        return np.median(paths, axis=0)
    shares = np.array(weights)
    return (np.array(paths) * shares[:, None]).sum(axis=0) / shares.sum()


def fit_combination(models: Iterable[Model], combine: str, window: Window) -> Combination:
    members, decisions, failures = [], [], []
    for model in models:
        try:
            members.append(model.fit_window(window))
        except MemoryError:  # the machine's state must not decide who is a member
            raise
        except Exception as error:
            failures.append(left_out(repr(model), error))
            decisions.append(Decision("member", "fit", failures[-1]))
        else:
            decisions += members[-1].decisions
            decisions.append(Decision("member", "fit", f"the member is {members[-1].spec}"))
    if not members:
        raise FitError("; ".join(failures))
    notes = [*failures, *(note for member in members for note in member.notes)]
    weights = None if combine == "median" else (1.0,) * len(members)
    return Combination(
        spec=f"{combine} of {len(members)}",
        residuals=combined_residuals(members, weights),
        decisions=tuple(decisions),
        notes=tuple(dict.fromkeys(notes)),
        _members=tuple(members),
        _weights=weights,
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Combination(Fitted):
    """Point forecasts and bounds are combined alike, by median or by weighted mean."""

    _members: tuple[Fitted, ...]
    _weights: tuple[float, ...] | None  # None for the median
    _never_negative: bool = False  # until a negative value is taken in

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        forecasts, notes = {}, []
        for i, member in enumerate(self._members):
            try:
                forecasts[i] = checked(member.predict(horizon, levels, future))
            except MemoryError:
                raise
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
        return _average(paths, self._weights and [self._weights[i] for i in members])

    handles_gaps: ClassVar[bool] = True

    def advance(self, y: Array, new: Covariates) -> Self:
        members = tuple(_updated(each, y, new) for each in self._members)
        return replace(
            self, _members=members, _never_negative=self._never_negative and not (y < 0).any()
        )


def _updated(member: Fitted, y: Array, new: Covariates) -> Fitted:
    try:
        return member.take_in(y, new)
    except MemoryError:
        raise
    except Exception as error:
        return _Broken(spec=member.spec, _message=describe_error(error))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Broken(Fitted):
    """A member that could not take in an observation."""

    _message: str

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        raise FitError(self._message)

    def advance(self, y: Array, new: Covariates) -> Self:
        return self
