"""A stored run, read as if submissions were among its models. Nothing is written or copied."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.metrics import metrics_of
from tsbench.evaluation.losses.scores import score_folds
from tsbench.evaluation.losses.user_losses import Loss, fold_losses, negative_in
from tsbench.evaluation.submissions.matching import Match, folds_of
from tsbench.store.folder import RunFolder, group_of
from tsbench.store.manifest import Entry
from tsbench.store.outcomes import reals

Matches = dict[str, dict[str, Match]]  # by scheme, then by submission
_OF_THE_FOLD = (
    *("scheme", "unique_id", "cutoff", "series_group"),
    *("period", "n_train", "horizon", "gap", "scale"),
)


class ScoredRun(RunFolder):
    """Each part has the stored rows of the matched schemes, and then the submissions' rows.

    `wanted` is by scheme, as `wanted_rows` gives it. Of the run's own losses, only those in
    `losses` are kept, since the submissions need the function.
    """

    def __init__(
        self,
        run: RunFolder,
        entries: Sequence[Entry],
        wanted: Mapping[str, pd.DataFrame],
        matches: Matches,
        losses: Mapping[str, Loss],
    ) -> None:
        super().__init__(run.url)
        self._run, self._schemes = run, list(matches)
        self._added: dict[tuple[str, str], pa.Table] = {}
        self._scores: dict[str, pa.Table] = {}
        stored = run.manifest.experiment
        experiment = replace(
            stored,
            models=[*stored.models, *entries],
            schemes=[entry for entry in stored.schemes if entry.name in matches],
            losses=[],
        )
        counts = self._add_forecasts(wanted, matches)
        self.manifest = replace(run.manifest, experiment=experiment, counts=counts)
        signed = set(stored.signed)
        for part in self.parts("fits") if losses else ():
            table = fold_losses(Folds.read(self, [part]), self.manifest, losses)
            signed |= negative_in(table, losses)
            self._added["losses", part] = table
        experiment = replace(experiment, losses=list(losses), signed=sorted(signed))
        self.manifest = replace(self.manifest, experiment=experiment)

    def _add_forecasts(
        self, wanted: Mapping[str, pd.DataFrame], matches: Matches
    ) -> dict[str, int]:
        """Returns the fits by status, the stored ones included."""
        run, reached = self._run, dict.fromkeys(matches, 0)
        counts: Counter[str] = Counter()
        layout = run.read_part("forecasts", self.parts("fits")[0]).schema
        for part in self.parts("fits"):
            stored, fits, forecasts = run.read_part("fits", part), [], []
            for scheme, by_name in matches.items():
                folds = folds_of(stored, scheme, run.manifest)
                rows = slice(reached[scheme], reached[scheme] + folds["horizon"].to_numpy().sum())
                reached[scheme] = rows.stop
                for name, found in by_name.items():
                    columns = {key: reals(values[rows]) for key, values in found.values.items()}
                    columns |= {key: pa.array(it) for key, it in wanted[scheme][rows].items()}
                    forecasts.append(_like(layout, columns | {"scheme": scheme, "model": name}))
                    fits.append(_fits(folds, name))
            self._added["fits", part] = pa.concat_tables(fits)
            self._added["forecasts", part] = pa.concat_tables(forecasts)
            counts.update(self.read_part("fits", part, ["status"])["status"].to_pylist())
        return dict(counts)

    def read_bytes(self, name: str) -> bytes:
        """The run's other files, such as its history, do not describe the submissions."""
        raise FileNotFoundError(name)

    def read_part(
        self,
        table: str,
        part: str,
        columns: Sequence[str] | None = None,
        dictionary: Sequence[str] = (),
    ) -> pa.Table:
        if table in ("series", "static"):
            return self._run.read_part(table, part, columns, dictionary)
        if table == "scores":
            if part not in self._scores:
                folds = Folds.read(self, self.groups()[group_of(part)])
                self._scores[part] = score_folds(folds, metrics_of(self.manifest.experiment))
            rows = self._scores[part]
        elif table == "losses":
            rows = self._added[table, part]
        else:
            rows = self._run.read_part(table, part, columns and list({*columns, "scheme"}))
            rows = rows.filter(pc.field("scheme").isin(self._schemes))
            if (added := self._added.get((table, part))) is not None:
                rows = pa.concat_tables([rows, added.select(rows.column_names)])
        return (
            rows.select([name for name in columns if name in rows.column_names])
            if columns
            else rows
        )


def _fits(folds: pa.Table, name: str) -> pa.Table:
    is_skipped = pc.equal(folds["status"], "skipped")
    own = {
        "model": name,
        "status": pc.if_else(is_skipped, "skipped", "ok"),
        "message": pc.if_else(is_skipped, folds["message"], None),
        "reused": False,
        "n_forecasts": folds["horizon"],
        "n_decisions": 0,
    }
    shared = {key: folds[key] for key in _OF_THE_FOLD if key in folds.column_names}
    return _like(folds.schema, shared | own)


def _like(schema: pa.Schema, columns: Mapping[str, Any]) -> pa.Table:
    """A single value is repeated, and a column not given is null."""
    size = len(columns["unique_id"])

    def column(item: pa.Field) -> pa.Array:
        values = columns.get(item.name)
        if isinstance(values, pa.Array | pa.ChunkedArray):
            return values.cast(item.type)
        return pa.repeat(pa.scalar(values, item.type), size)

    return pa.table([column(item) for item in schema], schema=schema)
