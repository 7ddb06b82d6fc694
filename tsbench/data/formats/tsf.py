"""The .tsf files of the Monash forecasting archive."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.data.calendars.calendar import Calendar
from tsbench.data.calendars.inference import calendar_named
from tsbench.data.formats.encodings import to_utf8
from tsbench.data.formats.table import Column, Table
from tsbench.data.layouts.covariates import examples_of, kinds_of, static_values
from tsbench.data.layouts.records import Records, parse_ids
from tsbench.data.layouts.roles import Roles
from tsbench.data.options import Options, listed
from tsbench.data.values.numbers import parse_numbers
from tsbench.data.values.times import Times, parse_times
from tsbench.errors import InputError


def is_tsf(raw: bytes) -> bool:
    """Return whether a file begins like a .tsf file."""
    return re.search(rb"(?im)^@attribute \w+ (string|date|numeric)\s*$", raw[:20_000]) is not None


def read_tsf(raw: bytes, options: Options) -> tuple[Records, Calendar | None, int | None]:
    """Return the records, the calendar that the file declares, and its horizon."""
    lines = [line.strip() for line in to_utf8(raw, options.encoding)[0].decode().splitlines()]
    tags = [line.split() for line in lines if line.startswith("@")]
    attributes = [tag[1:] for tag in tags if tag[0].lower() == "@attribute" and len(tag) == 3]
    settings = {tag[0].lower(): tag[1] for tag in tags if len(tag) == 2}
    numbers = [number for number, line in enumerate(lines) if line and line[0] not in "#@"]
    rows = [lines[number].split(":") for number in numbers]
    if not attributes:
        raise InputError(f"there is no @attribute line in {options.encoding or 'the'} text")
    if not rows:
        raise InputError("there are no series after @data")
    for number, row in zip(numbers, rows, strict=True):
        if len(row) != len(attributes) + 1:
            raise InputError(
                f"line {number + 1} must have {listed(name for name, _ in attributes)} and the "
                "values, with colons between them"
            )
    *labels, values = (pa.chunked_array([cells]) for cells in zip(*rows, strict=True))
    columns = [Column(name, cells) for (name, _), cells in zip(attributes, labels, strict=True)]
    table = Table(columns, lambda row: f"line {numbers[row] + 1}")
    roles = Roles.given(table, options)
    roles = replace(roles, id=roles.id or columns[:1])
    ids, codes = parse_ids(roles.id, table)
    kinds = kinds_of(examples_of(roles, options), options)
    static = static_values(table, roles, ids, codes, options, kinds)
    lists = pc.split_pattern(values, ",").combine_chunks()
    series = np.asarray(pc.list_parent_indices(lists))
    steps = np.arange(len(series)) - np.asarray(lists.offsets)[series]

    def place(row: int) -> str:
        return f"{table.row_name(series[row])}, value {steps[row] + 1}"

    y = parse_numbers(Column("values", pa.chunked_array([lists.flatten()])), table, ".", place)
    frequency = settings.get("@frequency", "").replace("half_", "half-")
    calendar = calendar_named(frequency) if frequency else None
    starts = [c for c, (_, kind) in zip(columns, attributes, strict=True) if kind == "date"]
    times = Times(steps + 1, dated=False)
    if starts and calendar:
        clocks = pc.replace_substring_regex(starts[0].cells, r" (\d+)-(\d+)-(\d+)$", r" \1:\2:\3")
        first = parse_times(replace(starts[0], cells=clocks), options, table.place(starts[0]))
        times = Times(calendar.advance(first.values[series], steps))
    horizon = settings.get("@horizon", "")
    records = Records(ids, codes[series], times, y, place, static=static)
    return records, calendar, int(horizon) if re.fullmatch(r"\d{1,9}", horizon) else None
