"""Warnings about a panel that was read without error, and may still not be what was meant."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.core.arrays import Array
from tsbench.data.calendars.holidays import doubts_about_holidays
from tsbench.data.formats.table import distinct, normalized
from tsbench.data.layouts.records import Records
from tsbench.data.options import Options, listed, option
from tsbench.data.panel import Panel
from tsbench.data.values.numbered_times import are_stamps
from tsbench.data.vocabulary import ID_NAMES, are_parts_of_time, plain

_FEWEST_VINTAGES = 6
_PARTS_OF_A_YEAR = (4, 12, 13, 24, 26, 36, 52, 53)
_MANY_GAPS = 1 / 3
_NEARLY_TARGET, _FEWEST_CHANGES, _SERIES_COMPARED = 0.97, 12, 50
_PLACEHOLDERS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999)


def warnings_about(panel: Panel, options: Options) -> list[str]:
    """Return a warning for each way in which the panel is implausible."""
    found = []
    gaps, size = count_gaps(panel), int(panel.lengths.sum())
    if gaps and not options.missing and (options.adds_up or gaps > _MANY_GAPS * size):
        found.append(
            f"{gaps:,} of {size:,} periods have no value, and count as unknown, not as zero. If "
            f"no row means that there was nothing, give {option('missing', 'zero')}."
        )
    if not (options.id or options.value or options.layout) and _are_times(panel):
        found.append(
            f"The series are called {listed(panel.ids, 3)}, like parts of a time. If "
            "they are one series, give each value a row with its full date and time."
        )
    head = panel.y[: panel.lengths[0]][:100]
    if head[0] > 1e8 and are_stamps(head):
        found.append(f"The values of {listed(panel.ids[:1])} look like timestamps, not amounts.")
    lowest = np.nanmin(panel.y)
    if lowest in _PLACEHOLDERS and not ((panel.y > lowest) & (panel.y < lowest / 2)).any():
        found.append(
            f"The value {lowest:g} lies far below all others. If it stands for a missing value, "
            f"leave those cells empty, or give {option('na_values', f'{lowest:g}')}."
        )
    for name, labels in panel.categories.items():
        if name not in panel.derived and len(labels) > max(20, size / 2):
            found.append(
                f"The regressor {name!r} is text with {len(labels):,} different labels, such as "
                f"{listed(labels.values(), 2)}, and each is a category. If they are amounts, "
                "write them as plain numbers."
            )
        if name not in panel.derived and (
            alike := lookalikes(np.array(list(labels.values()), object))
        ):
            found.append(
                f"The labels {listed(alike)} of {name!r} look alike, and each is a category. If "
                "they are one, spell them the same."
            )
    if options.holidays is not None:
        found += doubts_about_holidays(panel, options.holidays)
    if not (options.id or options.value or options.layout):
        found += _doubts_about_series(panel)
    for name, values in panel.known.items():
        if name not in panel.categories and (match := _likeness(panel, values)) > _NEARLY_TARGET:
            found.append(
                f"The known regressor {name!r} is nearly the target itself: their changes have a "
                f"correlation of {match:.3f}. Unless it is really known ahead, the gains from it "
                f"will not last; name it in {option('observed')} instead."
            )
    return found


def _doubts_about_series(panel: Panel) -> Iterator[str]:
    """Judge by their values whether the series that were found are series at all."""
    if not 1 < len(panel) <= max(_PARTS_OF_A_YEAR):
        return
    rows = [
        panel.y[start:][:length]
        for start, length in zip(panel.offsets, panel.lengths, strict=False)
    ]
    odd = [name for name, y in zip(panel.ids, rows, strict=True) if _is_no_amount(y)]
    if 0 < len(odd) < len(panel):
        yield (
            f"The values of {listed(odd, 3)} only repeat or count, like those of a code, a counter "
            f"or a part of a date. Name the series to forecast with {option('value')}."
        )
    is_yearly = panel.calendar.frequency == "yearly" and len({len(y) for y in rows}) <= 2
    is_guessed = len(panel.id_names) == 1 and plain(panel.id_names[0]) not in ID_NAMES
    if is_yearly and is_guessed and len(panel) in _PARTS_OF_A_YEAR and not _are_times(panel):
        yield (
            f"Every year has the same {len(panel)} labels, such as {listed(panel.ids, 2)}, and "
            "each became a yearly series. If they are parts of the year, write the times like "
            f"2024-01; otherwise confirm them with {option('id', panel.id_names[0])}."
        )


def _is_no_amount(y: Array) -> bool:
    """Return whether values are one number above 1, or whole numbers that only go up by one."""
    if len(y) < _FEWEST_CHANGES or (y % 1 != 0).any():
        return False
    steps = np.diff(y)
    restarts = (steps < 0) & (y[1:] == y.min()) & (y[:-1] > 3)
    if not (np.isin(steps, (0, 1)) | restarts).all():
        return False
    is_year, is_constant = 1900 < y.min() <= y.max() < 2100, y.min() == y.max() > 1
    return bool(
        is_year or is_constant or (y.min() <= 1 and (steps == 1).mean() > 0.8) or restarts.sum() > 1
    )


def vintages_advice(records: Records, options: Options) -> str:
    """Return advice if a wide table's series look like the releases of one series."""
    if options.as_of or len(records.ids) < _FEWEST_VINTAGES:
        return ""
    has_value = ~np.isnan(records.y)
    ends = np.full(len(records.ids), np.iinfo(np.int64).min)
    np.maximum.at(ends, records.codes[has_value], records.times.values[has_value])
    are_dated = all(len(re.findall(r"\d", name)) > 1 for name in records.ids)
    stems = {re.sub(r"[\d\W_]", "", name) for name in records.ids}
    if not (are_dated and len(stems) == 1 and len(np.unique(ends)) > 0.9 * len(ends)):
        return ""
    steps = np.diff(np.unique(ends))
    if steps.max() > 3 * np.median(steps):
        return ""
    return (
        f"The {len(ends):,} series each end one period after another, like the vintages of one "
        "series. If they are, give each value a row with its time and the date of its release, and "
        f"name that column with {option('as_of')}."
    )


def _likeness(panel: Panel, values: Array) -> float:
    """Return the size of the correlation of a regressor's changes with the target's.

    It is the median over the first series.
    """
    correlations = []
    for start, stop in itertools.pairwise(panel.offsets[: _SERIES_COMPARED + 1].tolist()):
        changes = np.diff([panel.y[start:stop], values[start:stop]])
        changes = changes[:, np.isfinite(changes).all(axis=0)]
        if changes.shape[1] >= _FEWEST_CHANGES:
            with np.errstate(all="ignore"):
                correlations.append(abs(np.nan_to_num(np.corrcoef(changes)[0, 1])))
    return float(np.median(correlations)) if correlations else 0.0


def _are_times(panel: Panel) -> bool:
    """Return whether the ids are parts of a time: named so, or as many as a day has hours."""
    if len(panel) > 288:
        return False
    ids = panel.ids.tolist()
    if not (all(re.fullmatch(r"[A-Za-z]?\d{1,4}", name) for name in ids) and len(ids) > 1):
        return are_parts_of_time(ids)
    numbers = sorted(int(re.sub(r"\D", "", name)) for name in ids)
    if numbers != list(range(numbers[0], numbers[0] + len(ids))):
        return False
    if not panel.calendar.dated:  # years, with their months down the side
        return numbers[0] in range(1900, 2100) and panel.lengths.max() <= 12
    sizes = {"daily": (24, 48, 96), "monthly": (31,), "yearly": (12, 52, 53)}
    return numbers[0] < 2 and len(ids) in sizes.get(panel.calendar.frequency, ())


def count_gaps(panel: Panel) -> int:
    """Count the missing values inside the series."""
    return int(np.count_nonzero(np.isnan(panel.y)) - len(panel.y) + panel.lengths.sum())


def lookalikes(ids: np.ndarray) -> list[str]:
    """Return the first ids that differ only in case, spacing or a full stop: perhaps a typo."""
    folded = pc.utf8_lower(normalized(pa.array(ids, pa.string()), "NFKC"))
    bare = pc.replace_substring_regex(folded, r"\s|\.$", "")
    different, codes = distinct(pa.chunked_array([bare]))
    return [] if len(different) == len(ids) else list(ids[codes == np.bincount(codes).argmax()])
