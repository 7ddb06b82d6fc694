"""The one parser of anyone's forecasts: a user's function, a global model, or a submitted file.

It finds faults by row. The caller decides whether a fault fails a series or refuses a file.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from tsbench.core.arrays import Array, Indices
from tsbench.protocol.intervals import Levels, level_of, quantiles_of

Paths = Mapping[float, Array]

_ROUNDING = 1e-6  # of a value that was kept in single precision
_COLUMN = re.compile(r"(lo|hi|q)_(\d+(?:\.\d+)?)")


class Column(NamedTuple):
    """A column of a distribution: `lo_95` is ("lo", 95), and `q_10` is ("q", 10)."""

    kind: str
    percent: float

    @classmethod
    def parse(cls, name: str) -> Column | None:
        match = _COLUMN.fullmatch(name)
        return cls(match[1], float(match[2])) if match else None

    @property
    def probability(self) -> float:
        """The probability of the quantile that the column holds."""
        if self.kind == "q":
            return round(self.percent / 100, 8)
        return _tail(self.percent, -1 if self.kind == "lo" else 1)

    def __str__(self) -> str:
        return f"{self.kind}_{self.percent:.8g}"


class Fault(NamedTuple):
    kind: Literal["missing", "doubled", "nan", "infinite", "crossed", "negative_sigma"]
    rows: np.ndarray  # whether each row has it
    column: str = ""


@dataclass(frozen=True)
class Answer:
    """Forecasts as somebody gave them, with a value for each row that was asked for.

    `lower` and `upper` are by level, and `quantiles` by probability. `n_given` counts the rows that
    were given for each row asked for, if they had to be matched.
    """

    yhat: Array
    lower: Paths = field(default_factory=dict)
    upper: Paths = field(default_factory=dict)
    quantiles: Paths = field(default_factory=dict)
    sigma: Array | None = None
    n_given: Indices | None = None

    @classmethod
    def of_table(cls, columns: Mapping[str, Array], places: Indices, n_asked: int) -> Answer:
        """Line a table up with the rows asked for. Its row `i` answers `places[i]`, or none if -1.

        It has `yhat`, and any of `sigma`, bounds such as `lo_95` and quantiles such as `q_10`.
        """
        is_asked = places >= 0

        def lined_up(name: str) -> Array:
            values = np.full(n_asked, np.nan)
            values[places[is_asked]] = columns[name][is_asked]
            return values

        given: dict[str, dict[float, Array]] = {"lo": {}, "hi": {}, "q": {}}
        for name in columns:
            column = Column.parse(name)
            if column:
                key = column.probability if column.kind == "q" else column.percent
                given[column.kind][key] = lined_up(name)
        return cls(
            yhat=lined_up("yhat"),
            lower=given["lo"],
            upper=given["hi"],
            quantiles=given["q"],
            sigma=lined_up("sigma") if "sigma" in columns else None,
            n_given=np.bincount(places[is_asked], minlength=n_asked),
        )

    @property
    def has_distribution(self) -> bool:
        return bool(self.lower or self.upper or self.quantiles)

    def quantile(self, probability: float) -> Array | None:
        """Return a quantile, or else the bound that equals it."""
        bounds = self.lower if probability <= 0.5 else self.upper
        return self.quantiles.get(round(probability, 8), bounds.get(level_of(probability)))

    def intervals(self, levels: Iterable[float]) -> tuple[dict[float, Array], dict[float, Array]]:
        """Return the lower and the upper bounds, at those `levels` that have both.

        A quantile stands in for an absent bound, and level 0 is the median. A row that lacks one
        bound gets neither.
        """
        lower, upper = {}, {}
        for level in levels:
            low = self.lower.get(level, self.quantiles.get(_tail(level, -1)))
            high = self.upper.get(level, self.quantiles.get(_tail(level, 1)))
            if low is not None and high is not None:
                lower[level] = np.where(np.isnan(high), np.nan, low)
                upper[level] = np.where(np.isnan(low), np.nan, high)
        return lower, upper

    def bounds(self, levels: Levels) -> tuple[dict[float, Array], dict[float, Array]]:
        """Return the `intervals`, and any quantile whose opposite is absent, with NaN for that."""
        lower, upper = self.intervals(levels)
        for level in set(levels) - lower.keys():
            tails = _tail(level, -1), _tail(level, 1)
            if any(each in self.quantiles for each in tails):
                absent = np.full(len(self.yhat), np.nan)
                lower[level], upper[level] = (self.quantiles.get(each, absent) for each in tails)
        return lower, upper

    def absence_notes(self, levels: Levels) -> tuple[str, ...]:
        """Return a note of the `levels` that have no interval."""
        given = self.intervals(levels)[0]
        absent = [f"{level:g}" for level in levels if level and level not in given]
        return (f"the model's intervals lack the levels {', '.join(absent)}",) if absent else ()

    def faults(self, levels: Iterable[float]) -> list[Fault]:
        """Return each kind of fault that some row has. Bounds must not cross at these `levels`."""
        found = []
        if self.n_given is not None:
            found += [Fault("missing", self.n_given == 0), Fault("doubled", self.n_given > 1)]
        for name, values in self.columns().items():
            found.append(Fault("nan", np.isnan(values), name))
            found.append(Fault("infinite", np.isinf(values), name))
        lower, upper = self.intervals(levels)
        found += [Fault("crossed", lower[level] > upper[level]) for level in lower]
        if self.sigma is not None:
            found.append(Fault("negative_sigma", self.sigma < 0))
        return [fault for fault in found if fault.rows.any()]

    def crosses(self) -> np.ndarray:
        """Return whether each row has a quantile or a bound above one of a higher probability."""
        given = {**self.quantiles, **self._bounds_by_probability()}
        if not given:
            return np.zeros(len(self.yhat), bool)
        table = np.column_stack([given[each] for each in sorted(given)])
        falls = np.fmax.accumulate(table, axis=1) - table
        return np.asarray((falls > _ROUNDING * np.abs(table)).any(axis=1))

    def columns(self) -> dict[str, Array]:
        """Return all that was given, by the names that a table would have."""
        columns = {"yhat": self.yhat}
        for kind, paths in (("lo", self.lower), ("hi", self.upper)):
            columns |= {str(Column(kind, level)): path for level, path in paths.items()}
        columns |= {str(Column("q", 100 * each)): path for each, path in self.quantiles.items()}
        if self.sigma is not None:
            columns["sigma"] = self.sigma
        return columns

    def with_sorted_quantiles(self) -> Answer:
        """Sort each row's quantiles, and keep them within the bounds that were given.

        Quantiles that were estimated one by one often cross. Where none do, none moves.
        """
        if not self.quantiles:
            return self
        probabilities = sorted(self.quantiles)
        table = np.column_stack([self.quantiles[each] for each in probabilities])
        is_finite = np.isfinite(table)  # the others stay where they are, to be found as faults
        in_order = np.sort(np.where(is_finite, table, np.nan), axis=1)
        table[is_finite] = in_order[~np.isnan(in_order)]
        bounds, quantiles = self._bounds_by_probability(), {}
        for probability, path in zip(probabilities, table.T, strict=True):
            quantiles[probability] = np.where(
                np.isinf(path), path, _clip(path, probability, bounds)
            )
        return replace(self, quantiles=quantiles)

    def with_median(self) -> Answer:
        """Give rows with an interval and no median `yhat`, kept between the quantiles around it."""
        given = {**self.quantiles, **self._bounds_by_probability()}
        if not given or 0.5 in given:
            return self
        has_interval = np.zeros(len(self.yhat), bool)
        for probability, path in given.items():
            opposite = given.get(round(1 - probability, 8), np.nan)
            has_interval |= ~(np.isnan(path) | np.isnan(opposite))
        if not has_interval.any():
            return self
        median = np.where(has_interval, _clip(self.yhat, 0.5, given), np.nan)
        return replace(self, quantiles={**self.quantiles, 0.5: median})

    def _bounds_by_probability(self) -> dict[float, Array]:
        lower = {_tail(level, -1): path for level, path in self.lower.items()}
        return lower | {_tail(level, 1): path for level, path in self.upper.items()}


def _tail(level: float, side: int) -> float:
    """Return the probability of an interval's lower bound (side -1), or its upper (side 1)."""
    return round(0.5 + side * level / 200, 8)


def _clip(path: Array, probability: float, others: Paths) -> Array:
    """Clip a quantile so that it crosses none of the `others`, which are by probability."""
    for other, limit in others.items():
        if other < probability:
            path = np.where(path < limit, limit, path)
        elif other > probability:
            path = np.where(path > limit, limit, path)
    return path


@functools.lru_cache(maxsize=64)
def requested(levels: Levels) -> Mapping[str, tuple[float, ...]]:
    """Return the `levels` and `quantiles` to offer a model. Level 0 is the quantile 0.5 only."""
    return {"levels": tuple(level for level in levels if level), "quantiles": quantiles_of(levels)}
