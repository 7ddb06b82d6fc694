import datetime
import functools
import http.server
import sys
import threading
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tsbench import read
from tsbench.data.cells import read_table, to_numbers, to_times
from tsbench.errors import InputError

MONTHS = pd.date_range("2020-01-01", periods=3, freq="MS")
EXPECTED = {"a": {"2020-01-01": 1, "2020-02-01": None, "2020-03-01": 3}}
FRAME = pd.DataFrame({"unique_id": "a", "ds": MONTHS, "y": [1, np.nan, 3]})
ROWS = [["date", "a"], *zip(MONTHS.to_pydatetime(), [1, None, 3], strict=True)]
FRAMES = {
    "long": FRAME,
    "series": pd.Series([1, np.nan, 3], MONTHS, name="a"),
    "period index": pd.DataFrame({"a": [1, np.nan, 3]}, MONTHS.to_period("M")),
    "period column": FRAME.assign(ds=MONTHS.to_period("M")),
    "multi-index": FRAME.set_index(["unique_id", "ds"]),
    "shuffled": FRAME.iloc[[2, 0, 1]],
    "categorical": FRAME.assign(unique_id=pd.Categorical(["a"] * 3, ["unused", "a"])),
    "nullable": FRAME.convert_dtypes(),
    "arrow": FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "seconds": FRAME.assign(ds=MONTHS.as_unit("s"), y=FRAME.y.astype("float32")),
    "dates": FRAME.assign(ds=MONTHS.date),
    "decimals": FRAME.assign(y=[Decimal(1), None, Decimal(3)]),
    "text": FRAME.assign(ds=["Jan 2020", "Feb 2020", "Mar 2020"], y=["1", "NA", "3"]),
}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("kind", FRAMES)
def test_a_frame_and_its_parquet_file_read_alike(kind, contents, tmp_path):
    assert contents(read(FRAMES[kind])) == EXPECTED
    pd.DataFrame(FRAMES[kind]).to_parquet(tmp_path / "a.parquet")
    assert contents(read(tmp_path / "a.parquet")) == EXPECTED


def test_mixed_objects_and_periods_as_columns_are_read(contents):
    assert contents(read(FRAME.assign(y=[1, pd.NA, "3"]))) == EXPECTED
    assert contents(read(FRAMES["period index"].T)) == EXPECTED


def test_a_frame_is_neither_changed_nor_shared():
    frame = FRAME.assign(ds=MONTHS.as_unit("us"), y=[1.0, 2, 3], promo=[0.0, 1, 0])
    before = frame.copy(deep=True)
    panel = read(frame, known="promo")
    pd.testing.assert_frame_equal(frame, before)
    for ours, name in ((panel.y, "y"), (panel.ds, "ds"), (panel.known["promo"], "promo")):
        assert not np.shares_memory(ours, frame[name].to_numpy())


def test_integer_ids_become_text():
    assert list(read(pd.DataFrame({"unique_id": [7, 7, 10], "ds": [1, 2, 1], "y": 1})).ids) == [
        "10",
        "7",
    ]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (FRAME.assign(y=[1, np.inf, 3]), "row 1, column 'y' is infinite"),
        (FRAME.assign(ds=[MONTHS[0], pd.NaT, MONTHS[2]]), "row 1, column 'ds' has no time"),
        (FRAME.assign(unique_id=["a", None, "a"]), "row 1, column 'unique_id' has no id"),
        (FRAME.iloc[:0], "no rows"),
        (FRAME[["unique_id", "ds"]], "no column is left"),
        (pd.DataFrame(), "no columns"),
        ([1, 2, 3], "cannot read a list"),
        ("absent.csv", "found no absent.csv"),
    ],
)
def test_a_bad_source_is_refused_with_its_cause(source, message):
    with pytest.raises(InputError, match=message):
        read(source)


def test_the_only_sheet_with_data_is_read(tmp_path, contents):
    path = workbook(
        tmp_path / "a.xlsx",
        Cover=[["Sales", 2020]],
        Data=[["Report"], [], *([None, *row] for row in ROWS), [None, "Total", 4]],
    )
    assert contents(read(path)) == EXPECTED


def test_several_sheets_with_data_need_the_option(tmp_path, contents):
    path = workbook(tmp_path / "a.xlsx", Old=[["date", "b"], *ROWS[1:]], New=ROWS)
    with pytest.raises(InputError, match=r"'Old', 'New'.*--sheet"):
        read(path)
    assert contents(read(path, sheet="new")) == contents(read(path, sheet="2")) == EXPECTED
    with pytest.raises(InputError, match="no sheet 'Newer'"):
        read(path, sheet="Newer")


def test_a_workbooks_numbers_are_exact_beside_text_with_decimal_commas(tmp_path):
    path = workbook(tmp_path / "a.xlsx", S=[["ds", "y"], [1, 1.234], [2, "2,5"], [3, 987]])
    assert list(read(path).y) == [1.234, 2.5, 987]


def test_a_workbooks_error_cell_is_named_and_its_na_is_missing(tmp_path):
    rows = [["ds", "y"], [1, 1], [2, "#N/A"], [3, 3]]
    assert np.isnan(read(workbook(tmp_path / "a.xlsx", S=rows)).y[1])
    with pytest.raises(InputError, match="row 5, column 'y' has '#REF!'"):
        read(workbook(tmp_path / "a.xlsx", S=[*rows, [4, "#REF!"]]))


def test_an_id_merged_down_its_rows_belongs_to_each(tmp_path, contents):
    FRAMES["multi-index"].to_excel(tmp_path / "a.xlsx")
    assert contents(read(tmp_path / "a.xlsx")) == EXPECTED


def test_dates_across_the_top_of_a_sheet_are_times(tmp_path, contents):
    rows = [["Item", *MONTHS.date], ["a", 1, None, 3]]
    assert contents(read(workbook(tmp_path / "a.xlsx", S=rows))) == EXPECTED


def test_a_stray_cell_in_a_sheets_far_corner_is_refused(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "a.xlsx", S=ROWS))
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="1,048,576 rows and 16,384 columns"):
        read(tmp_path / "a.xlsx")


def test_a_workbook_that_unpacks_to_gigabytes_is_refused(tmp_path):
    with zipfile.ZipFile(workbook(tmp_path / "a.xlsx", S=ROWS), "a") as archive:
        archive.writestr("xl/sharedStrings2.xml", "x")
        archive.getinfo("xl/sharedStrings2.xml").file_size = 3_000_000_000
    with pytest.raises(InputError, match=r"unpacks to 3\.0 GB"):
        read(tmp_path / "a.xlsx")


TSF = """# A sample
@relation sample
@attribute series_name string
@attribute start_timestamp date
@frequency monthly
@horizon 1
@missing true
@data
a:2020-01-01 00-00-00:1,?,3
"""


def test_a_tsf_file_gives_its_calendar_and_horizon(read_text, contents):
    panel = read_text(TSF, "a.tsf")
    assert contents(panel) == EXPECTED
    assert (list(panel.test_sizes), list(panel.periods)) == ([1], [12])
    with pytest.raises(InputError, match="line 9, value 2 has 'x'"):
        read_text(TSF.replace("?", "x"), "a.tsf")


def test_a_tsf_file_with_no_start_keeps_its_period(read_text):
    text = TSF.replace("@attribute start_timestamp date\n", "").replace("2020-01-01 00-00-00:", "")
    panel = read_text(text, "a.tsf")
    assert (list(panel.ds), list(panel.periods)) == ([1, 2, 3], [12])


def test_a_folder_of_csv_files_is_one_table_whose_file_names_can_be_ids(tmp_path, contents):
    (tmp_path / "a.csv").write_text("date,sales\n2020-01,1\n2020-02,\n")
    (tmp_path / "b.csv").write_text("date;sales\n2020-03;3\n")
    assert contents(read(tmp_path)) == {"sales": EXPECTED["a"]}
    (tmp_path / "b.csv").write_text("date,sales\n2020-01,3\n2020-02,4\n")
    assert list(read(tmp_path).ids) == ["a", "b"]
    (tmp_path / "b.csv").write_text("date,sales\n2020-01,3\n2020-02,x\n")
    with pytest.raises(InputError, match=r"row 3 of b\.csv"):
        read(tmp_path)


def test_a_url_is_read_and_its_query_kept_out_of_messages(tmp_path, contents, monkeypatch):
    monkeypatch.setitem(sys.modules, "aiohttp", None)  # as on a plain install
    FRAME.to_csv(tmp_path / "a.csv", index=False)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            panel = read(f"http://127.0.0.1:{server.server_port}/a.csv?token=secret")
            with pytest.raises(InputError, match=r"found no http.*b\.csv; check"):
                read(f"http://127.0.0.1:{server.server_port}/b.csv?token=secret")
        finally:
            server.shutdown()
    assert (panel.name, contents(panel)) == ("a", EXPECTED)


def test_a_table_that_is_no_panel_keeps_its_ids_and_row_numbers(tmp_path):
    (tmp_path / "a.csv").write_text("Entry\nid;ds;yhat\n001;Jan 2020;1,5\n\nNA;Feb 2020;x\n")
    table = read_table(tmp_path / "a.csv")
    assert list(table["id"]) == ["001", "NA"]
    assert to_times(table["ds"]).tolist() == [datetime.datetime(2020, m, 1) for m in (1, 2)]
    assert list(to_numbers(table["yhat"].iloc[:1])) == [1.5]
    with pytest.raises(InputError, match="row 5, column 'yhat' has 'x'"):
        to_numbers(table["yhat"])


def test_a_workbook_of_forecasts_keeps_exact_numbers_and_late_steps(tmp_path):
    table = read_table(
        workbook(tmp_path / "a.xlsx", S=[["ds", "yhat"], [2020, 987], [2021, 1.234]])
    )
    assert list(to_numbers(table["yhat"])) == [987, 1.234]
    assert list(to_times(table["ds"], dated=False)) == [2020, 2021]
