import numpy as np
import pytest

from tsbench.errors import InputError

A = {"2020-01-01": 1, "2020-02-01": 2, "2020-03-01": 3}
B = {"2020-02-01": 5, "2020-03-01": 6}
LONG = "a,2020-01,1\na,2020-02,2\na,2020-03,3\nb,2020-02,5\nb,2020-03,6\n"
YEAR = ",".join(map(str, range(1, 13)))


@pytest.mark.parametrize(
    "text",
    [
        "unique_id,ds,y\n" + LONG,
        "STORE,Month,Units Sold\n" + LONG,
        "wer,wann,wieviel\n" + LONG,
        LONG,
        "id,y,ds,sku\n1,6,2020-03,b\n2,3,2020-03,a\n3,5,2020-02,b\n4,2,2020-02,a\n5,1,2020-01,a\n",
        "sku,year,month,qty\n" + LONG.replace("-0", ","),
        "date,b,a\n2020-01,,1\n2020-02,5,2\n2020-03,6,3\n",
        ",a,b\n2020-01,1,\n2020-02,2,5\n2020-03,3,6\n",
        "Product,Jan 2020,Feb 2020,Mar 2020\na,1,2,3\nb,,5,6\n",
        "Plan\n\n,Jan-20,Feb-20,Mar-20,Total\na,1,2,3,6\nb,-,5,6,11\nTotal,1,7,9,17\n",
        ",2020,,\nitem,Jan,Feb,Mar\na,1,2,3\nb,,5,6\n",
        ",2020,2020,2020\nitem,Jan,Feb,Mar\na,1,2,3\nb,,5,6\n",
        "sku,unit,202001,202002,202003\na,kg,1,2,3\nb,kg,,5,6\n",
        "sku,Jan 2020,Feb 2020,Mar 2020,Apr 2020\na,1,2,3,\nb,,5,6,\n",
    ],
)
def test_every_layout_gives_the_same_series(text, read_text, contents):
    assert contents(read_text(text)) == {"a": A, "b": B}


@pytest.mark.parametrize(
    ("text", "name", "values"),
    [
        ("5\n7\n6\n", "y", [5, 7, 6]),
        ("demand\n5\n\n6\n7\n", "demand", [5, np.nan, 6, 7]),
        ("Umsatz\n5,5\n7,25\n6\n", "Umsatz", [5.5, 7.25, 6]),
        ("5,5\n7,25\n6,1\n", "y", [5.5, 7.25, 6.1]),
        ("1,50\n2,70\n3,60\n", "y", [50, 70, 60]),
        ("2001\n2002\n2003\n", "y", [2001, 2002, 2003]),
        ('"","x"\n"1",5\n"2",7\n"3",6\n', "x", [5, 7, 6]),
    ],
)
def test_numbers_with_no_dates_are_steps_from_one(text, name, values, read_text):
    panel = read_text(text)
    assert list(panel.ids) == [name]
    assert list(panel.ds) == list(range(1, len(values) + 1))
    np.testing.assert_array_equal(panel.y, values)


@pytest.mark.parametrize(
    "text",
    [
        '"V1","V2","V3","V4"\n"H1","1","2","3"\n"H2","5","6",""\n',
        "V1,V2,V3,V4\nH1,1,2,3\nH2,5,6\n",
        "id,d_1,d_2,d_3\nH1,1,2,3\nH2,5,6,\n",
        "H1,1,2,3\nH2,5,6\n",
        "item,Nov,Dec,Jan\nH1,1,2,3\nH2,5,6,\n",
        "item,month,sales\nH1,Nov,1\nH1,Dec,2\nH1,Jan,3\nH2,Nov,5\nH2,Dec,6\n",
    ],
)
def test_undated_series_count_from_one_and_end_where_their_values_do(text, read_text, contents):
    assert contents(read_text(text)) == {"H1": {1: 1, 2: 2, 3: 3}, "H2": {1: 5, 2: 6}}


def test_years_across_the_top_are_times_under_a_preamble(read_text, contents):
    text = (
        '"Data Source","Indicators",\n\n"Last Updated","2024-06-28",\n\n'
        "Country Name,Country Code,Indicator,2019,2020,2021,\n"
        "Chad,TCD,GDP,1,2,3,\nPeru,PER,GDP,4,5,6,\n"
    )
    assert contents(read_text(text))["Peru"] == {"2019-01-01": 4, "2020-01-01": 5, "2021-01-01": 6}


def test_numbers_as_names_beside_a_date_column_are_series(read_text):
    panel = read_text("date,2001,2002,2003\n2020-01,1,2,3\n2020-02,4,5,6\n2020-03,7,8,9\n")
    assert list(panel.ids) == ["2001", "2002", "2003"]


def test_a_row_per_year_with_months_across_is_one_series(read_text):
    months = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
    panel = read_text(f"Year,{months},Annual\n2019,{YEAR},78\n2020,{YEAR},78\n")
    assert list(panel.y) == 2 * list(range(1, 13))
    assert (str(panel.ds[0])[:10], panel.calendar.frequency) == ("2019-01-01", "monthly")


def test_store_and_item_together_make_the_id(read_text):
    rows = [f"2020-0{m},{s},{i},{m}" for m in (1, 2, 3) for s in (1, 2) for i in (7, 8)]
    panel = read_text("\n".join(["date,store,item,sales", *rows]))
    assert list(panel.ids) == ["1/7", "1/8", "2/7", "2/8"]


def test_a_date_and_a_time_column_make_one_time(read_text, contents):
    text = "Date;Time;Load\n31.01.2020;23:00;1\n01.02.2020;00:00;2\n01.02.2020;01:00;3\n"
    assert list(contents(read_text(text))["Load"]) == [
        "2020-01-31 23:00",
        "2020-02-01",
        "2020-02-01 01:00",
    ]


def test_a_price_history_gives_its_adjusted_close(read_text):
    panel = read_text("Date,Open,Close,Adj Close\n2020-01-02,1,2,3\n2020-01-03,4,5,6\n")
    assert list(panel.y) == [3, 6]
    assert "ignored columns 'Open', 'Close'" in panel.description


def test_a_series_called_total_is_kept(read_text):
    assert list(read_text("id,ds,y\na,1,1\nTotal,1,1\na,2,2\nTotal,2,2\n").lengths) == [2, 2]


def test_a_text_column_does_not_hide_a_repeated_time(read_text):
    rows = [f"2020-{month:02},,{month}" for month in range(1, 13)]
    with pytest.raises(InputError, match="2020-12-01 twice"):
        read_text("\n".join(["date,note,sales", *rows, "2020-12,revised,9"]))


def test_several_unnamed_numeric_columns_need_the_value_named(read_text):
    text = "id,ds,kwh,temp\na,1,1,9\na,2,2,8\nb,1,3,7\nb,2,4,6\n"
    with pytest.raises(InputError, match=r"'kwh', 'temp'.*value= \(--value\)"):
        read_text(text)
    assert list(read_text(text, value="KWH").y) == [1, 2, 3, 4]


def test_layout_wide_takes_every_numeric_column(read_text):
    text = "date,sales,returns\n2020-01,1,2\n2020-02,3,4\n"
    assert list(read_text(text).ids) == ["sales"]
    assert list(read_text(text, layout="wide").ids) == ["returns", "sales"]


def test_rows_with_no_target_at_the_end_carry_future_regressors(read_text):
    text = "ds,y,promo,heat\n1,,no,0\n2,5,no,20\n4,6,yes,21\n5,,yes,\n"
    panel = read_text(text, known="promo", observed=["heat"])
    assert (list(panel.ds), list(panel.lengths)) == ([2, 3, 4, 5], [3])
    np.testing.assert_array_equal(panel.known["promo"], [0, np.nan, 1, 1])
    np.testing.assert_array_equal(panel.observed["heat"], [20, np.nan, 21, np.nan])


def test_a_series_with_no_values_is_left_out_and_named(read_text):
    panel = read_text("unique_id,ds,y\na,1,1\na,2,2\nb,1,\nb,2,\n")
    assert list(panel.ids) == ["a"]
    assert "no values: 'b'" in panel.description


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value": "sale"}, "'sale'.*'unique_id', 'ds', 'y'"),
        ({"value": "y", "known": "y"}, "two roles"),
        ({"layout": "tall"}, "'long', 'wide', 'rows'"),
        ({"encoding": "klingon"}, "no encoding"),
        ({"timezone": "Mars/Base"}, "no time zone"),
        ({"frequency": "often"}, "monthly"),
        ({"sheet": 1}, "for workbooks"),
    ],
)
def test_a_wrong_option_is_refused_with_the_choices(options, message, read_text):
    with pytest.raises(InputError, match=message):
        read_text("unique_id,ds,y\n" + LONG, **options)


def test_two_series_with_one_name_are_refused(read_text):
    with pytest.raises(InputError, match="two columns are called 'a'"):
        read_text("date,a,a\n2020-01,1,2\n2020-02,3,4\n")


@pytest.mark.parametrize(
    "names", ["AAPL,KEY,Y", "x,y,z", "Value (a),Value (b),Value (c)", "Store (1),Store 2,Store 3"]
)
def test_a_usual_word_among_a_wide_tables_names_hides_no_series(names, read_text):
    rows = [f"2020-0{month},3,3,{month}" for month in range(1, 7)]
    assert list(read_text("\n".join([f"date,{names}", *rows])).ids) == sorted(names.split(","))


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("date,sales,price\n2020-01,1 kg,5\n2020-02,2 kg,6\n", "row 2, column 'sales'"),
        ("date,a,b\n2020-01,5,1 kg\n2020-02,6,2 kg\n", "row 2, column 'b'"),
        ("id,ds,y\n" + LONG + "b,April,soon\n", "row 7, column 'ds'"),
        ("p,Jan 2020,Feb 2020\na,1,2\nb,3,4\nc,x,y\n", "row 4, column 'Jan 2020'"),
        ("y\nabc\n1\n2\n3\n", "row 2, column 'y'"),
    ],
)
def test_bad_data_does_not_pass_for_a_note_or_a_label(text, place, read_text):
    with pytest.raises(InputError, match=place):
        read_text(text)


def test_a_product_whose_name_starts_with_total_is_kept(read_text):
    assert len(read_text("item,Jan 2020,Feb 2020\na,1,2\nb,1,2\nTotal Care,3,7\n")) == 3
