import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from tsbench import read
from tsbench.data.partitioned import plan
from tsbench.errors import InputError

DAYS = pd.date_range("2023-12-20", periods=14)
SALES = pd.DataFrame(
    {
        "store": np.repeat(["01", "02"], 28),
        "item": np.tile(np.repeat([7, 8], 14), 2),
        "date": np.tile(DAYS, 4),
        "sales": np.arange(56.0),
        "area": np.repeat([120.5, 80], 28),
        "state": np.repeat(["CA", "TX"], 28),
        "weather": ["sun", "rain"] * 27 + ["snow", None],
        "shelf": pd.Categorical([3, 1] * 28),
        "promo": [None] * 50 + [1.0] * 6,
    }
)


@pytest.fixture(params=["frame", "csv", "folder", "dask"])
def read_sales(request, tmp_path, monkeypatch):
    """Read a frame in one of the ways that it can come, and load all of it."""
    monkeypatch.setattr(plan, "ROWS_PER_LOADER", 10)

    def read_saved(frame=SALES, **options):
        source = dd.from_pandas(frame, 3) if request.param == "dask" else frame
        if request.param == "csv":
            frame.to_csv(source := tmp_path / "sales.csv", index=False)
        if request.param == "folder":
            frame.to_parquet((source := tmp_path) / "sales.parquet", row_group_size=10)
        data = read(source, id=["store", "item"], value="sales", **options)
        panel = data.collect()
        assert (list(data.static), list(data.known)) == (list(panel.static), list(panel.known))
        assert data.clock == panel.clock
        return panel

    return read_saved


def labels(panel, name, codes=None):
    codes = panel.known[name] if codes is None else codes
    return [panel.categories[name].get(code) for code in codes]


def test_static_columns_and_the_parts_of_an_id_describe_each_series(read_sales):
    static = read_sales(static=["area", "state"]).static
    assert {name: list(values) for name, values in static.items()} == {
        "store": ["01", "01", "02", "02"],
        "item": ["7", "8", "7", "8"],
        "area": [120.5, 120.5, 80, 80],
        "state": ["CA", "CA", "TX", "TX"],
    }


def test_a_part_of_the_id_may_be_named_as_static_too(read_sales):
    assert list(read_sales(static="item").static["item"]) == ["7", "8", "7", "8"]


def test_a_static_column_that_varies_is_refused(read_sales):
    moved = SALES.assign(state=SALES.state.mask(SALES.index == 5, "NV"))
    with pytest.raises(InputError, match=r"'state' varies within series '01/7'.*--known"):
        read_sales(moved, static="state")


def test_a_static_column_that_varies_late_in_a_long_table_names_both_rows():
    frame = pd.DataFrame({"unique_id": np.repeat(["b", "a"], 1500), "y": 1.0})
    frame["ds"] = np.tile(np.arange(1500), 2)
    frame["region"] = np.repeat(["north", None, "south", "west"], [1500, 10, 1400, 90])
    assert read(frame[:2910], static="region").static["region"].tolist() == ["south", "north"]
    with pytest.raises(InputError, match="row 1510 has 'south' and row 2910 has 'west'"):
        read(frame, static="region")


def test_a_static_value_may_stand_in_one_row_only(read_sales):
    once = SALES.assign(state=SALES.state.where(SALES.date == DAYS[3]))
    assert list(read_sales(once, static="state").static["state"]) == ["CA", "CA", "TX", "TX"]


def test_rows_and_wide_layouts_have_static_columns(read_text):
    rows = read_text("sku,dept,2020-01,2020-02\nb,toys,1,2\na,food,3,4\n", static="dept")
    assert list(rows.static["dept"]) == ["food", "toys"]
    wide = read(SALES, id=["store", "item"], value=["sales", "area"])
    assert [name[:2] for name in wide.ids] == list(wide.static["store"])


def test_text_is_categories_whose_codes_depend_on_the_label_alone(read_sales):
    panel = read_sales(known="weather")
    assert labels(panel, "weather") == ["sun", "rain"] * 27 + ["snow", ""]
    assert panel.known["weather"][1] == read_sales(SALES[1:9], known="weather").known["weather"][0]


def test_a_categorical_of_integers_is_categories(tmp_path):
    SALES.to_parquet(tmp_path / "a.parquet")
    for source in SALES, tmp_path / "a.parquet", tmp_path:
        assert labels(read(source, known="shelf").collect(), "shelf") == ["3", "1"] * 28


def test_a_blank_in_a_column_of_ones_is_zero(read_sales):
    panel = read_sales(known="promo")
    assert list(panel.known["promo"]) == [0] * 50 + [1] * 6


def test_a_word_among_numbers_is_refused_but_codes_beside_a_zero_are_categories(read_text):
    text = "ds,y,x\n1,1,{}\n2,1,{}\n3,1,{}\n4,1,{}\n"
    with pytest.raises(InputError, match="row 4, column 'x' has 'oops'"):
        read_text(text.format(1.5, 2, "oops", 3), known="x")
    assert labels(read_text(text.format(0, 0, "a", 0), known="x"), "x") == ["0", "0", "a", "0"]


def test_combined_rows_take_their_commonest_category(read_text):
    text = "ds,y,x\n1,1,b\n1,1,a\n1,1,b\n2,1,\n2,1,\n2,1,a\n3,1,\n"
    assert labels(read_text(text, id=[], known="x"), "x") == ["b", "a", ""]


def test_holidays_are_a_known_regressor_with_a_future(read_sales):
    panel = read_sales(holidays="DE-BY")
    found = dict(zip(DAYS.strftime("%m-%d"), labels(panel, "holiday")[:14], strict=True))
    assert [day for day, name in found.items() if name] == ["12-25", "12-26", "01-01"]
    assert panel.known["holiday"][0] == 0
    future = np.array(["2031-01-06", "2031-01-07"], "datetime64[us]")
    codes = pickle.loads(pickle.dumps(panel.derived["holiday"]))(future)
    assert labels(panel, "holiday", codes) == ["Epiphany", ""]


@pytest.mark.parametrize(
    ("times", "marked"),
    [
        (pd.date_range("2023-07-03", periods=6, freq="12h", tz="America/Los_Angeles"), [2, 3]),
        (pd.date_range("2023-06-26", periods=4, freq="W-MON"), [1]),
        (pd.date_range("2023-07-02", periods=4, freq="W-SUN"), [1]),
        (pd.date_range("2023-07-01", periods=3, freq="ME"), [0, 2]),
    ],
)
def test_a_holiday_marks_the_local_day_week_or_month_that_holds_it(times, marked):
    panel = read(pd.Series(1.0, times), holidays="us")
    assert list(np.flatnonzero(panel.known["holiday"])) == marked


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holidays": "Atlantis"}, "ISO code"),
        ({"holidays": "US-ZZ"}, "'US-CA'"),
        ({"holidays": "US", "known": "holiday"}, "rename"),
        ({"holidays": "US"}, "needs dates"),
        ({"clock": "mine"}, "'shared', 'own'"),
    ],
)
def test_holidays_and_clocks_that_cannot_be_are_refused(options, message, read_text):
    with pytest.raises(InputError, match=message):
        read_text("ds,y,holiday\n1,1,0\n2,2,1\n", **options)


def test_only_m4s_layout_has_no_shared_clock(read_text, read_sales):
    m4 = "V1,V2,V3,V4\nH1,1,2,3\nH2,5,6\n"
    assert (read_text(m4).clock, read_text(m4, clock="shared").clock) == ("own", "shared")
    assert (read_sales().clock, read_sales(clock="own").clock) == ("shared", "own")


def test_absent_rows_are_zero_up_to_the_last_time_of_any_series(read_sales):
    frame = SALES.assign(price=SALES.sales).drop([0, 3, 12, 13])
    frame.loc[5, "sales"] = np.nan
    first = read_sales(frame, missing="zero", known="price").slice(0, 1)
    np.testing.assert_array_equal(first.y, [1, 2, 0, 4, np.nan, 6, 7, 8, 9, 10, 11, 0, 0])
    assert list(first.known["price"]) == [1, 2, 2, 4, 5, 6, 7, 8, 9, 10, 11, 11, 11]
    assert list(first.ds) == list(DAYS[1:])
