"""The differences between two runs, as plain values that JSON can hold. None is "undefined"."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

EXAMPLES = 5  # of each kind of change in the data


@dataclass(frozen=True)
class Revision:
    unique_id: str
    ds: str
    before: float
    after: float


@dataclass
class DataChanges:
    """Observations are counted in all series, the new and removed ones too."""

    new_series: int = 0
    removed_series: int = 0
    revised_series: int = 0
    new_observations: int = 0
    revised_observations: int = 0
    removed_observations: int = 0
    first_new: list[str] = field(default_factory=list)
    first_removed: list[str] = field(default_factory=list)
    first_revised: list[Revision] = field(default_factory=list)
    identical: bool = False  # regressors included


@dataclass(frozen=True)
class Definitions:
    """The names of models, or of schemes."""

    added: list[str]
    removed: list[str]
    redefined: list[str]


@dataclass(frozen=True)
class Pair:
    before: Any = None
    after: Any = None


@dataclass(frozen=True)
class ModelChanges:
    """`common` is the error on the folds of both runs. `new` sets the error on the later run's
    new folds against that of the same series in the earlier run."""

    rank: Pair
    overall: Pair
    common: Pair
    new: Pair
    new_series: float | None  # the error on series that the earlier run did not score


@dataclass(frozen=True)
class SchemeChanges:
    winner: Pair
    common_folds: int
    new_folds: int
    new_series_folds: int
    models: dict[str, ModelChanges]  # in the later run's order of rank
    horizon: Pair = Pair()  # of a scheme that fixes one

    def of_winners(self, folds: str) -> Pair:
        """Return the error of each run's own winner, on the "common" or the "new" folds."""
        before, after = (self.models.get(name) for name in (self.winner.before, self.winner.after))
        return Pair(before and getattr(before, folds).before, after and getattr(after, folds).after)


@dataclass(frozen=True)
class Changes:
    runs: Pair  # their ids
    started: Pair
    metric: str
    data: DataChanges
    models: Definitions
    schemes: Definitions
    versions: dict[str, Pair]
    errors: dict[str, SchemeChanges]  # for the schemes of both runs

    @classmethod
    def from_dict(cls, raw: dict[str, Any]) -> Changes:
        def model(each: dict[str, Any]) -> ModelChanges:
            pairs: Any = {name: Pair(**each[name]) for name in ("rank", "overall", "common", "new")}
            return ModelChanges(**each | pairs)

        def scheme(each: dict[str, Any]) -> SchemeChanges:
            models = {name: model(it) for name, it in each["models"].items()}
            nested: Any = {"winner": Pair(**each["winner"]), "models": models}
            nested["horizon"] = Pair(**each.get("horizon", {}))
            return SchemeChanges(**each | nested)

        revised = [Revision(**each) for each in raw["data"]["first_revised"]]
        return cls(
            Pair(**raw["runs"]),
            Pair(**raw["started"]),
            raw["metric"],
            DataChanges(**raw["data"] | {"first_revised": revised}),
            Definitions(**raw["models"]),
            Definitions(**raw["schemes"]),
            {name: Pair(**each) for name, each in raw["versions"].items()},
            {name: scheme(each) for name, each in raw["errors"].items()},
        )

    def rise(self, error: Pair) -> float:
        """Return by how many percent an error rose, or NaN."""
        if error.before is None or error.after is None:
            return math.nan
        if self.metric == "qlike":  # the log of a variance, so this is the rise of its root
            return 100 * math.expm1(min((error.after - error.before) / 2, 700))
        if math.isclose(error.before, error.after, rel_tol=1e-12):
            return 0.0
        change = error.after - error.before
        return 100 * change / abs(error.before) if error.before else math.copysign(math.inf, change)

    def winners_rises(self) -> dict[tuple[str, str], float]:
        """Return the rises by scheme and kind of fold. Losing every usable model is infinite."""
        rises = {}
        for name, scheme in self.errors.items():
            if scheme.winner.before is not None and scheme.winner.after is None:
                rises[name, "all"] = math.inf
            for folds in ("common", "new"):
                rise = self.rise(scheme.of_winners(folds))
                if not math.isnan(rise):
                    rises[name, folds] = rise
        return rises
