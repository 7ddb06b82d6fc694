"""The series of an input frame, and the sums of its hierarchy: docs/data.md, hierarchies.md."""

import numpy as np
import pandas as pd


def rows_of(case):
    """Return the input rows, with the columns `unique_id` and `t`."""
    ids = case.frame[case.id[0]]
    for name in case.id[1:]:
        ids = ids + "/" + case.frame[name]
    return case.frame.assign(unique_id=ids, t=case.calendar.get_indexer(case.frame.ds))


def is_closed(y, t, period):
    """Whether a gap at `t` was there in the three cycles before too, in a series still alive."""
    earlier = [t - period, t - 2 * period, t - 3 * period]
    if period == 1 or earlier[-1] < y.index[0]:
        return False
    has_gaps = all(np.isnan(y.get(each, np.nan)) for each in earlier)
    return has_gaps and y.loc[t - period + 1 : t].notna().any()


def spanned(y):
    """Give a series every time from its first value to its last."""
    values = y.dropna().sort_index()
    return values.reindex(range(values.index[0], values.index[-1] + 1))


def through_closed_days(y, end, period):
    """In a hierarchy, a series that is only closed at the data's `end` has not ended."""
    if all(is_closed(y, t, period) for t in range(y.index[-1] + 1, end + 1)):
        return y.reindex(range(y.index[0], end + 1))
    return y


def add_up(parts, period):
    """A part counts as 0 before it begins, after its last value, and where it is closed."""
    first = min(y.index[0] for y in parts)
    times = range(first, max(y.index[-1] for y in parts) + 1)
    total, has_value = np.zeros(len(times)), np.zeros(len(times), bool)
    for y in parts:
        for t, value in y.loc[: y.last_valid_index()].items():
            has_value[t - first] |= not np.isnan(value)
            if not (np.isnan(value) and is_closed(y, t, period)):
                total[t - first] += value
    return pd.Series(np.where(has_value, total, np.nan), times)


class Panel:
    """`series` maps each id to its final values, and `parts` a sum's id to its parts' ids."""

    def __init__(self, case):
        self.case, self.rows = case, rows_of(case)
        values = self.rows.dropna(subset="y")
        self.first, self.last = values.t.min(), values.t.max()
        self.series = {
            name: spanned(rows.set_index("t").y) for name, rows in values.groupby("unique_id")
        }
        self.static = self.rows.groupby("unique_id").first().loc[list(self.series)]
        self.parts, self.group = {}, {}
        if case.hierarchy is not None:
            self._add_sums()

    def _add_sums(self):
        self.group = dict.fromkeys(self.series, "bottom")
        for level in [[], *self.case.hierarchy]:
            for part, static in self.static.iterrows():
                name = "/".join(f"{column}={static[column]}" for column in level) or "total"
                self.parts.setdefault(name, []).append(part)
                self.group[name] = "/".join(level) or "total"
        for name, parts in self.parts.items():
            total = add_up([self.series[part] for part in parts], self.case.period)
            self.series[name] = spanned(total)
        for name, y in self.series.items():
            self.series[name] = through_closed_days(y, self.last, self.case.period)

    def history(self, name, cutoff):
        """Return a series as it was known at the cutoff."""
        if name not in self.parts:
            return self.series[name].loc[:cutoff]
        parts = [self.series[part].loc[:cutoff] for part in self.parts[name]]
        total = add_up([y for y in parts if len(y)], self.case.period)
        return total.reindex(range(total.index[0], cutoff + 1))

    def known_ahead(self, name, column, cutoff, times):
        """Return a numeric known regressor at `times`, as a fit at the cutoff is given it."""
        table = self.rows.pivot(index="t", columns="unique_id", values=column)
        table = table.reindex(range(cutoff, max(times) + 1))
        if name not in self.parts:
            return table.loc[times, name].to_numpy()
        present = [part for part in self.parts[name] if not np.isnan(table.loc[cutoff, part])]
        return table[present].ffill().mean(axis=1).loc[times].to_numpy()

    def static_weight(self, name, column):
        return self.static.loc[self.parts.get(name, [name]), column].sum()
