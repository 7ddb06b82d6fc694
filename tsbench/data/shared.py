"""What all the pieces of a dataset must agree on, and building one piece's panel with it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsbench.core.rows import take
from tsbench.data.assembly import assemble
from tsbench.data.calendars.calendar import Calendar
from tsbench.data.calendars.grid import Grid, choose_grid
from tsbench.data.calendars.inference import Spacing
from tsbench.data.calendars.periods import period_starts
from tsbench.data.layouts.records import Records
from tsbench.data.onsets import OnsetsByColumn, earliest, onsets_of
from tsbench.data.options import Options
from tsbench.data.panel import TARGET, Panel
from tsbench.data.side_tables.side_table import Matches, SideTable
from tsbench.data.vintages import (
    Moments,
    Releases,
    RevisionSizes,
    Versions,
    VersionsByColumn,
    with_versions,
)


class Scan(NamedTuple):
    """What some whole series say of the calendar, the columns' types and the releases."""

    spacing: Spacing
    onsets: OnsetsByColumn
    releases: Releases | None

    @classmethod
    def of(cls, records: Records, versions: VersionsByColumn) -> Scan:
        target = versions.get(TARGET)
        releases = None if target is None else Releases.of(target.time, target.as_of)
        return cls(records.spacing(), onsets_of(records), releases)

    def plus(self, other: Scan) -> Scan:
        releases = self.releases and other.releases and self.releases.plus(other.releases)
        return Scan(self.spacing + other.spacing, earliest([self.onsets, other.onsets]), releases)


@dataclass(frozen=True)
class Shared:
    """`options` are those of the main table. `id_names` name its id columns."""

    options: Options
    grid: Grid
    onsets: OnsetsByColumn
    moments: Moments
    sides: Sequence[SideTable]
    id_names: tuple[str, ...]
    delays: dict[str, int]
    is_real_time: bool

    @classmethod
    def settle(
        cls,
        scan: Scan,
        options: Options,
        sides: Sequence[SideTable] = (),
        id_names: tuple[str, ...] = (),
        delays: Sequence[tuple[str, int]] = (),
        declared: Calendar | None = None,
    ) -> Shared:
        """Settle it from the scan of all the data, which may have `declared` its calendar."""
        grid = choose_grid(scan.spacing, options, declared)
        if scan.releases is None:
            times = np.unique(_on_grid(scan.spacing.valued.values, grid))
            moments = Moments.at_period_ends(times, grid.calendar)
        else:
            times = _on_grid(scan.releases.times, grid)
            moments = Moments.of_releases(Releases.of(times, scan.releases.first))
        is_real_time = scan.releases is not None or any(each.versions for each in sides)
        sides = [each.on_grid(grid, options) for each in sides]
        return cls(options, grid, scan.onsets, moments, sides, id_names, dict(delays), is_real_time)

    def panel(
        self, records: Records, versions: VersionsByColumn, padded: bool = False
    ) -> Panel | None:
        """Return the panel of sorted records, or None if no series has a value."""
        panel = assemble(records, self.grid, self.onsets, self.options, padded)
        if panel is None:
            return None
        if versions:
            places = pd.Index(panel.ids).get_indexer(records.ids)
            own = {column: self._in_panel(cells, places) for column, cells in versions.items()}
            unreleased = 0.0 if self.options.missing == "zero" else np.nan
            panel = with_versions(panel, own, self.moments, unreleased)
        for side in self.sides:
            panel = side.joined_to(panel, self.moments, len(self.id_names))
        return replace(
            panel, delays=self.delays, is_real_time=self.is_real_time, id_names=self.id_names
        )

    def _in_panel(self, cells: Versions, places: np.ndarray) -> Versions:
        moved = cells._replace(series=places[cells.series], time=_on_grid(cells.time, self.grid))
        return take(moved, moved.series >= 0)

    def account(self, over_pieces: Callable[..., list[Any]]) -> tuple[list[str], list[str], str]:
        """Return notes and warnings on the joins, and a line on any revisions.

        `over_pieces` returns a function's value for each of the panels.
        """
        notes: list[str] = []
        warnings: list[str] = []
        line = ""
        for side in self.sides:
            found = functools.reduce(Matches.plus, over_pieces(_matches, side))
            note, own = side.account(found, self.grid.span)
            notes, warnings = [*notes, note], [*warnings, *own]
        notes += [f"took {name!r} to be published {n} late" for name, n in self.delays.items()]
        if self.is_real_time:
            line = functools.reduce(RevisionSizes.plus, over_pieces(RevisionSizes.of)).in_words()
        return notes, warnings, line


def _matches(panel: Panel | None, side: SideTable) -> Matches:
    return side.matches(panel)


def _on_grid(times: np.ndarray, grid: Grid) -> np.ndarray:
    return period_starts(times, grid.calendar) if grid.floor else times
