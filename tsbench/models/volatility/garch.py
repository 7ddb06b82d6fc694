"""ARCH, GARCH and GJR-GARCH."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from tsbench.checks import require_choice, require_count
from tsbench.core.arrays import ROUNDING, Array, is_flat
from tsbench.core.decision import Decision
from tsbench.errors import FitError, InputError
from tsbench.kernels import GARCH_KERNELS
from tsbench.models.arima.auto_sarima import AutoSARIMA
from tsbench.models.arima.fitted import FittedSARIMA
from tsbench.models.arima.sarima import SARIMA
from tsbench.models.base import Model, Tags, fit_rows, require_points
from tsbench.models.volatility.estimation import (
    Equation,
    VarianceEstimate,
    estimate_by_scoring,
    estimate_generally,
    estimate_jointly,
    given_shocks,
    is_compiled,
    parameter_names,
)
from tsbench.models.volatility.fitted import FittedGARCH, Variance
from tsbench.protocol.fitted import Fitted, criteria
from tsbench.protocol.window import Window

_FEWEST_POINTS = 30
_NO_MEAN = Fitted(spec="")
_NO_VARIANCE = "GARCH needs values that vary, and the window leaves no variance to model"


@dataclass(frozen=True, repr=False)
class GARCH(Model):
    """A variance that follows `p` past squared shocks and `q` past variances; ARCH has `q=0`.

    Either order may be "aic" or "bic", to choose it (p from 1 to 3, q from 0 to 2). `dist` is
    "normal", "t" or "skewt", and `asymmetric` adds the GJR term for negative shocks. The `mean`
    is constant, or a `SARIMA` or `AutoSARIMA` that is estimated first; with `joint`, its
    coefficients are then estimated again, together with the variance's. A gap is a day without
    trading: the variance recursion passes over it.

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
    joint: bool = False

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
        require_choice("joint", self.joint, (False, True))
        given = self.mean if self.joint and isinstance(self.mean, SARIMA) else None
        if given and (given.method, given.regression) != ("ml", "errors"):
            raise InputError('joint=True needs a mean with method="ml" and regression="errors"')

    @property
    def tags(self) -> Tags:
        uses_arch = (self.joint and self.mean) or not all(map(is_compiled, self._equations))
        return Tags(
            min_points=_FEWEST_POINTS,
            handles_gaps=True,
            handles_constants=True,
            members=() if self.mean is None else (self.mean,),
            libraries=(*GARCH_KERNELS, "arch.univariate" if uses_arch else "scipy.special"),
        )

    @property
    def _equations(self) -> list[Equation]:
        ps = (1, 2, 3) if isinstance(self.p, str) else (self.p,)
        qs = (0, 1, 2) if isinstance(self.q, str) else (self.q,)
        rest = bool(self.asymmetric), self.dist, self.mean is None
        return [Equation(p, q, *rest) for p, q in itertools.product(ps, qs)]

    def estimate(self, window: Window) -> Fitted:
        mean = None if self.mean is None else fit_rows(self.mean, window)
        if not isinstance(mean, FittedSARIMA | None):  # only a constant window gives another
            raise FitError(_NO_VARIANCE)
        given = given_shocks(mean) if mean and self.joint else 0
        shocks = window.y if mean is None else mean.residuals[given:]
        # A gap is left out of the estimation: filling it would add a shock that never happened.
        is_missing = np.isnan(shocks)
        is_present = ~is_missing if is_missing.any() else slice(None)
        present = shocks[is_present]
        n = len(present)
        if n > 1 and _is_line(present, window.y):
            raise FitError(_NO_VARIANCE)
        require_points(self, n, _FEWEST_POINTS)
        centre = float(present.sum()) / n if mean is None else 0.0
        centred = present - centre
        scale = math.sqrt(centred @ centred / n)
        # The recursion starts at the mean squared residual, as in the usual benchmark.
        backcast = 1.0
        # Rounded, since on a flat likelihood the last digits would steer the optimiser.
        found, decisions = self._best_fit(np.rint(centred * (1e7 / scale)) * 1e-7, backcast, scale)
        if mean and self.joint:
            mean, found = estimate_jointly(mean, found, scale, backcast)
            present = mean.residuals[given:][is_present]

        params = _in_units(found.equation, found.values, scale)
        if mean is None:
            params["mu"] += centre
            present = present - params["mu"]
        variances, residuals = found.variances * scale**2, np.full(len(shocks), np.nan)
        residuals[is_present] = present / np.sqrt(variances)
        inner, spec = mean or _NO_MEAN, found.equation.describe()
        return FittedGARCH(
            spec=f"{mean.spec} + {spec}{', joint' if self.joint else ''}" if mean else spec,
            params={**inner.params, **params},
            residuals=residuals,
            residuals_original=shocks - params["mu"] if mean is None else shocks,
            **criteria(found.loglik - n * math.log(scale), len(params) + len(inner.params), n),
            d=inner.d,
            seasonal_d=inner.seasonal_d,
            decisions=(*inner.decisions, *decisions),
            notes=inner.notes,
            arma_terms=inner.arma_terms,
            standardised=True,
            _mean=mean,
            _variance=Variance.after(found.equation, params, present, variances),
            _dist=self.dist,
            _errors=functools.partial(_std_errors, found, scale),
        )

    def _best_fit(
        self, shocks: Array, backcast: float, scale: float
    ) -> tuple[VarianceEstimate, list[Decision]]:
        results = []
        for equation in self._equations:
            method = estimate_by_scoring if is_compiled(equation) else estimate_generally
            if (result := method(equation, shocks, backcast)) is not None:
                results.append(result)
        if not results:
            raise FitError(
                "the GARCH likelihood did not converge; try lower orders or a longer window"
            )
        criterion = next((order for order in (self.p, self.q) if isinstance(order, str)), None)
        if criterion is None:
            return results[0], []
        n = len(shocks)
        tables = [criteria(r.loglik - n * math.log(scale), len(r.values), n) for r in results]
        scores = [each["aic"] if criterion == "aic" else each["bic"] for each in tables]
        best = results[scores.index(min(scores))]
        orders = f"p = {best.equation.p}, q = {best.equation.q}"
        reason = f"{orders} has the least {criterion.upper()} of the {len(results)} models tried"
        return best, [Decision("orders", criterion, reason, min(scores))]


def _is_line(shocks: Array, y: Array) -> bool:
    """Whether the shocks lie on a line, but for the rounding of numbers as large as `y`."""
    size = np.fmax.reduce(np.abs(y))
    if len(shocks) > 2 and abs(shocks[0] - 2 * shocks[1] + shocks[2]) > 2 * ROUNDING * size:
        return False  # the usual case, told without a pass over the steps
    return is_flat(np.diff(shocks), size)


def _in_units(equation: Equation, values: Array, scale: float) -> dict[str, float]:
    named = dict(zip(parameter_names(equation), values.tolist(), strict=True))
    named["omega"] *= scale**2
    if equation.has_mu:
        named["mu"] *= scale
    return named


def _std_errors(found: VarianceEstimate, scale: float) -> dict[str, float]:
    errors = _in_units(found.equation, found.std_errors(), scale)
    return {name: value for name, value in errors.items() if math.isfinite(value)}
