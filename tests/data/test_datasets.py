import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import m4_folder, series

from tsbench import datasets, read
from tsbench.errors import InputError


def test_airline_is_rs_air_passengers():
    panel = datasets.airline()
    np.testing.assert_array_equal(panel.y, series("air_passengers")[0])
    assert (panel.ds[0], panel.ds[-1]) == (np.datetime64("1949-01"), np.datetime64("1960-12"))


def test_the_seat_belt_law_starts_in_february_1983():
    panel = datasets.seatbelts()
    assert panel.ds[np.argmax(panel.known["law"])] == np.datetime64("1983-02")


def test_macro_has_the_fall_of_late_2008():
    panel = datasets.macro()
    fall = panel.y[panel.ds == np.datetime64("2008-10")]
    assert fall == pytest.approx(100 * np.log(13141.92 / 13324.6))


def test_sp500_has_its_worst_day_and_the_calendar_of_trading_days():
    panel = datasets.sp500()
    assert panel.ds[np.argmin(panel.y)] == np.datetime64("2008-10-15")
    assert panel.y.min() == pytest.approx(-9.47, abs=0.01)
    again = read(pd.Series(panel.y, panel.ds), frequency="trading days")
    assert (again.calendar, len(again.y)) == (panel.calendar, len(panel.y))


def test_m3_has_the_published_groups_periods_and_horizons():
    panel = datasets.m3()
    counts = pd.DataFrame([panel.groups, panel.periods, panel.test_sizes]).T.value_counts()
    assert counts.to_dict() == {
        ("monthly", 12, 18): 1428,
        ("quarterly", 4, 8): 756,
        ("yearly", 1, 6): 645,
        ("other", 1, 8): 174,
    }
    assert (panel.ds[panel.offsets[:-1]] == 1).all()


def test_m4_hourly_reads_like_its_training_file():
    panel, train = datasets.m4(m4_folder(), "Hourly"), read(m4_folder() / "Hourly-train.csv")
    assert (len(panel), set(panel.periods), set(panel.test_sizes)) == (414, {24}, {48})
    assert dict(zip(panel.ids, panel.lengths - 48, strict=True)) == dict(
        zip(train.ids, train.lengths, strict=True)
    )


def test_m4_finds_the_organisers_subfolders(tmp_path):
    with pytest.raises(InputError, match=r"no Weekly-train\.csv"):
        datasets.m4(tmp_path, "weekly")
    for part, values in (("train", "1,2,"), ("test", "3")):
        (tmp_path / part.title()).mkdir()
        (tmp_path / part.title() / f"Weekly-{part}.csv").write_text(f"V1,V2\nW1,{values}\n")
    panel = datasets.m4(tmp_path, "weekly")
    assert (list(panel.y), list(panel.periods)) == ([1, 2, 3], [1])


def test_an_unknown_group_lists_the_real_ones():
    with pytest.raises(InputError, match="yearly, quarterly, monthly"):
        datasets.m1("daily")


def test_airline_and_m3_import_nothing_heavy():
    code = (
        "import sys; from tsbench import datasets; datasets.airline(); datasets.m3();"
        "sys.exit(bool({'statsmodels', 'arch', 'pandas'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
