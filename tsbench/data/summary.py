"""What the reader tells the user: how it read the data, and what it doubts."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.core.arrays import Array
from tsbench.data.formats.table import distinct, normalized
from tsbench.data.options import Options, listed, option
from tsbench.data.panel import Panel
from tsbench.data.values.numbered_times import are_stamps
from tsbench.data.vocabulary import are_parts_of_time

_MANY_GAPS = 1 / 3
_NEARLY_TARGET, _FEWEST_CHANGES, _SERIES_COMPARED = 0.97, 12, 50
_PLACEHOLDERS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999)


def described(panel: Panel, notes: Iterable[str]) -> Panel:
    """Return the panel with a description: the `notes` on its reading, then what it holds."""
    calendar = panel.calendar
    first, last = map(calendar.time_in_words, panel.first_and_last())
    gaps, future = _gaps(panel), len(panel.y) - int(panel.lengths.sum())
    facts = [
        f"{len(panel):,} series",
        calendar.frequency + (f" in {calendar.timezone}" if calendar.timezone else ""),
        f"period {panel.periods[0]}",
        f"{first} to {last}",
        f"{gaps:,} missing value{'s' * (gaps > 1)}" if gaps else "no gaps",
    ]
    if future:
        kind = "future" if panel.known else "empty last"
        facts.append(f"{future:,} {kind} row{'s' * (future > 1)}")
    if alike := _lookalikes(panel.ids):
        notes = [*notes, f"kept the ids {listed(alike)} apart"]
        warning = (
            f"The ids {listed(alike)} look alike. If they are one series, spell them the same."
        )
        panel = replace(panel, warnings=(*panel.warnings, warning))
    return replace(panel, description=f"{in_one_line(notes)}\n{', '.join(facts)}.")


def in_one_line(notes: Iterable[str]) -> str:
    """Return the notes as one sentence, without repeats."""
    return "; ".join(dict.fromkeys(filter(None, notes))) + "."


def warnings_about(panel: Panel, options: Options) -> list[str]:
    """Return a warning for each way in which the panel is implausible."""
    found = []
    gaps, size = _gaps(panel), int(panel.lengths.sum())
    if gaps and not options.missing and (options.aggregate == "sum" or gaps > _MANY_GAPS * size):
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
            "leave those cells empty."
        )
    for name, labels in panel.categories.items():
        if name not in panel.derived and len(labels) > max(20, size / 2):
            found.append(
                f"The regressor {name!r} is text with {len(labels):,} different labels, such as "
                f"{listed(labels.values(), 2)}, and each is a category. If they are amounts, "
                "write them as plain numbers."
            )
    for name, values in panel.known.items():
        if name not in panel.categories and (match := _likeness(panel, values)) > _NEARLY_TARGET:
            found.append(
                f"The known regressor {name!r} is nearly the target itself: their changes have a "
                f"correlation of {match:.3f}. Unless it is really known ahead, the gains from it "
                f"will not last; name it in {option('observed')} instead."
            )
    return found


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


def _gaps(panel: Panel) -> int:
    return int(np.count_nonzero(np.isnan(panel.y)) - len(panel.y) + panel.lengths.sum())


def _lookalikes(ids: np.ndarray) -> list[str]:
    """Return the first ids that differ only in case, spacing or a full stop: perhaps a typo."""
    folded = pc.utf8_lower(normalized(pa.array(ids, pa.string()), "NFKC"))
    bare = pc.replace_substring_regex(folded, r"\s|\.$", "")
    different, codes = distinct(pa.chunked_array([bare]))
    return [] if len(different) == len(ids) else list(ids[codes == np.bincount(codes).argmax()])
