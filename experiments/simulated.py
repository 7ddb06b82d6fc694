"""A small chain's simulated sales, for examples. `python simulated.py sales.csv` saves them."""

import sys

import numpy as np
import pandas as pd

STORES = {"Albany": "east", "Boston": "east", "Fresno": "west", "Tacoma": "west"}
DEPARTMENTS = ("bakery", "drinks", "tools")
WEEKDAYS = np.array([0.8, 0.8, 0.85, 0.95, 1.15, 1.45, 1.0])


def daily_sales(items=12, days=730, planned=28, seed=0):
    """Return a row per store, item and day. The last `planned` days have prices but no sales yet.

    Items range from one sale a month to dozens a day, and every fifth is launched late.
    """
    random = np.random.default_rng(seed)
    dates = pd.date_range(end="2025-06-29", periods=days).append(
        pd.date_range("2025-06-30", periods=planned)
    )
    year = 2 * np.pi * dates.day_of_year.to_numpy() / 365.25
    is_christmas = (dates.month == 12) & (dates.day == 25)
    frames = []
    for item in range(items):
        rate, list_price = np.exp(random.uniform(-3, 3.5)), random.integers(2, 20)
        season = np.exp(random.uniform(0, 0.4) * np.sin(year + random.uniform(0, 6)))
        launch = random.integers(days // 3, 2 * days // 3) if item % 5 == 4 else 0
        for store, region in STORES.items():
            is_on_offer = np.repeat(random.random(len(dates) // 7 + 1) < 0.12, 7)[: len(dates)]
            drift = np.exp(random.normal(0, 0.012, len(dates)).cumsum())
            mean = rate * random.uniform(0.6, 1.6) * season * drift * WEEKDAYS[dates.day_of_week]
            mean *= np.where(is_on_offer, 1.8, 1) * np.where(is_christmas, 0.1, 1)
            units = random.poisson(mean * random.gamma(20, 1 / 20, len(dates))).astype(float)
            units[days:] = np.nan
            columns = {
                "date": dates,
                "region": region,
                "store": store,
                "department": DEPARTMENTS[item % len(DEPARTMENTS)],
                "item": f"item {item + 1:02d}",
                "price": list_price * np.where(is_on_offer, 0.75, 1),
                "units": pd.array(units, "Int64"),
            }
            frames.append(pd.DataFrame(columns)[launch:])
    return pd.concat(frames, ignore_index=True)


def monthly_sales(items=12, years=6):
    """Return the sales of whole months, with their mean price."""
    sales = daily_sales(items, days=365 * years, planned=0)
    sales["date"] = sales["date"].dt.to_period("M").dt.start_time
    months = sales.groupby(["region", "store", "department", "item", "date"], as_index=False)
    sums = months.agg(units=("units", "sum"), price=("price", "mean"), days=("units", "size"))
    return sums[sums["days"] == sums["date"].dt.days_in_month].drop(columns="days")


if __name__ == "__main__":
    daily_sales().to_csv(sys.argv[1], index=False)
