"""Croston's method, TSB, ADIDA and IMAPA."""

from __future__ import annotations

from dataclasses import dataclass

from tsbench.checks import require_choice, require_number
from tsbench.kernels import intermittent
from tsbench.models.intermittent.rate import RateModel


@dataclass(frozen=True, repr=False)
class Croston(RateModel):
    """The smoothed size of demands over the smoothed interval between them (Croston, 1972).

    `alpha`, from 0 to 1, smooths both. `method` is `"classic"`, or `"sba"` to multiply the rate by
    `1 - alpha / 2`, which removes most of its bias (Syntetos and Boylan, 2005). The rate changes
    only after a demand, so `TSB` suits items that may stop selling.

    >>> forecast = Croston("classic").fit([0, 4, 0, 4, 0, 4, 0]).forecast(2, levels=(80,))
    >>> forecast.yhat, forecast.lower[80], forecast.upper[80]
    (array([2., 2.]), array([0., 0.]), array([6., 6.]))
    """

    method: str = "sba"
    alpha: float = 0.1

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("sba", "classic"))
        require_number("alpha", self.alpha, 0, 1)

    def _method(self) -> tuple[str, int]:
        if self.method == "sba":
            return "Croston SBA", intermittent.SBA
        return "Croston", intermittent.CROSTON

    def _constants(self) -> dict[str, float]:
        return {"alpha": self.alpha}


@dataclass(frozen=True, repr=False)
class TSB(RateModel):
    """The smoothed size of demands times their smoothed probability (Teunter, Syntetos and Babai).

    `alpha` smooths the size after each demand, and `beta` the probability in every period, so the
    forecast decays while nothing sells. Both lie from 0 to 1.

    >>> TSB(beta=0.5).fit([4, 4, 0, 0]).forecast(2).yhat
    array([1., 1.])
    """

    alpha: float = 0.1
    beta: float = 0.1

    def __post_init__(self) -> None:
        require_number("alpha", self.alpha, 0, 1)
        require_number("beta", self.beta, 0, 1)

    def _method(self) -> tuple[str, int]:
        return "TSB", intermittent.TSB

    def _constants(self) -> dict[str, float]:
        return {"alpha": self.alpha, "beta": self.beta}


@dataclass(frozen=True, repr=False)
class ADIDA(RateModel):
    """Exponential smoothing of demand summed in buckets (Nikolopoulos and others, 2011).

    A bucket is as long as the mean interval between demands, and its forecast is spread evenly
    over its periods. Alpha is the best from 0.1 to 0.3 by squared error.

    >>> fitted = ADIDA().fit([0, 0, 6, 0, 6, 0, 0, 0, 6])
    >>> fitted.params["bucket"], fitted.forecast(2).yhat
    (3.0, array([2., 2.]))
    """

    def _method(self) -> tuple[str, int]:
        return "ADIDA", intermittent.ADIDA


@dataclass(frozen=True, repr=False)
class IMAPA(RateModel):
    """The mean of `ADIDA`'s forecasts over bucket sizes (Petropoulos and Kourentzes, 2015).

    The sizes run from 1 to the mean interval between demands, each with its own alpha. `params`
    shows the largest size and its alpha.

    >>> IMAPA().fit([0, 0, 6, 0, 6, 0, 0, 0, 6]).forecast(2).yhat.round(2)
    array([2.15, 2.15])
    """

    def _method(self) -> tuple[str, int]:
        return "IMAPA", intermittent.IMAPA
