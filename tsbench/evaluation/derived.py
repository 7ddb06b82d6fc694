"""The base of runs that are worked out from another as they are read. Nothing is written."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from tsbench.evaluation.losses.fold_losses import FoldLosses
from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.metrics import metrics_of
from tsbench.evaluation.losses.scores import scores_table
from tsbench.evaluation.losses.user_losses import Loss, losses_table, signed_losses
from tsbench.evaluation.source import RunSource, StepFilter
from tsbench.store.folder import group_of
from tsbench.store.manifest import Manifest
from tsbench.store.schemas import SERIES_TABLES


class DerivedRun:
    """A `RunSource` whose subclass gives the `rows` of its tables. The scores follow from those."""

    def __init__(self, run: RunSource, manifest: Manifest) -> None:
        self.url, self.run, self.manifest = run.url, run, manifest
        self.remarks: Sequence[tuple[str, str]] = run.remarks
        self.step_filter: StepFilter | None = run.step_filter
        self._groups = run.groups()
        self._worked_out: dict[tuple[str, str], pa.Table] = {}  # by table, and part or group

    def rows(self, table: str, part: str, columns: Sequence[str] | None) -> pa.Table:
        """Return a part of any table but `scores`, with at least these columns."""
        raise NotImplementedError

    def count_fits(self) -> None:
        """Put the numbers of fits by status in the manifest."""
        counts = Counter(dict.fromkeys(self.manifest.counts, 0))
        for fits in self.stream("fits", ["status"]):
            for each in fits["status"].value_counts().to_pylist():
                counts[each["values"]] += each["counts"]
        self.manifest = replace(self.manifest, counts=dict(counts))

    def work_out_losses(self, losses: Mapping[str, Loss]) -> None:
        """Call a user's functions on every fold, in place of the losses that the run stored."""
        experiment = replace(self.manifest.experiment, losses=[])
        self.manifest, signed = replace(self.manifest, experiment=experiment), set()
        for part in self.parts("fits") if losses else ():
            table = losses_table(self, part, losses)
            signed |= signed_losses(table, losses)
            self._worked_out["losses", part] = table
        signed |= set(experiment.signed) & set(losses)
        experiment = replace(experiment, losses=list(losses), signed=sorted(signed))
        self.manifest = replace(self.manifest, experiment=experiment)

    def parts(self, table: str) -> list[str]:
        if table in SERIES_TABLES:
            return [parts[0] for parts in self._groups.values() if self.run.parts(table)]
        return [part for parts in self._groups.values() for part in parts]

    def groups(self) -> dict[str, list[str]]:
        return self._groups

    def read_part(
        self,
        table: str,
        part: str,
        columns: Sequence[str] | None = None,
        dictionary: Sequence[str] = (),
    ) -> pa.Table:
        if table == "scores":
            rows = self._scores(group_of(part))
        elif (table, part) in self._worked_out:
            rows = self._worked_out[table, part]
        else:
            rows = self.rows(table, part, columns)
        if columns is None:
            return rows
        return rows.select([name for name in columns if name in rows.column_names])

    def _scores(self, group: str) -> pa.Table:
        if ("scores", group) not in self._worked_out:
            folds = Folds.read(self, self._groups[group])
            losses = FoldLosses.of(folds, metrics_of(self.manifest.experiment))
            self._worked_out["scores", group] = scores_table(losses)
        return self._worked_out["scores", group]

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
        for parts in self._groups.values():
            yield self.read_group(table, parts, columns, dictionary)
