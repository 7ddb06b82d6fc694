"""Backtest, choose and refit, all on one cluster."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.data.panel import Panel
from tsbench.experiment import Experiment
from tsbench.forecasting.future import final_fit, scheme_horizons, with_future
from tsbench.runner.clusters import Where
from tsbench.runner.executors import Executor
from tsbench.runner.lifecycle import execute
from tsbench.store.folder import RunFolder
from tsbench.store.schemas import bound_columns


@dataclass(frozen=True)
class Outlook:
    forecasts: pa.Table  # by series and step
    failures: list[dict[str, str]]  # the final fits that gave none
    n_series: int
    beyond_backtest: bool  # whether any forecast reaches further than the scheme tested


@dataclass(frozen=True)
class Forecaster:
    experiment: Experiment
    where: Where
    executor: Executor

    def backtest(self, out: str, fresh: bool) -> RunFolder:
        """Later runs may reuse it, but it is none of the experiment's history."""
        return execute(
            self.experiment,
            self.where,
            out,
            fresh=fresh,
            progress=True,
            on=self.executor,
            state="forecast",
        )

    def outlook(
        self, scheme: str, horizon: int | None, model: str, per_series: Mapping[str, str]
    ) -> Outlook:
        """`model` forecasts the series that `per_series` does not name."""
        bounds = [name for level in self.experiment.levels for name in bound_columns(level)]
        columns = ["unique_id", "model", "ds", "step", "yhat", *bounds, "sigma"]
        tables, failures, n_series, beyond = [], [], 0, False
        for panel in self._panels():
            tested = scheme_horizons(panel, self.experiment.schemes[scheme])
            horizons = tested if horizon is None else np.full(len(panel), horizon)
            n_series, beyond = n_series + len(panel), beyond or bool((horizons > tested).any())
            models = np.array([per_series.get(name, model) for name in panel.ids], dtype=object)
            pieces: list[pa.Table] = []
            for name in dict.fromkeys(models):
                series = np.flatnonzero(models == name)
                future = with_future(panel, series, horizons[series])
                with tempfile.TemporaryDirectory(prefix="tsbench-") as scratch:
                    final = final_fit(self.experiment, name, future)
                    folder = execute(final, self.where, scratch, on=self.executor)
                    pieces += folder.stream("forecasts", columns)
                    for fits in folder.stream("fits", ["unique_id", "model", "status", "message"]):
                        failures += fits.filter(pc.field("status") != "ok").to_pylist()
            table = pa.concat_tables(pieces)
            place = pc.index_in(table["unique_id"], pa.array(panel.ids, pa.string()))
            tables.append(table.take(pc.sort_indices(place)))
        forecasts = pa.concat_tables(tables)
        if forecasts["sigma"].null_count == len(forecasts):
            forecasts = forecasts.drop_columns("sigma")
        return Outlook(forecasts, failures, n_series, beyond)

    def _panels(self) -> Iterator[Panel]:
        """Partitioned data passes through this process one partition at a time."""
        data, executor = self.experiment.data, self.executor
        if isinstance(data, Panel):
            yield data
            return
        for loader in data.loaders(executor.compute, executor.persist):
            if (panel := executor.compute(loader)[0]) is not None:
                yield panel


def discard_if_redundant(backtest: RunFolder) -> None:
    """A backtest that fitted nothing new is only a copy of what is stored."""
    counts = dict(backtest.manifest.counts)
    if counts.pop("reused") >= sum(counts.values()) - counts["skipped"]:
        backtest.remove()
