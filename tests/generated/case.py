"""A whole experiment as plain values, which the reference can read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


@dataclass(frozen=True)
class Case:
    """`frame` has the `id` columns, `ds`, `y`, and the columns that the roles name.

    `calendar` lists every time from the first, and goes on well past the data. A scheme is its
    class's name under "kind", and its arguments.
    """

    frame: pd.DataFrame
    calendar: pd.Index
    period: int
    default_horizon: int
    id: list[str]
    traits: dict[str, str]  # what each series is like, for people
    known: list[str] = field(default_factory=list)
    observed: list[str] = field(default_factory=list)
    static: list[str] = field(default_factory=list)
    holidays: str | None = None
    hierarchy: list[list[str]] | None = None
    weights: str | None = None
    schemes: dict[str, dict[str, Any]] = field(default_factory=dict)
    models: dict[str, Any] = field(default_factory=dict)
    with_intervals: frozenset[str] = frozenset()  # the models that must always have them
    baseline: str = ""
    naive2: str | None = None
    levels: tuple[float, ...] = (80, 95)
    quantiles: tuple[float, ...] = ()
    metric: str = "rmse"
    losses: dict[str, Callable] = field(default_factory=dict)
    seed: int = 0

    @property
    def stored_quantiles(self):
        return self.quantiles or (DECILES if self.metric in ("wql", "sql") else ())

    @property
    def is_competition(self):
        return any(scheme["kind"] == "OfficialSplit" for scheme in self.schemes.values())

    def __str__(self):
        lines = [f"times from {self.calendar[0]}, then {self.calendar[1]}; period {self.period}"]
        lines += [f"series {name}: {traits}" for name, traits in self.traits.items()]
        lines += [f"scheme {name}: {scheme}" for name, scheme in self.schemes.items()]
        lines += [
            f"model {name}: {getattr(it, '__name__', it)}" for name, it in self.models.items()
        ]
        settings = (
            *("id", "known", "observed", "static", "holidays", "hierarchy", "weights"),
            *("baseline", "levels", "quantiles", "metric", "seed"),
        )
        lines.append(", ".join(f"{name}={getattr(self, name)!r}" for name in settings))
        lines.append(f"losses: {list(self.losses)}")
        return "\n".join(lines)
