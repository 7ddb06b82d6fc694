"""A random panel, written in a random layout and dress, reads back as it was."""

import csv
import gzip
import io
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tsbench import read

SPELLINGS = {
    "YS": ["%Y", "%Y-%m-%d"],
    "QS": ["%Y-%m", "%d/%m/%Y", "%b %Y"],
    "MS": ["%Y-%m", "%b %Y", "%YM%m", "%Y%m", "%m/%d/%Y", "%b-%y", "%d.%m.%Y"],
    "ME": ["%Y-%m-%d", "%d/%m/%Y", "%B %d, %Y"],
    "W-MON": ["%G-W%V", "%Y/%m/%d", "%m/%d/%y"],
    "D": ["%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y"],
    "h": ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M"],
    "15min": ["%Y-%m-%d %H:%M", "%b %d, %Y %I:%M %p"],
}
NAMES = ["North", "Zürich", "A, B", 'the "big" one', "x;y", "NA", "sku 7", "007", "Café"]


def random_panel(rng):
    offset = rng.choice(list(SPELLINGS))
    times = pd.date_range(f"{rng.randint(1990, 2010)}-06-01", periods=30, freq=offset)
    panel = {}
    for name in ["Plain", *rng.sample(NAMES, rng.randint(1, 4))]:
        first, stop = (0, 30) if name == "Plain" else (rng.randint(0, 6), rng.randint(24, 30))
        values = [rng.randint(-50_000, 900_000) / 100 for _ in range(first, stop)]
        values[rng.randint(1, len(values) - 2)] = None
        panel[name] = dict(zip(times[first:stop], values, strict=True))
    return panel, times, rng.choice(SPELLINGS[offset])


def laid_out(rng, panel, times, time, number):
    layout = rng.choice(["long", "wide", "rows"])
    if layout == "long":
        header = rng.choice([["unique_id", "ds", "y"], ["Store", "DATE", "Sales"]])
        body = [[name, time(t), number(v)] for name in panel for t, v in panel[name].items()]
    elif layout == "wide":
        header = [rng.choice(["Date", "period"]), *panel]
        body = [[time(t), *(number(values.get(t)) for values in panel.values())] for t in times]
    else:
        header = [rng.choice(["Product", ""]), *map(time, times)]
        body = [[name, *(number(panel[name].get(t)) for t in times)] for name in panel]
    rng.shuffle(body)
    if rng.random() < 0.3:
        body.append(["Total", *[""] * (len(header) - 2), number(1.5)])
    if rng.random() < 0.3:
        body.insert(rng.randint(0, len(body)), [])
    title = rng.choice([[], [["Sales report"], []], [["Exported:", "2024-05-01"], []]])
    notes = rng.choice([[], [[], ["Source: our accounts"]]])
    margin = [""] * rng.choice([0, 0, 1])
    return [margin + row for row in [*title, header, *body, *notes]]


def save_text(rng, path, panel, times, spelling):
    delimiter = rng.choice(",;\t|")
    marks = rng.choice([("", "."), (",", "."), ("", ","), (".", ","), ("\u00a0", ",")])
    dress, missing = rng.choice(["{}", " {} ", "${}", "{} €"]), rng.choice(["", "NA", "#N/A", "-"])

    def number(value):
        if value is None:
            return missing
        return dress.format(f"{value:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]}))

    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    end = rng.choice(["\n", "\r\n", "\r"])
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=end)
    writer.writerows(laid_out(rng, panel, times, lambda t: t.strftime(spelling), number))
    data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    path.write_bytes(gzip.compress(data) if rng.random() < 0.2 else data)


def save_workbook(rng, path, panel, times, spelling):
    time = rng.choice([pd.Timestamp.to_pydatetime, lambda t: t.strftime(spelling)])
    book = openpyxl.Workbook()
    for row in laid_out(rng, panel, times, time, lambda value: value):
        book.active.append(row)
    book.save(path)


@pytest.mark.parametrize("seed", range(200))
def test_a_random_panel_in_random_dress_reads_back_exactly(seed, tmp_path):
    rng = random.Random(seed)
    panel, times, spelling = random_panel(rng)
    save, name = (save_text, "a.csv") if seed % 5 else (save_workbook, "a.xlsx")
    save(rng, tmp_path / name, panel, times, spelling)
    found = read(tmp_path / name)
    names = sorted(panel)
    assert list(found.ids) == names
    assert list(pd.DatetimeIndex(found.ds)) == [time for name in names for time in panel[name]]
    values = [value for name in names for value in panel[name].values()]
    np.testing.assert_array_equal(found.y, np.array(values, dtype=float))
