"""A run, read as if submissions were among its models. Nothing is written."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.core.scales import HISTORY_COLUMNS
from tsbench.evaluation.columns import instants
from tsbench.evaluation.losses.fold_losses import FoldLosses
from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.metrics import metrics_of
from tsbench.evaluation.losses.scores import scores_table
from tsbench.evaluation.losses.user_losses import Loss, losses_table, signed_losses
from tsbench.evaluation.source import RunSource
from tsbench.store.folder import group_of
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
            "n_decisions": 0,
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


class ScoredRun:
    """A `RunSource` whose parts have the run's rows, and then those of the submitted `models`.

    It keeps the schemes that they forecast. Of the run's own losses it keeps those in `losses`,
    since the submissions need the functions.
    """

    def __init__(
        self, run: RunSource, models: Sequence[SubmittedModel], losses: Mapping[str, Loss]
    ) -> None:
        self.url, self._run, self._schemes = run.url, run, list(models[0].answers)
        self._submitted: dict[tuple[str, str], pa.Table] = {}  # by table and part
        self._derived: dict[tuple[str, str], pa.Table] = {}  # `scores` and `losses`, of all models
        self._submit(models)
        stored = run.manifest.experiment
        experiment = replace(
            stored,
            models=[*stored.models, *(model.entry for model in models)],
            schemes=[entry for entry in stored.schemes if entry.name in self._schemes],
            losses=[],
        )
        counts: Counter[str] = Counter()
        for fits in self.stream("fits", ["status"]):
            counts.update(fits["status"].to_pylist())
        self.manifest = replace(run.manifest, experiment=experiment, counts=dict(counts))
        if losses:
            self._add_losses(losses)

    def _submit(self, models: Sequence[SubmittedModel]) -> None:
        run, parts = self._run, self.parts("fits")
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

    def _add_losses(self, losses: Mapping[str, Loss]) -> None:
        signed = set(self.manifest.experiment.signed)
        for part in self.parts("fits"):
            table = losses_table(Folds.read(self, [part]), self.manifest, losses)
            signed |= signed_losses(table, losses)
            self._derived["losses", part] = table
        experiment = replace(self.manifest.experiment, losses=list(losses), signed=sorted(signed))
        self.manifest = replace(self.manifest, experiment=experiment)

    def parts(self, table: str) -> list[str]:
        return self._run.parts(table)

    def groups(self) -> dict[str, list[str]]:
        return self._run.groups()

    def read_part(
        self,
        table: str,
        part: str,
        columns: Sequence[str] | None = None,
        dictionary: Sequence[str] = (),
    ) -> pa.Table:
        if table in ("series", "static"):
            return self._run.read_part(table, part, columns, dictionary)
        if table == "scores" and (table, part) not in self._derived:
            folds = Folds.read(self, self.groups()[group_of(part)])
            losses = FoldLosses.of(folds, metrics_of(self.manifest.experiment))
            self._derived[table, part] = scores_table(losses)
        rows = self._derived.get((table, part))
        if rows is None:
            rows = self._run.read_part(table, part, columns and list({*columns, "scheme"}))
            rows = rows.filter(pc.field("scheme").isin(self._schemes))
        if (table, part) in self._submitted:
            rows = pa.concat_tables([rows, self._submitted[table, part].select(rows.column_names)])
        if columns is None:
            return rows
        return rows.select([name for name in columns if name in rows.column_names])

    def read_group(
        self,
        table: str,
        parts: Sequence[str],
        columns: Sequence[str] | None = None,
        dictionary: Sequence[str] = (),
    ) -> pa.Table:
        if table in SERIES_TABLES:
            parts = parts[:1]
        return pa.concat_tables(self.read_part(table, it, columns, dictionary) for it in parts)

    def stream(
        self, table: str, columns: Sequence[str] | None = None, dictionary: Sequence[str] = ()
    ) -> Iterator[pa.Table]:
        for parts in self.groups().values():
            yield self.read_group(table, parts, columns, dictionary)
