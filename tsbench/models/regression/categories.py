"""A categorical regressor as indicator columns, one for each category but the usual one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tsbench.core.arrays import Array
from tsbench.protocol.window import Covariates, Window

_BLANK = 0.0


class Indicators(NamedTuple):
    """The categories that a window has of the regressor `name`.

    Effects are relative to the `usual` one: the blank if there is one, or else the most frequent.
    `others` maps the codes of the rest to their columns' names, such as "holiday=Labor Day".
    """

    name: str
    usual: float
    others: dict[float, str]

    @classmethod
    def of(cls, name: str, window: Window) -> Indicators:
        codes, labels = window.covariates[name], window.covariates.categories[name]
        found, counts = np.unique(codes[~np.isnan(codes + window.y)], return_counts=True)
        usual = _BLANK if _BLANK in found or not len(found) else float(found[counts.argmax()])
        others = sorted(set(found.tolist()) - {usual}, key=labels.__getitem__)
        return cls(name, usual, {code: f"{name}={labels[code]}" for code in others})

    def columns(self, covariates: Covariates) -> dict[str, Array]:
        """Return the indicators, with NaN where the category is missing; none if it is absent."""
        if (codes := covariates.get(self.name)) is None:
            return {}
        return {
            column: np.where(np.isnan(codes), np.nan, codes == code)
            for code, column in self.others.items()
        }

    def notes(self, future: Covariates) -> tuple[str, ...]:
        """Name the categories in `future` that the window did not have."""
        codes, labels = future.get(self.name, np.empty(0)), future.categories.get(self.name, {})
        unseen = set(codes[~np.isnan(codes)].tolist()) - {self.usual, *self.others}
        if not unseen:
            return ()
        listed = ", ".join(sorted(repr(labels.get(code, "")) for code in unseen))
        return (f"categories of {self.name!r} not seen in training have no effect: {listed}",)


def indicators_of(names: tuple[str, ...], window: Window) -> tuple[Indicators, ...]:
    """Return the indicators of those regressors that are categorical."""
    return tuple(
        Indicators.of(name, window) for name in names if name in window.covariates.categories
    )


def with_indicators(covariates: Covariates, indicators: tuple[Indicators, ...]) -> dict[str, Array]:
    """Return the regressors' columns, and those of the `indicators`."""
    columns = dict(covariates)
    for each in indicators:
        columns |= each.columns(covariates)
    return columns
