"""ARCH, GARCH and GJR-GARCH, estimated by the arch package."""

from __future__ import annotations

import functools
import itertools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from tsbench.analysis.arrays import Array, is_flat
from tsbench.analysis.decision import Decision
from tsbench.checks import require_choice, require_count
from tsbench.errors import FitError, InputError
from tsbench.models.arima.auto_sarima import AutoSARIMA
from tsbench.models.arima.sarima import SARIMA, FittedSARIMA
from tsbench.protocol.fitted import Fitted, criteria
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.model import Model, Tags, fit_rows, require_points
from tsbench.protocol.window import Covariates, Window

_NO_VARIANCE = "GARCH needs values that vary, and the window leaves no variance to model"


@dataclass(frozen=True, repr=False)
class GARCH(Model):
    """A variance that follows `p` past squared shocks and `q` past variances; ARCH has `q=0`.

    Either order may be "aic" or "bic", to choose it (p from 1 to 3, q from 0 to 2). `dist` is
    "normal", "t" or "skewt", and `asymmetric` adds the GJR term for negative shocks. The mean is
    constant, or a `SARIMA` or `AutoSARIMA` that is estimated first.

    >>> from tsbench import datasets
    >>> fitted = GARCH().fit(datasets.sp500().y[:1000])
    >>> list(fitted.params), fitted.forecast(5).sigma.shape
    (['mu', 'omega', 'alpha1', 'beta1'], (5,))
    """

    p: int | str = 1
    q: int | str = 1
    _: KW_ONLY
    mean: SARIMA | AutoSARIMA | None = None
    dist: str = "normal"
    asymmetric: bool = False

    def __post_init__(self) -> None:
        for name, order, least in (("p", self.p, 1), ("q", self.q, 0)):
            if isinstance(order, str):
                require_choice(f"the criterion for {name}", order, ("aic", "bic"))
            else:
                require_count(name, order, least, 20)
        if {self.p, self.q} == {"aic", "bic"}:
            raise InputError("p and q must be chosen by the same criterion")
        require_choice("dist", self.dist, ("normal", "t", "skewt"))
        if not isinstance(self.mean, SARIMA | AutoSARIMA | None):
            raise InputError(f"mean must be None, a SARIMA or an AutoSARIMA, not {self.mean!r}")

    @property
    def tags(self) -> Tags:
        return Tags(
            min_points=30,
            handles_gaps=True,
            handles_constants=True,
            members=() if self.mean is None else (self.mean,),
            libraries=("arch",),
        )

    def estimate(self, window: Window) -> Fitted:
        mean = None if self.mean is None else fit_rows(self.mean, window)
        shocks = window.y if mean is None else mean.residuals
        # A gap is left out of the estimation: filling it would add a shock that never happened.
        present = shocks[~np.isnan(shocks)]
        if is_flat(np.diff(present), np.nanmax(np.abs(window.y))):
            raise FitError(_NO_VARIANCE)
        require_points(self, len(present), self.tags.min_points)
        assert isinstance(mean, FittedSARIMA | None)  # only a constant window gives another
        scale = float(present.std())  # arch can report convergence at a wrong, unscaled estimate
        # Rounded, since on a flat likelihood the last digits would steer the optimiser.
        result, decisions = self._best_fit((present / scale).round(7))

        units = {"mu": scale, "omega": scale**2}
        params, errors = (
            {
                name.replace("[", "").replace("]", ""): float(value) * units.get(name, 1.0)
                for name, value in table.items()
            }
            for table in (result.params, _std_errors(result))
        )
        residuals = np.full(len(shocks), np.nan)
        residuals[~np.isnan(shocks)] = result.std_resid
        volatility, distribution = result.model.volatility, result.model.distribution
        shape = np.asarray(result.params)[len(params) - distribution.num_params :]
        state = _Variance.after(
            params, result.resid * scale, (result.conditional_volatility * scale) ** 2
        )
        trailing_gaps = len(shocks) - 1 - np.flatnonzero(~np.isnan(shocks))[-1]
        name = f"GARCH({volatility.p},{volatility.q})" if volatility.q else f"ARCH({volatility.p})"
        spec = (
            ("GJR-" if self.asymmetric else "")
            + name
            + ("" if self.dist == "normal" else f"-{self.dist}")
        )
        inner = mean or Fitted(spec="")
        n_parameters = len(params) + len(inner.params)
        return _FittedGARCH(
            spec=f"{mean.spec} + {spec}" if mean else spec,
            params={**inner.params, **params},
            residuals=residuals,
            **criteria(
                result.loglikelihood - len(present) * math.log(scale), n_parameters, len(present)
            ),
            d=inner.d,
            seasonal_d=inner.seasonal_d,
            decisions=(*inner.decisions, *decisions),
            notes=inner.notes,
            arma_terms=inner.arma_terms,
            standardised=True,
            _mean=mean,
            _variance=state.take_in(np.full(trailing_gaps, np.nan))[0],
            _errors=errors,
            _quantile=functools.cache(lambda p: float(np.ravel(distribution.ppf(p, shape))[0])),
        )

    def _best_fit(self, scaled: Array) -> tuple[Any, list[Decision]]:
        from arch import arch_model

        mean: Any = "Constant" if self.mean is None else "Zero"
        dist: Any = self.dist
        # The recursion starts at the mean squared residual, as in the usual benchmark.
        backcast = float(scaled.var() if self.mean is None else np.mean(scaled**2))
        results: list[Any] = []
        for p, q in itertools.product(
            (1, 2, 3) if isinstance(self.p, str) else (self.p,),
            (0, 1, 2) if isinstance(self.q, str) else (self.q,),
        ):
            model = arch_model(
                scaled, mean=mean, p=p, o=int(self.asymmetric), q=q, dist=dist, rescale=False
            )
            with warnings.catch_warnings(action="ignore"):
                result = model.fit(
                    disp="off",
                    show_warning=False,
                    backcast=backcast,
                    options={"maxiter": 500},
                    tol=1e-9,
                )
                if result.convergence_flag != 0:  # a flat likelihood may not allow that precision
                    result = model.fit(disp="off", show_warning=False, backcast=backcast)
            if result.convergence_flag == 0:
                results.append(result)
        if not results:
            raise FitError(
                "the GARCH likelihood did not converge; try lower orders or a longer window"
            )
        criterion = next((order for order in (self.p, self.q) if isinstance(order, str)), None)
        if criterion is None:
            return results[0], []
        best = min(results, key=lambda each: getattr(each, criterion))
        orders = f"p = {best.model.volatility.p}, q = {best.model.volatility.q}"
        reason = f"{orders} has the least {criterion.upper()} of the {len(results)} models tried"
        return best, [Decision("orders", criterion, reason, float(getattr(best, criterion)))]


def _std_errors(result: Any) -> Mapping[str, float]:
    try:
        with warnings.catch_warnings(action="ignore"):
            return {name: value for name, value in result.std_err.items() if math.isfinite(value)}
    except np.linalg.LinAlgError:
        return {}


@dataclass(frozen=True)
class _Variance:
    """The variance recursion. Each history has its latest value first."""

    omega: float
    weights: tuple[list[float], ...]  # of squared shocks, negative ones and variances
    histories: tuple[list[float], ...]

    @classmethod
    def after(cls, params: Mapping[str, float], shocks: Array, variances: Array) -> _Variance:
        weights = tuple(
            [value for name, value in params.items() if name.startswith(prefix)]
            for prefix in ("alpha", "gamma", "beta")
        )
        series = (shocks**2, shocks**2 * (shocks < 0), variances)
        histories = tuple(x[::-1][: len(w)].tolist() for x, w in zip(series, weights, strict=True))
        return cls(params["omega"], weights, histories)

    def take_in(self, shocks: Array) -> tuple[_Variance, Array]:
        """The variance of each shock. A NaN counts at its expectation, so NaNs give forecasts."""
        histories, variances = self.histories, []
        for shock in shocks.tolist():
            pairs = zip(itertools.chain(*self.weights), itertools.chain(*histories), strict=True)
            variance = self.omega + sum(weight * value for weight, value in pairs)
            square, negative = (variance, 0.5) if math.isnan(shock) else (shock**2, shock < 0)
            latest = (square, square * negative, variance)
            histories = tuple(
                [new, *old][: len(old)] for new, old in zip(latest, histories, strict=True)
            )
            variances.append(variance)
        return replace(self, histories=histories), np.array(variances)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _FittedGARCH(Fitted):
    _mean: FittedSARIMA | None
    _variance: _Variance
    _errors: Mapping[str, float]
    _quantile: Callable[[float], float]

    @property
    def std_errors(self) -> Mapping[str, float]:
        return {**(self._mean.std_errors if self._mean else {}), **self._errors}

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        variances = self._variance.take_in(np.full(horizon, np.nan))[1]
        if self._mean is None:
            mean = Forecast(np.full(horizon, self.params["mu"]))
        else:
            mean = self._mean.predict(horizon, (), future)
            variances = np.convolve(variances, self._mean.psi_weights(horizon, future) ** 2)[
                :horizon
            ]
        yhat, sigma = mean.yhat, np.sqrt(variances)
        return Forecast(
            yhat,
            {level: yhat + sigma * self._quantile(0.5 - level / 200) for level in levels},
            {level: yhat + sigma * self._quantile(0.5 + level / 200) for level in levels},
            sigma,
            mean.notes,
        )

    handles_gaps: ClassVar[bool] = True

    def advance(self, y: Array, new: Covariates) -> Self:
        if self._mean is None:
            return replace(self, _variance=self._variance.take_in(y - self.params["mu"])[0])
        mean, shocks = self._mean._update_with_errors(y, new)
        return replace(self, _mean=mean, _variance=self._variance.take_in(shocks)[0])
