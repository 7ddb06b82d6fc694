"""Reading the forecasts of the future out of the runs that made them."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from tsbench.store.folder import RunFolder

_UNWANTED = ("scheme", "cutoff", "y")


@dataclass
class FutureSummary:
    """Counts, and the ids of the series that need a word."""

    series: int = 0
    rows: int = 0
    steps: int = 0
    has_sigma: bool = False
    models: Counter[str] = field(default_factory=Counter)  # series by the model that made them
    failures: list[dict[str, str]] = field(default_factory=list)
    late: list[str] = field(default_factory=list)  # their forecasts start before the others'
    substituted: list[str] = field(default_factory=list)
    negative: list[str] = field(default_factory=list)  # though their history never was
    unplanned: dict[str, list[str]] = field(default_factory=dict)  # by the regressor that they lack


class FutureForecasts:
    """The first of `folders` has every series; the others forecast those that failed before."""

    def __init__(self, folders: Sequence[RunFolder], effects: pa.Table | None = None) -> None:
        self.folders, self.manifest = list(folders), folders[0].manifest
        self._effects = effects  # more columns, by `unique_id` and `step`

    def with_effects(self, forecasts: pa.Table) -> pa.Table:
        """Add the base and the regressors' effects to some of the forecasts, if they are known."""
        if self._effects is not None:
            own = at_rows(self._effects, forecasts)
            for name in own.column_names[2:]:
                forecasts = forecasts.append_column(name, own[name])
        return forecasts

    def whole(self, columns: Sequence[str]) -> pa.Table:
        """Return these columns of all the forecasts, by series and step."""
        return pa.concat_tables(table.select(columns) for table, _ in self._groups())

    def models_by_series(self) -> dict[str, str]:
        """Return the model that forecast each series."""
        pairs = self.whole(["unique_id", "model"]).group_by(["unique_id", "model"]).aggregate([])
        return dict(zip(*pairs.to_pydict().values(), strict=True))

    @functools.cached_property
    def _substitutes(self) -> list[pa.Table]:
        return [table for folder in self.folders[1:] for table in folder.stream("forecasts")]

    def _fits(self, condition: pc.Expression) -> list[dict[str, str]]:
        tables = self.folders[0].stream("fits", ["unique_id", "model", "status", "message"])
        return [row for fits in tables for row in fits.filter(condition).to_pylist()]

    def _substituted(self) -> list[str]:
        return [
            name for each in self._substitutes for name in each["unique_id"].unique().to_pylist()
        ]

    def failures(self) -> list[dict[str, str]]:
        """Return the chosen model's row of `fits` for each series that nothing has forecast."""
        saved = set(self._substituted())
        failed = self._fits(pc.field("status") != "ok")
        return [row for row in failed if row["unique_id"] not in saved]

    def _late(self) -> list[str]:
        fits = pa.concat_tables(self.folders[0].stream("fits", ["unique_id", "cutoff"]))
        if self.manifest.data.clock != "shared" or fits["cutoff"].null_count == len(fits):
            return []
        cutoffs = fits["cutoff"].cast(pa.int64())
        return fits["unique_id"].filter(pc.less(cutoffs, pc.max(cutoffs))).to_pylist()

    def _groups(self) -> Iterator[tuple[pa.Table, pa.Table]]:
        """Yield each group's forecasts, in the data's order, and each series' lowest value."""
        first = self.folders[0]
        for parts in first.groups().values():
            series = first.read_group("series", parts, ["unique_id", "y"])
            lowest = series.group_by("unique_id", use_threads=False).aggregate([("y", "min")])
            table = pa.concat_tables([first.read_group("forecasts", parts), *self._substitutes])
            place = pc.index_in(table["unique_id"], series["unique_id"].unique())
            yield table.take(pc.sort_indices(place)[: len(place) - place.null_count]), lowest

    @functools.cached_property
    def summary(self) -> FutureSummary:
        found = FutureSummary(
            failures=self.failures(), late=self._late(), substituted=self._substituted()
        )
        for table in (table for folder in self.folders for table in folder.stream("unplanned")):
            for row in table.to_pylist():
                found.unplanned.setdefault(row["regressor"], []).append(row["unique_id"])
        for table, lowest in self._groups():
            found.series += len(lowest)
            found.rows += len(table)
            found.steps = max(found.steps, pc.max(table["step"]).as_py() or 0)
            found.has_sigma |= table["sigma"].null_count < len(table)
            found.models.update(table.filter(pc.field("step") == 1)["model"].to_pylist())
            below = table.filter(pc.field("yhat") < 0)["unique_id"].unique()
            never = lowest.filter(pc.field("y_min") >= 0)["unique_id"]
            found.negative += below.filter(pc.is_in(below, never.combine_chunks())).to_pylist()
        return found

    def tables(self) -> Iterator[pa.Table]:
        """Yield the forecasts by series and step, in pieces of bounded size."""
        unwanted = _UNWANTED if self.summary.has_sigma else (*_UNWANTED, "sigma")
        for table, _ in self._groups():
            table = self.with_effects(table)
            rest = [name for name in table.column_names[3:] if name not in unwanted]
            yield table.select(["unique_id", "model", *rest, "cutoff"])


def at_rows(table: pa.Table, wanted: pa.Table) -> pa.Table:
    """Return the row of `table` for each series and step that is `wanted`, or nulls."""

    def keys(rows: pa.Table) -> pa.ChunkedArray:
        texts = (rows[name].cast(pa.string()) for name in ("step", "unique_id"))
        return pc.binary_join_element_wise(*texts, " ")

    return table.take(pc.index_in(keys(wanted), keys(table)))
