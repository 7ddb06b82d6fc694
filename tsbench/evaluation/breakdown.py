"""The leaderboard for each step, each cutoff, or each value of static columns."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from tsbench.checks import require_choice
from tsbench.errors import InputError
from tsbench.evaluation.columns import instants
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.frames import to_frame
from tsbench.evaluation.losses.user_losses import Loss
from tsbench.evaluation.ranking.standings import Standings, board
from tsbench.evaluation.selection.choice import Selection
from tsbench.evaluation.selection.selected_run import SelectedRun
from tsbench.evaluation.source import RunSource

_OF_A_FORECAST = ("step", "cutoff")


def leaderboard_by(
    evaluation: Evaluation, by: Any, group: str | None, losses: Mapping[str, Loss]
) -> pd.DataFrame:
    """Return a leaderboard for each combination of the columns `by`, which follow `scheme`."""
    source = evaluation.folder
    is_many = isinstance(by, Iterable) and not isinstance(by, str)
    names = list(dict.fromkeys(by if is_many else [by]))
    for name in names:
        require_choice("by", name, (*_OF_A_FORECAST, *source.manifest.data.static))
    if group is not None:
        evaluation.of_group(group)  # which refuses an unknown one
    static = [name for name in names if name not in _OF_A_FORECAST]
    boards = []
    for keys, selected in _slices(evaluation, [it for it in names if it not in static], losses):
        for values, table in _boards(selected, static, group):
            if clash := [name for name in names if name in table]:
                raise InputError(f"the leaderboard has a column {clash[0]!r} too; rename yours")
            boards.append(table.assign(**keys, **values))
    if not boards:
        raise InputError("the run has no forecast with an actual")
    whole = pd.concat(boards, ignore_index=True)
    place = {entry.name: i for i, entry in enumerate(evaluation.experiment.schemes)}
    order = whole[names].assign(scheme=whole["scheme"].map(place))
    order = order.sort_values(["scheme", *names], kind="stable").index
    columns = ["scheme", *names, *whole.columns.drop(["scheme", *names])]
    return whole.loc[order, columns].reset_index(drop=True)


def _slices(
    evaluation: Evaluation, names: list[str], losses: Mapping[str, Loss]
) -> Iterator[tuple[dict[str, Any], Evaluation]]:
    """Yield each step or cutoff that has an actual, with the evaluation of its forecasts alone."""
    if not names:
        yield {}, evaluation
        return
    source = evaluation.folder
    tables = (
        it.drop_null().group_by(names).aggregate([])
        for it in source.stream("forecasts", [*names, "y"])
    )
    keys = pa.concat_tables(tables).group_by(names).aggregate([])
    keys = keys.sort_by([(name, "ascending") for name in sorted(names)])
    stored = {name: instants(keys[name]).tolist() for name in names}
    for i, shown in enumerate(to_frame(keys, source.manifest).to_dict("records")):
        own = {name: [values[i]] for name, values in stored.items()}
        selection = Selection(steps=own.get("step"), cutoffs=own.get("cutoff"))
        yield shown, Evaluation(SelectedRun(source, selection, losses))


def _boards(
    evaluation: Evaluation, static: Sequence[str], group: str | None
) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Yield each combination of the `static` columns with a scheme's leaderboard of its series."""
    labels = _labels(evaluation.folder, static)
    standings: dict[tuple[str, int], tuple[Standings, Standings]] = {}  # every series, and the long
    for scheme, scores in evaluation.scores.with_penalties():
        if group == "short":
            scores = scores.where(scores.facts["is_short"])
        elif group is not None:
            members = scores.by_group().get(group, scores.facts["n"] < 0)
            scores = scores.where(members & ~scores.facts["is_short"])
        numbers = pd.Series(0, scores.ids.to_pylist())
        if static:
            numbers = labels["number"].reindex(numbers.index)
        for number, series in numbers.groupby(numbers.to_numpy()).indices.items():
            is_many, own = evaluation.scores.summaries[scheme].is_many, scores.take(series)
            every, long = standings.setdefault(
                (scheme, number),
                (
                    Standings(evaluation.experiment, is_many),
                    Standings(evaluation.experiment, is_many),
                ),
            )
            every.add(own)
            long.add(own.where(~own.facts["is_short"]))
    values = labels.drop_duplicates("number").set_index("number") if static else None
    for (scheme, number), (every, long) in standings.items():
        shown = {} if values is None else dict(zip(static, values.loc[number], strict=True))
        yield shown, board(scheme, every, long if long.n_series else every)


def _labels(source: RunSource, static: Sequence[str]) -> pd.DataFrame:
    """Return the series' values in these columns by id, and a `number` for each combination."""
    if not static:
        return pd.DataFrame()
    table = pa.concat_tables(source.stream("static", ["unique_id", *static])).to_pandas()
    values = table.set_index("unique_id")[list(static)].set_axis(range(len(static)), axis=1)
    return values.assign(number=values.groupby(list(values), dropna=False).ngroup())
