"""Which columns tell the series of a long table apart."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tsbench.data import vocabulary as words
from tsbench.data.formats.table import Column, Table, distinct
from tsbench.data.layouts.records import id_labels
from tsbench.data.layouts.roles import (
    holds_dates,
    holds_numbers,
    integers,
    is_constant,
    named,
    without,
)
from tsbench.data.layouts.time_columns import part_of_time
from tsbench.data.layouts.value_columns import are_codes
from tsbench.data.options import Options, listed, option
from tsbench.errors import InputError

_TOTAL = "id=[] (--total)"
_FEWEST_LABELS_A_TIME = 1.2  # on average; fewer are a remark on a few rows
_FEWEST_RUNS_A_LABEL = 1.2  # on average, among the releases of one time


def id_columns(
    table: Table, free: Sequence[Column], times: np.ndarray | None, options: Options
) -> list[Column]:
    """Return the fewest likely columns among `free` that leave each time once in a series."""
    if sure := named(free, words.SERIES_NAMES):
        return sure[:1]
    if options.aggregate:
        free = [column for column in free if not _holds_times(column)]
    usual, texts = _labels(free)
    if not usual and not texts and len(free) < 2:
        return []
    if times is None:
        labels = [column for column in usual + texts if not _holds_times(column)]
        return [column for column in labels if _repeats(column)][:1]
    chosen = _chosen(free, usual, texts, times, options.aggregate is not None)
    refuse_time_as_id(chosen)
    if options.aggregate and not all(map(is_constant, chosen)) and not _are_regular(chosen, times):
        # Events, such as order lines, can be added up by any of their labels.
        labels = [c for c in free if c in usual + texts and _repeats(c) and not is_constant(c)]
        if len(labels) > 1 or without(chosen, usual):
            raise InputError(
                f"the rows could be combined by {listed(c.name for c in labels or chosen)}; "
                f"name the columns that make a series with {option('id')}, or give {_TOTAL} for "
                "one total"
            )
        table.warnings.append(
            f"The rows are combined into a series for each {listed(c.name for c in chosen)}. Give "
            f"{option('id', chosen[0].name)} to confirm that, or {_TOTAL} for one total."
        )
    return chosen


def id_columns_of_vintages(
    table: Table, free: Sequence[Column], times: np.ndarray, as_of: np.ndarray, options: Options
) -> list[Column]:
    """Return the id columns of a table whose rows for one series and time are revisions.

    Series that are published on different days never share a time and a release. A label tells
    them apart if it comes back among the releases of one time, as "advance" and "final" do not.
    """
    releases = pd.MultiIndex.from_arrays([times, as_of]).factorize(sort=True)[0]
    chosen = id_columns(table, free, releases, options)
    if named(chosen, words.SERIES_NAMES):
        return chosen
    usual, texts = _labels(free)
    for column in without(usual + texts + _codes(free, usual, texts), chosen):
        if not _repeats(column) or _holds_times(column):
            continue
        n_times, n_labels, n_runs = _count_labels(column, chosen, times, as_of)
        if n_labels < _FEWEST_LABELS_A_TIME * n_times:
            continue
        if column in usual or n_runs > _FEWEST_RUNS_A_LABEL * n_labels:
            chosen = [each for each in chosen if not is_constant(each)] + [column]
        else:
            table.warnings.append(
                f"Rows of one time that differ in {listed([column.name])} are taken for revisions "
                f"of one value. If they are different series, name the columns with {option('id')}."
            )
    return sorted(chosen, key=free.index)


def _count_labels(
    column: Column, ids: Sequence[Column], times: np.ndarray, as_of: np.ndarray
) -> tuple[int, int, int]:
    """Count the series' times, the labels within them, and the runs of one label by release."""
    series = id_labels(ids)[1] if ids else 0
    rows = pd.DataFrame({"id": series, "time": times, "label": distinct(column.cells)[1]})
    rows = rows.iloc[np.lexsort([as_of, times, rows["id"]])]
    n_times = len(rows.drop_duplicates(["id", "time"]))
    n_labels = len(rows.drop_duplicates())
    starts_a_run = rows.ne(rows.shift()).any(axis=1)
    return n_times, n_labels, int(starts_a_run.sum())


def _labels(free: Sequence[Column]) -> tuple[list[Column], list[Column]]:
    """Return the columns with an id's usual name, and the other columns of text."""
    usual = named(free, words.ID_NAMES)
    usual += [c for c in without(free, usual) if re.search(r"(?i:[ _]id)$|[a-z]I[dD]$", c.name)]
    texts = [
        c for c in without(free, usual) if c.sample and not (holds_numbers(c) or holds_dates(c))
    ]
    return usual, texts


def _codes(free: Sequence[Column], usual: list[Column], texts: list[Column]) -> list[Column]:
    """Return the leading columns of whole numbers, which may be ids."""
    first = [column for column in without(free[:3], usual, texts) if integers(column)]
    numeric = sum(map(holds_numbers, without(free, usual)))
    return without(first, named(first, words.VALUE_NAMES))[: numeric - 1]


def refuse_time_as_id(columns: Sequence[Column]) -> None:
    """Raise if a column that was taken for the id holds months, hours or seasons."""
    for column in columns:
        if _holds_times(column) and not is_constant(column):
            raise InputError(
                f"the times repeat, and only the column {listed([column.name])} tells the rows "
                "apart, which looks like a part of the time; put the whole time in one column, "
                f"like 2024-01-31 13:00, or give {option('id', column.name)} for a series each"
            )


def _holds_times(column: Column) -> bool:
    return part_of_time(column) is not None or words.are_parts_of_time(column.sample)


def _repeats(column: Column) -> bool:
    return 2 * len(distinct(column.cells)[0]) <= len(column.cells)


def _chosen(
    free: Sequence[Column],
    usual: list[Column],
    texts: list[Column],
    times: np.ndarray,
    aggregates: bool,
) -> list[Column]:
    keys = pd.factorize(times)[0]
    if keys.max() + 1 == len(keys):
        if len(free) > 2 and (are_codes(free) or not named(free, words.VALUE_NAMES)):
            # In a wide table, numbers under a name like "KEY" are one more series.
            usual = [column for column in usual if not holds_numbers(column)]
        lasting = [column for column in usual if _repeats(column) and _divides(column, times)]
        labels = without(texts, named(texts, words.UNIT_NAMES))
        return lasting[:1] or [column for column in labels if is_constant(column)][:1]
    codes = _codes(free, usual, texts)
    return sorted(_telling_apart(usual, texts + codes, keys, aggregates), key=free.index)


def _are_regular(columns: Sequence[Column], times: np.ndarray) -> bool:
    """Return whether these ids make series that have most of the table's times, each once."""
    ranks = pd.Series(pd.factorize(times, sort=True)[0])
    codes = id_labels(columns)[1]
    series = ranks.groupby(codes)
    different = _count_different(ranks.to_numpy() * (int(codes.max()) + 1) + codes)
    spanned = (series.max() - series.min() + 1).sum()
    return bool(different > 0.9 * len(times) and different > 0.7 * spanned and _repeats(columns[0]))


def _divides(column: Column, times: np.ndarray) -> bool:
    """Return whether a column names series that share no time, not a label along one series."""
    labels, codes = distinct(column.cells)
    gaps = np.diff(np.sort(times))
    if gaps.max() > 1.2 * gaps.min():
        return True
    return int(np.count_nonzero(np.diff(codes[np.argsort(times)]))) < len(labels)


def _telling_apart(
    usual: list[Column], others: list[Column], keys: np.ndarray, aggregates: bool
) -> list[Column]:
    rows, count = len(keys), keys.max() + 1
    chosen: list[Column] = []
    for column in usual + others:
        # A few repeated times are a fault to report, not a sign of more series.
        if count == rows or (column not in usual and count > 0.8 * rows):
            break
        if aggregates and chosen and column not in usual:
            break
        labels, codes = distinct(column.cells)
        if 2 * len(labels) > rows and len(labels) > 2:
            continue
        combined = keys * len(labels) + codes
        if (finer := _count_different(combined)) == count and (chosen or column not in usual):
            continue
        if column not in usual and (aggregates or holds_numbers(column)) and finer < 0.9 * rows:
            continue
        if finer > count and chosen and is_constant(chosen[0]):
            chosen = []
        chosen.append(column)
        count = finer
        if count < rows:
            keys = pd.factorize(combined)[0]
    return chosen


def _count_different(keys: np.ndarray) -> int:
    if keys.max() > 20 * len(keys):
        return len(pd.unique(keys))
    seen = np.zeros(keys.max() + 1, bool)
    seen[keys] = True
    return int(np.count_nonzero(seen))
