"""A run, read as if submissions were among its models. Nothing is written."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.core.scales import HISTORY_COLUMNS
from tsbench.evaluation.columns import instants
from tsbench.evaluation.derived import DerivedRun
from tsbench.evaluation.source import RunSource
from tsbench.store.manifest import Entry, Manifest
from tsbench.store.schemas import SERIES_TABLES

_OF_THE_FOLD = (
    *("scheme", "unique_id", "cutoff", "series_group"),
    *("period", "n_train", "horizon", "gap", "scale", *HISTORY_COLUMNS),
)


def folds_of(fits: pa.Table, scheme: str, manifest: Manifest) -> pa.Table:
    """Return a scheme's folds, as the first model's rows of `fits`."""
    first = manifest.experiment.models[0].name
    return fits.filter((pc.field("scheme") == scheme) & (pc.field("model") == first))


@dataclass(frozen=True)
class SubmittedModel:
    """A model that looks its forecasts up, and gives the same rows as any other.

    `answers` has the columns of `forecasts` by scheme, with the steps of all the run's folds in the
    order of its parts.
    """

    entry: Entry
    answers: Mapping[str, pd.DataFrame]

    def fits(self, folds: pa.Table) -> pa.Table:
        """Return its rows of `fits`, given another model's rows for the same folds."""
        is_skipped = pc.equal(folds["status"], "skipped")
        columns = {name: folds[name] for name in _OF_THE_FOLD if name in folds.column_names}
        columns |= {
            "model": self.entry.name,
            "status": pc.if_else(is_skipped, "skipped", "ok"),
            "message": pc.if_else(is_skipped, folds["message"], None),
            "reused": False,
            "n_forecasts": folds["horizon"],
            **dict.fromkeys(("n_decisions", "n_diagnostics", "n_residuals"), 0),
        }
        return _table(folds.schema, columns)

    def forecasts(self, scheme: str, steps: slice, schema: pa.Schema) -> pa.Table:
        """Return its rows of `forecasts` for some of a scheme's steps."""
        answers = self.answers[scheme][steps]
        columns = {name: pa.array(values) for name, values in answers.items()}
        return _table(schema, columns | {"scheme": scheme, "model": self.entry.name})


def _table(schema: pa.Schema, columns: Mapping[str, Any]) -> pa.Table:
    """Build a table in which a single value is repeated, and a column not given is null."""
    size = len(columns["unique_id"])

    def column(item: pa.Field) -> pa.Array:
        values = columns.get(item.name)
        if isinstance(values, pa.Array | pa.ChunkedArray):
            return values.cast(item.type)
        return pa.repeat(pa.scalar(values, item.type), size)

    return pa.table([column(item) for item in schema], schema=schema)


class ScoredRun(DerivedRun):
    """A run whose parts have the run's rows, and then those of the submitted `models`.

    It keeps the schemes that they forecast. The user's losses are left to be worked out again, for
    all the models alike. `changes` are fields of the experiment's record.
    """

    def __init__(self, run: RunSource, models: Sequence[SubmittedModel], **changes: Any) -> None:
        self._schemes, stored = list(models[0].answers), run.manifest.experiment
        whole = dict.fromkeys(self._schemes, 1.0)
        own = [replace(entry, submitted=entry.submitted or whole) for entry in stored.models]
        experiment = replace(
            stored,
            models=[*own, *(model.entry for model in models)],
            schemes=[entry for entry in stored.schemes if entry.name in self._schemes],
            losses=[],
            **changes,
        )
        super().__init__(run, replace(run.manifest, experiment=experiment))
        self._submitted: dict[tuple[str, str], pa.Table] = {}  # by table and part
        self._submit(models)
        self.count_fits()

    def _submit(self, models: Sequence[SubmittedModel]) -> None:
        run, parts = self.run, self.parts("fits")
        schema = run.read_part("forecasts", parts[0]).schema
        n_steps = dict.fromkeys(self._schemes, 0)
        for part in parts:
            stored, fits, forecasts = run.read_part("fits", part), [], []
            for scheme in self._schemes:
                folds = folds_of(stored, scheme, run.manifest)
                steps = slice(n_steps[scheme], n_steps[scheme] + instants(folds["horizon"]).sum())
                n_steps[scheme] = steps.stop
                fits += [model.fits(folds) for model in models]
                forecasts += [model.forecasts(scheme, steps, schema) for model in models]
            self._submitted["fits", part] = pa.concat_tables(fits)
            self._submitted["forecasts", part] = pa.concat_tables(forecasts)

    def rows(self, table: str, part: str, columns: Sequence[str] | None) -> pa.Table:
        if table in SERIES_TABLES:
            return self.run.read_part(table, part, columns)
        rows = self.run.read_part(table, part, columns and list({*columns, "scheme"}))
        rows = rows.filter(pc.field("scheme").isin(self._schemes))
        if (table, part) not in self._submitted:
            return rows
        return pa.concat_tables([rows, self._submitted[table, part].select(rows.column_names)])
