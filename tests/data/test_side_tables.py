"""Prices, calendars and attributes in tables of their own."""

import numpy as np
import pandas as pd
import pytest

import tsbench
from tsbench import InputError, read
from tsbench.models import Global

DAYS = pd.date_range("2024-01-01", periods=30)
KEYS = pd.MultiIndex.from_product(
    [["n", "s"], ["001", "002"], DAYS], names=["store", "item", "date"]
)
PRICES = pd.DataFrame({"price": np.arange(120) / 4}, KEYS).reset_index()
SALES = PRICES[(PRICES["date"] <= DAYS[23]) & (PRICES.index % 3 != 1)].rename(
    columns={"price": "units"}
)
CALENDAR = pd.DataFrame({"day": DAYS[[3, 26, 29]], "event": ["fair", "fair", "race"]})
ITEMS = pd.DataFrame({"item": ["001", "002"], "launch": DAYS[:2], "lead_time": [3, 5]})
OPTIONS = {
    "id": ["store", "item"],
    "missing": "zero",
    "known": ["price", "event"],
    "static": "lead_time",
}


def planned(history, future):
    return future.assign(yhat=future["price"] + 1000 * (future["event"] == "fair"))


@pytest.mark.parametrize("as_folder", [False, True])
def test_each_table_is_matched_on_the_keys_that_it_has(as_folder, tmp_path):
    for name, table in {"prices": PRICES, "calendar": CALENDAR, "items": ITEMS}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    SALES.to_parquet(tmp_path / "sales", partition_cols=["store"], index=False)
    data = read(
        tmp_path / "sales" if as_folder else SALES, join=sorted(tmp_path.glob("*.csv")), **OPTIONS
    )
    panel = data.collect()
    assert list(panel.known["price"]) == list(PRICES["price"])  # also on the days with no sale
    assert list(panel.static["lead_time"]) == [3, 5, 3, 5]
    assert "joined 'price' from" in panel.description
    experiment = tsbench.Experiment(data, {"plan": Global(planned)})
    table = tsbench.forecast(experiment, horizon=5, workers=0, out=tmp_path / "out")
    ahead = PRICES[PRICES["date"].between(DAYS[24], DAYS[28])]
    assert list(table["yhat"]) == list(ahead["price"] + 1000 * (ahead["date"] == DAYS[26]))


def test_what_is_unmatched_is_counted():
    prices = PRICES[(PRICES["store"] + PRICES["item"] != "s002") & (PRICES["date"] != DAYS[5])]
    series, times = read(SALES, join=[prices, ITEMS], **OPTIONS | {"known": "price"}).warnings[:2]
    assert series.startswith("1 of 4 series have no row in side table 1, and lack 'price': 's/002'")
    assert times.startswith("3 of 72 times")


def test_finer_rows_are_combined_as_the_data_is():
    options = OPTIONS | {"known": "price", "static": (), "frequency": "weekly", "aggregate": "sum"}
    panel = read(SALES, join=PRICES, **options)
    assert list(panel.known["price"][:3]) == [0.75, 2.5, 4.25]


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ([pd.concat([PRICES, PRICES[7:8]]), CALENDAR, ITEMS], "the same store and item and date"),
        ([PRICES, CALENDAR, pd.concat([ITEMS, ITEMS[:1]])], "the same item"),
        ([PRICES, CALENDAR], "'lead_time', which is in none of the tables"),
        ([PRICES, PRICES, CALENDAR, ITEMS], "it must be in one"),
        ([PRICES, CALENDAR, ITEMS.assign(item=[1, 2])], "no row of side table 3 matches"),
        ([PRICES, CALENDAR, ITEMS.rename(columns={"item": "sku"})], "neither an id column"),
        ([PRICES, CALENDAR, ITEMS, ITEMS[["item"]]], "no column of side table 4 has a role"),
    ],
)
def test_a_bad_join_is_refused(tables, cause):
    with pytest.raises(InputError, match=cause):
        read(SALES, join=tables, **OPTIONS)
