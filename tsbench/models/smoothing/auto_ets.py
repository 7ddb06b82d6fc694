"""ETS with its form chosen on each window."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from tsbench.checks import require_number
from tsbench.core.arrays import Array, magnitude
from tsbench.core.decision import Decision
from tsbench.errors import FitError
from tsbench.kernels import SMOOTHING_KERNELS
from tsbench.models.base import Model, Tags
from tsbench.models.compose.combination import Combination, combined_residuals
from tsbench.models.smoothing.estimation import Form, SmoothingEstimate, SmoothingProblem
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.window import Window

_TOLERANCE = 1e-2  # of log-likelihood
_LARGEST_JUMP = 20  # between neighbours; a ratio to a value so near zero would explode
_LEAST_WEIGHT = 0.01  # relative to the best model's


@dataclass(frozen=True, repr=False, kw_only=True)
class AutoETS(Model):
    """The best of the 15 usual ETS models by AICc or, with `average`, their Akaike-weighted mean.

    Maximum likelihood lets the trend change too readily, so each model's estimate gives up
    `trend_penalty` of log-likelihood per unit of beta. Set it to 0 for plain maximum likelihood.

    >>> from tsbench import datasets
    >>> AutoETS().fit(datasets.airline().y, period=12).spec
    'ETS(M,A,M)'
    """

    average: bool = False
    trend_penalty: float = 20.0

    tags = Tags(min_points=5, continues_lines=True, seasonal=True, libraries=SMOOTHING_KERNELS)

    def __post_init__(self) -> None:
        require_number("trend_penalty", self.trend_penalty, 0, 1e6)

    def estimate(self, window: Window) -> Fitted:
        problem = SmoothingProblem(window.y, window.period)
        forms, decisions = _candidates(window)
        estimates: list[SmoothingEstimate] = []
        starts: dict[object, Array] = {}  # by all of the form but its error
        for form in forms:
            estimate = problem.estimate(
                form,
                start=starts.get(form[1:]),
                beta_penalty=float(self.trend_penalty),
                tolerance=_TOLERANCE,
            )
            if math.isfinite(estimate.aicc):
                estimates.append(estimate)
                starts[form[1:]] = estimate.x
        if not estimates:
            raise FitError("no ETS model can be estimated on this window")
        # Rounded, so that a tie goes to the simpler model in any units.
        least = min(each.aicc for each in estimates)
        ranked = sorted(estimates, key=lambda each: round(each.aicc - least, 6))
        reason = f"{ranked[0].form} has the least AICc of the {len(ranked)} models tried"
        decisions.append(Decision("model", "aicc", reason, ranked[0].aicc))
        best = replace(problem.fitted(ranked[0]), decisions=tuple(decisions))
        if not self.average:
            return best
        weights = [math.exp((least - each.aicc) / 2) for each in ranked]
        weights = [weight for weight in weights if weight >= _LEAST_WEIGHT]
        members = (best, *map(problem.fitted, ranked[1 : len(weights)]))
        return Combination(
            spec=f"weighted ETS, led by {best.spec}",
            params={each.spec: w / sum(weights) for each, w in zip(members, weights, strict=True)},
            residuals=best.residuals,
            residuals_original=combined_residuals(members, np.array(weights)),
            decisions=best.decisions,
            _members=members,
            _weights=np.array(weights),
        )


def _candidates(window: Window) -> tuple[list[Form], list[Decision]]:
    n, period, decisions = len(window.y), window.period, []
    objection = _objection_to_ratios(window.y) if window.has_zero else "the values are transformed"
    if objection:
        decisions.append(Decision("model", "sign", f"only additive models are tried: {objection}"))
    has_cycles = period > 1 and n >= 2 * period
    if period > 1 and not has_cycles:
        reason = f"no seasonal model is tried: {n} points are under two cycles of {period}"
        decisions.append(Decision("seasonality", "length", reason, n))
    forms = _forms(objection is None, has_cycles)
    return [form for form in forms if form.n_parameters(period) + 1 < n], decisions


@functools.cache
def _forms(with_ratios: bool, with_seasons: bool) -> list[Form]:
    return [
        Form(error, trend, damped, seasonal)
        for error in (("add", "mul") if with_ratios else ("add",))
        for seasonal in ((None, "add", "mul") if with_seasons else (None,))
        for trend, damped in ((False, False), (True, False), (True, True))
        if (error, seasonal) != ("add", "mul")  # its forecast variance is unstable
    ]


def _objection_to_ratios(y: Array) -> str | None:
    if y.min() <= 0:
        return "the window has values that are not positive"
    logs = np.log(y)
    if magnitude(logs[1:] - logs[:-1]) > math.log(_LARGEST_JUMP):
        return f"a value is over {_LARGEST_JUMP} times its neighbour"
    return None
