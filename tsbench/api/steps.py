"""The steps that `forecast` is asked for: all, some, or each series' own."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.checks import as_steps
from tsbench.errors import InputError, and_more
from tsbench.evaluation.losses.user_losses import Loss
from tsbench.evaluation.selection.choice import Selection
from tsbench.evaluation.selection.selected_run import NothingSelected, SelectedRun, own_steps
from tsbench.evaluation.source import RunSource

_MOST_NAMED = 10


@dataclass(frozen=True)
class WantedSteps:
    """`given` lists steps, names a static column, or is None for all."""

    given: Any
    own: tuple[pa.ChunkedArray, np.ndarray] | None = None  # the ids, and each one's step

    @classmethod
    def checked(cls, steps: Any, static: Collection[str]) -> WantedSteps:
        return cls(None if steps is None else as_steps(steps, list(static)))

    def of_series(self, run: RunSource) -> WantedSteps:
        """Look each series' step up in a run, if they have their own."""
        return (
            replace(self, own=own_steps(run, self.given)) if isinstance(self.given, str) else self
        )

    def tested_in(self, run: RunSource, losses: Mapping[str, Loss]) -> RunSource:
        """Select these steps of a backtest, or all if it has none of them."""
        try:
            return (
                run if self.given is None else SelectedRun(run, Selection(steps=self.given), losses)
            )
        except NothingSelected:
            return run

    def horizon(self, asked: int | None, tested: int) -> int | None:
        """Return a horizon that reaches the last step. None is the scheme's, which is `tested`."""
        if self.given is None:
            return asked
        last = int(np.nanmax(self.given if self.own is None else self.own[1], initial=0))
        if asked is not None and asked < last:
            raise InputError(f"the steps reach {last:,}, and so beyond the horizon of {asked:,}")
        return asked or (last if last > tested else None)

    def doubts(self) -> Iterator[str]:
        if self.own is not None and (ids := self.own[0].filter(~(self.own[1] >= 1)).to_pylist()):
            named = and_more(ids[:_MOST_NAMED], len(ids))
            yield f"{len(ids):,} series have no {self.given} above 0, and are left out: {named}."

    def keep(self, rows: pa.Table) -> pa.Table:
        """Return the rows of the wanted steps."""
        if self.given is None:
            return rows
        steps = rows["step"].to_numpy()
        if self.own is None:
            return rows.filter(np.isin(steps, self.given))
        ids, own = self.own
        return rows.filter(steps == own[pc.index_in(rows["unique_id"], ids).to_numpy()])
