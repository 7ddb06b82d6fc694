"""The description of how some data was read."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from tsbench.data.doubts import count_gaps, lookalikes
from tsbench.data.options import listed
from tsbench.data.panel import Panel


def described(panel: Panel, notes: Iterable[str]) -> Panel:
    """Return the panel with a description: the `notes` on its reading, then what it holds."""
    calendar = panel.calendar
    first, last = map(calendar.time_in_words, panel.first_and_last())
    gaps, future = count_gaps(panel), len(panel.y) - int(panel.lengths.sum())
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
    if alike := lookalikes(panel.ids):
        notes = [*notes, f"kept the ids {listed(alike)} apart"]
        warning = (
            f"The ids {listed(alike)} look alike. If they are one series, spell them the same."
        )
        panel = replace(panel, warnings=(*panel.warnings, warning))
    return replace(panel, description=f"{in_one_line(notes)}\n{', '.join(facts)}.")


def in_one_line(notes: Iterable[str]) -> str:
    """Return the notes as one sentence, without repeats."""
    return "; ".join(dict.fromkeys(filter(None, notes))) + "."
