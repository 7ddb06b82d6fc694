"""Vector autoregression of the target and its observed columns."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from tsbench.analysis.arima_estimation import orthonormalise
from tsbench.analysis.regressors import dropped_regressor
from tsbench.checks import MAX_STEPS, require_choice, require_count
from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.errors import FitError
from tsbench.models.base import Model, Tags
from tsbench.models.regression.regressors import (
    Indicators,
    indicators_of,
    window_columns,
    with_indicators,
)
from tsbench.protocol.fitted import Fitted, coefficient_table
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, as_levels, symmetric_forecast
from tsbench.protocol.window import Covariates, Window


@dataclass(frozen=True, repr=False)
class VAR(Model):
    """A vector autoregression, with a constant, of the target and all its `observed` columns.

    `lags` is a number, or "aic" or "bic" to choose it; None means "aic".

    The fitted model's `params` and `residuals` are the target's. Its `equations` and
    `equation_std_errors` map every variable to its coefficients, and `summary()` prints them all.
    `forecast_all(horizon, levels)` maps every variable to its `Forecast`.

    >>> import numpy as np
    >>> leader = np.random.default_rng(0).normal(size=101)
    >>> fitted = VAR(1).fit(2 * leader[:-1], observed={"leader": leader[1:]})
    >>> round(fitted.params["leader.lag1"], 6)
    2.0
    """

    lags: int | str | None = None

    tags = Tags(min_points=5, continues_lines=True, regressors=None)

    def __post_init__(self) -> None:
        if isinstance(self.lags, str):
            require_choice("the criterion for lags", self.lags, ("aic", "bic"))
        elif self.lags is not None:
            require_count("lags", self.lags, 0, 400)

    def estimate(self, window: Window) -> Fitted:
        observed = [name for name in window.covariates if name not in window.known]
        columns, decisions = window_columns(observed, window)
        raw = np.array([window.y, *columns.values()])
        kept = sorted({0, *orthonormalise(raw - raw.mean(axis=1, keepdims=True), raw)[0]})
        names = [name for i, name in enumerate(columns, 1) if i in kept]
        reason = "is a combination of the other variables"
        decisions += [dropped_regressor(name, reason) for name in columns if name not in names]
        notes = tuple(decision.conclusion for decision in decisions)
        centre, scale = raw[kept].mean(axis=1), raw[kept].std(axis=1)
        data = (raw[kept].T - centre) / scale
        n, width = data.shape

        if isinstance(self.lags, str | None):
            lags, decision = _choose_lags(data, self.lags or "aic")
            decisions.append(decision)
        else:
            lags = self.lags
        if n - lags <= width * lags + 1:
            raise FitError(f"{n} points are too few for {lags} lags of {width} variables")
        coefficients, residuals = _regress(data, lags, lags)
        covariance = residuals.T @ residuals / (len(residuals) - len(coefficients))
        variables = ["target" if "y" in names else "y", *names]
        terms = ["intercept", *(f"{name}.lag{k + 1}" for k in range(lags) for name in variables)]

        def by_equation(table: Array) -> dict[str, dict[str, float]]:
            columns = zip(variables, table.T.tolist(), strict=True)
            return {name: dict(zip(terms, column, strict=True)) for name, column in columns}

        to_units = np.diag(np.append(1.0, np.tile(1 / scale, lags)))  # undoes the standardising
        to_units[0, 1:] = -np.tile(centre / scale, lags)
        estimates = to_units @ coefficients * scale
        estimates[0] += centre
        equations = by_equation(estimates)
        weights = to_units @ np.linalg.pinv(_design(data, lags, lags), 1e-10)
        variances = np.outer((weights**2).sum(axis=1), covariance.diagonal())
        return _FittedVAR(
            spec=f"VAR({lags}) of {width} variable{'s' if width > 1 else ''}",
            params=equations[variables[0]],
            equations=equations,
            equation_std_errors=by_equation(np.sqrt(variances) * scale),
            residuals=residuals[:, 0] * scale[0],
            decisions=tuple(decisions),
            notes=notes,
            arma_terms=lags,
            _names=names,
            _indicators=indicators_of(tuple(observed), window),
            _centre=centre,
            _scale=scale,
            _coefficients=coefficients,
            _covariance=covariance,
            _recent=data[::-1][:lags].ravel(),
        )


def _design(data: Array, lags: int, start: int) -> Array:
    n = len(data)
    return np.hstack(
        [np.ones((n - start, 1)), *(data[start - k : n - k] for k in range(1, lags + 1))]
    )


def _regress(data: Array, lags: int, start: int) -> tuple[Array, Array]:
    design = _design(data, lags, start)
    coefficients = np.asarray(np.linalg.lstsq(design, data[start:], 1e-10)[0], np.float64)
    return coefficients, data[start:] - design @ coefficients


def _choose_lags(data: Array, criterion: str) -> tuple[int, Decision]:
    """On one sample for all, up to Schwert's limit, with two points for each coefficient."""
    n, width = data.shape
    most = min(round(12 * (n / 100) ** 0.25), (n - 2) // (2 * width + 1))
    used = n - most
    penalty = (2 if criterion == "aic" else math.log(used)) * width**2 / used
    values = []
    for lags in range(most + 1):
        residuals = _regress(data, lags, most)[1]
        covariance = residuals.T @ residuals / used + 1e-14 * np.eye(width)  # exact fits tie
        values.append(float(np.linalg.slogdet(covariance)[1]) + penalty * lags)
    best = int(np.argmin(values))
    reason = f"{best} lags have the least {criterion.upper()}; the window allows up to {most}"
    return best, Decision("lags", criterion, reason, values[best])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _FittedVAR(Fitted):
    equations: Mapping[str, Mapping[str, float]]
    equation_std_errors: Mapping[str, Mapping[str, float]]
    _names: list[str]
    _indicators: tuple[Indicators, ...]
    _centre: Array
    _scale: Array
    _coefficients: Array  # the constant's row, then a row per lag and variable
    _covariance: Array
    _recent: Array  # standardised, the latest observation first

    @property
    def std_errors(self) -> Mapping[str, float]:
        return next(iter(self.equation_std_errors.values()))

    def _details(self) -> list[str]:
        lines = []
        for name in self._names:
            table = coefficient_table(self.equations[name], self.equation_std_errors[name])
            lines += [f"The equation of {name}", *table, ""]
        return lines[:-1]

    def _advance(self, rows: Array) -> tuple[Array, Array]:
        """The rows with each NaN replaced by its forecast, and the lags after them."""
        recent, rows = self._recent, rows.copy()
        for row in rows:
            np.copyto(
                row, self._coefficients[0] + recent @ self._coefficients[1:], where=np.isnan(row)
            )
            recent = np.concatenate([row, recent])[: len(recent)]
        return rows, recent

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        return self._forecasts(horizon, levels)[0]

    def forecast_all(self, horizon: int, levels: Iterable[float] = (80, 95)) -> dict[str, Forecast]:
        """Forecast every variable, by the names in `equations`."""
        require_count("horizon", horizon, 1, MAX_STEPS)
        return dict(zip(self.equations, self._forecasts(horizon, as_levels(levels)), strict=True))

    def _forecasts(self, horizon: int, levels: Levels) -> list[Forecast]:
        width = len(self._scale)
        path = self._advance(np.full((horizon, width), np.nan))[0]
        response, recent = np.eye(width), np.zeros((width, len(self._recent)))
        variances = np.zeros((horizon, width))
        for step in range(horizon):  # row i of `response` follows a shock to variable i
            variances[step] = (response * (self._covariance @ response)).sum(axis=0)
            recent = np.hstack([response, recent])[:, : len(self._recent)]
            response = recent @ self._coefficients[1:]
        sigmas = np.sqrt(np.maximum(variances, 0).cumsum(axis=0)) * self._scale
        means = path * self._scale + self._centre
        return [
            symmetric_forecast(mean, sigma, levels)
            for mean, sigma in zip(means.T, sigmas.T, strict=True)
        ]

    handles_gaps: ClassVar[bool] = True

    def advance(self, y: Array, new: Covariates) -> Self:
        columns = with_indicators(new, self._indicators)
        others = (columns.get(name, np.full(len(y), np.nan)) for name in self._names)
        rows = (np.column_stack([y, *others]) - self._centre) / self._scale
        return replace(self, _recent=self._advance(rows)[1])
