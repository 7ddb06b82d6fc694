import bz2
import gzip
import io
import re
import zipfile

import numpy as np
import pytest

from tsbench.errors import InputError

CLEAN = "date,sales\n2020-01-01,1234.5\n2020-02-01,2000\n2020-03-01,-30.25\n"
EXPECTED = {"sales": {"2020-01-01": 1234.5, "2020-02-01": 2000, "2020-03-01": -30.25}}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(text):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sales.csv", text)
    return packed.getvalue()


def column_file(cells, delimiter=","):
    rows = [f'2020-{n:02}{delimiter}"{cell}"' for n, cell in enumerate(cells, 1)]
    return "\n".join([f"date{delimiter}y", *rows])


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "decimal commas": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "pipes": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",", "    "),
    "stray spaces": CLEAN.replace(",", " ,  ").replace("\n", "\u00a0\n"),
    "spaces before quotes": re.sub(",(.*)", r', "\1"', CLEAN),
    "title": "Sales report\n\n" + CLEAN,
    "title with a comma": "Sales, by month\n" + CLEAN,
    "title with commas over semicolons": "Sales, net, 2020\n\n" + GERMAN,
    "padded title": "Sales report,\n,\n" + CLEAN,
    "metadata": "Created:,2024-05-01\nRows:,3\nAuthor,Finance\n\n" + CLEAN,
    "comments": "# export\n" + CLEAN.replace("\n2020-02", "\n# revised\n2020-02"),
    "units": CLEAN.replace("sales\n", "sales\n,EUR\n"),
    "empty rows and columns": re.sub("(?m)^(.+),(.+)$", r",\1,,\2,\n,,,,", CLEAN),
    "total": CLEAN + "Total,3204.25\n",
    "unlabelled total": CLEAN + ",3204.25\n",
    "notes": CLEAN + "\nSource: accounts\nFigures are net, before tax\nExported:,2024-05-01\n",
    "repeated header": CLEAN.replace("\n2020-03", "\ndate,sales\n2020-03"),
    "row numbers": ",date,sales\n0,2020-01-01,1234.5\n1,2020-02-01,2000\n2,2020-03-01,-30.25",
}


@pytest.mark.parametrize("dress", SAVED)
def test_a_file_as_saved_reads_like_the_clean_one(dress, read_text, contents):
    assert contents(read_text(SAVED[dress])) == EXPECTED


def test_the_description_names_columns_calendar_gaps_and_all_that_was_ignored(read_text):
    panel = read_text("Report\ndate,note,sales\n2020-01,a,1\n2020-02,b,2\n2020-04,c,4\nTotal,,7\n")
    assert panel.name == "sales"
    assert panel.description == (
        "Long layout: time 'date'; value 'sales'; ignored rows 1 ('Report'), 6 ('Total'); "
        "ignored column 'note'.\n"
        "1 series, monthly, period 12, 2020-01-01 to 2020-04-01, 1 missing value."
    )


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Zürich Café"),
        ("cp1251", "Москва и область"),
        ("cp1250", "Łódź Śródmieście"),
        ("cp932", "東京のみせ"),
        ("cp1251", "МОСКВА"),  # noqa: RUF001
        ("cp1252", "AÇÃO"),
        *(("gbk", name) for name in ("北京上海", "北京广东", "大米面粉", "东", "门店A")),
        *(("cp949", name) for name in ("서울부산", "강남점")),
        ("big5", "台北高雄台中"),
    ],
)
def test_a_legacy_code_page_is_recognised_and_reported(encoding, name, read_text):
    panel = read_text(f"id,ds,y\n{name},1,5\n{name},2,6\n".encode(encoding))
    assert list(panel.ids) == [name]
    assert "took the encoding" in panel.description


def test_a_given_encoding_wins(read_text):
    saved = "id,ds,y\nKöln,1,5\nKöln,2,6\n".encode("cp850")
    assert list(read_text(saved, encoding="cp850").ids) == ["Köln"]


@pytest.mark.parametrize(
    ("cells", "delimiter", "values"),
    [
        (["1,234.5", "12,345,678", "7"], ",", [1234.5, 12345678, 7]),
        (["1,234", "987", "12,000"], ",", [1234, 987, 12000]),
        (["1.234", "2.500", "3"], ",", [1.234, 2.5, 3]),
        (["1.234,5", "2.000", "7"], ";", [1234.5, 2000, 7]),
        (["1,234", "2,500", "0,125"], ";", [1.234, 2.5, 0.125]),
        (["1 234,5", "1\u202f000", "1'000"], ";", [1234.5, 1000, 1000]),
        (["12,34,567", "1,000.5", "1e3"], ",", [1234567, 1000.5, 1000]),
        (["$1,200.50", "-$3", "($4.00)"], ",", [1200.5, -3, -4]),
        (["12,5 €", "EUR 3", "4-"], ";", [12.5, 3, -4]),
        (["1.5 p", ": c", "2(e)", "3*", "<1", "24.80K"], ",", [1.5, np.nan, 2, 3, 0.5, 24800]),
        (["12%", "3.5 %", "\u22122%"], ",", [12, 3.5, -2]),
        (["\uff11\uff12\uff0e\uff15", "+3", ".5"], ",", [12.5, 3, 0.5]),
        (["1", "NA", "#N/A", "-", ".", "", "n/a", "2"], ",", [1, *[np.nan] * 6, 2]),
    ],
)
def test_dressed_numbers_have_their_value(cells, delimiter, values, read_text):
    np.testing.assert_array_equal(read_text(column_file(cells, delimiter)).y, values)


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [
        (["1.234", "2.500"], ";"),
        (["987", "1,234"], ";"),
        (["987", "1.234"], ","),
        (["1,234"], "\t"),
    ],
)
def test_a_mark_that_could_be_decimal_or_thousands_needs_the_option(cells, delimiter, read_text):
    with pytest.raises(InputError, match=r"decimals or thousands.*decimal=.*--decimal"):
        read_text(column_file(cells, delimiter))
    either = [read_text(column_file(cells, delimiter), decimal=mark).y[-1] for mark in ".,"]
    assert max(either) == pytest.approx(1000 * min(either))


@pytest.mark.parametrize("row", [2, 3, 5])
@pytest.mark.parametrize("cell", ["abc", "12 units", "1.2.3", "#DIV/0!", "inf", "1e999", "1,23.4"])
def test_a_cell_that_is_no_number_is_named_by_row_and_column(cell, row, read_text):
    cells = ["1.5", "2.5", "3.5", "4.5"]
    cells[row - 2] = cell
    with pytest.raises(InputError, match=f"sales.csv: row {row}, column 'y'"):
        read_text(column_file(cells))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no data"),
        ("date,sales\n", "no rows"),
        ("date,sales\n2020-01,\n2020-02,NA\n", "every value is missing"),
        (column_file(["1.5", "2.5", "3,5"]), "row 4, column 'y'.*decimal mark"),
        ("date,sales\n2020-01,900\n2020-02,1,200\n2020-03,950\n", "row 3 has more cells"),
        ("date,sales\n2020-01,1,5\n2020-02,2,5\n2020-03,3,5\n", "row 2 has more cells"),
        ('date,y,note\n2020-01,1,\n2020-02,2,"oh\n2020-03,3,\n2020-04,4,\n', "never closed"),
        ("Title\n\ndate,y\n2020-01,1\n\n2020-02,x\n2020-03,3\n", "row 6, column 'y'"),
        ("date,y\n2020-01,1\n2020-02,2\n2020-13,3\n", "row 4, column 'date'"),
        ("date,y\n2020-13,1\n2020-02,2\n2020-03,3\n", "row 2, column 'date'"),
        ("date,y\n2020-01,1\n2020-02,2\n,7\n", "row 4, column 'date' has no time"),
        ("id,ds,y\na,1,1\n,2,2\na,3,3\nb,1,1\nb,2,1\nb,3,1\n", "row 3, column 'id' has no id"),
        ("id,ds,y\nZürich,1,1\n".encode() + b"\xff,2,2\n", "line 3 is not utf-8"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
        (b"PAR1 cut", "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 255)), "not a CSV"),
        ("<!DOCTYPE html><html>Sign in</html>", "web page"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(content, message, read_text):
    with pytest.raises(InputError, match=message):
        read_text(content)


def test_a_small_file_that_unpacks_to_a_huge_one_is_refused(read_text):
    with pytest.raises(InputError, match="unpacks to more than 100 MB"):
        read_text(gzip.compress(b"0" * 1_000_000) * 900)


def test_ids_are_spelled_as_typed(read_text):
    rows = [f"{name},{step},{step}" for name in ("001", "1", "NA") for step in (1, 2)]
    assert list(read_text("\n".join(["unique_id,ds,y", *rows])).ids) == ["001", "1", "NA"]


def test_ids_that_look_alike_are_kept_apart_and_reported(read_text):
    panel = read_text("unique_id,ds,y\nNORTH,1,1\nNorth,2,2\nNorth,3,3\n")
    assert "'NORTH', 'North' apart" in panel.description
    assert "look alike" in panel.warnings[0]
