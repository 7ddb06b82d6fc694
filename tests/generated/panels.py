"""Drawing the data.

Every number is a short binary fraction, so that a sum is exact in any order and two runs can be
compared to the last bit. The first series spans the calendar and is never closed, so that the
reader infers the calendar that was meant.
"""

import itertools

import numpy as np
import pandas as pd

from generated.case import Case

TIMES = 160
# The times, the period, the default horizon, and the range of the data's length.
CALENDARS = {
    "monthly": (pd.date_range("2015-03-01", periods=TIMES, freq="MS"), 12, 12, (34, 56)),
    "quarterly": (pd.date_range("2001-01-01", periods=TIMES, freq="QS"), 4, 4, (24, 40)),
    "daily": (pd.date_range("2023-11-20", periods=TIMES, freq="D"), 7, 14, (42, 64)),
    "weekdays": (pd.date_range("2023-11-20", periods=TIMES, freq="B"), 5, 10, (36, 50)),
    "integer": (pd.Index(range(1, TIMES + 1)), 1, 6, (24, 44)),
}
SHAPES = {"seasonal": 5, "counts": 3, "sparse": 3, "signed": 1, "constant": 0.4, "dead": 0.5}
# The chance that a case has the regressor, and the roles that it may take.
REGRESSORS = {
    "price": (0.45, ["known"]),
    "promo": (0.2, ["known", "observed"]),
    "strike": (0.2, ["known", "observed"]),
    "heat": (0.2, ["observed"]),
    "stock": (0.08, ["observed"]),
}
HIERARCHIES = ([], [["store"]], [["store"]], [["item"]], [["store"], ["item"]])


def rounded(values):
    return np.round(np.asarray(values, float) * 64) / 64


def draw_values(dice, shape, n, period):
    noise, time = dice.arrays.normal(size=(2, n)), np.arange(n)
    season = np.sin(2 * np.pi * time / period + dice.random()) if period > 1 else 0
    if shape == "seasonal":
        values = 60 + dice.uniform(-0.2, 0.8) * time + 8 * season + noise[0].cumsum() + noise[1]
        return rounded(values) * dice.choice([1, 1, 1, 32, 1 / 16])
    if shape == "counts":
        return rounded(dice.arrays.poisson(dice.choice([4, 15]) * (1 + 0.4 * season), n))
    if shape == "sparse":
        return rounded((dice.arrays.random(n) < 0.3) * dice.arrays.integers(1, 6, n))
    if shape == "signed":
        return rounded(3 * noise[0] + season)
    if shape == "dead":
        return rounded(dice.arrays.poisson(5, n) * (time < dice.randint(0, n // 2)))
    return np.full(n, 7.0)


def draw_regressors(dice, n):
    return {
        "price": rounded(dice.arrays.uniform(1, 2, n)),
        "promo": dice.arrays.choice(["none", "none", "flyer", "display"], n),
        "strike": np.where(dice.arrays.random(n) < 0.25, 1.0, np.nan),
        "heat": rounded(dice.arrays.normal(15, 4, n)),
        "stock": np.full(n, np.nan),
    }


def draw_rows(dice, times, period, shape, columns):
    """Return one series' rows, with no gap and no id."""
    y, regressors = draw_values(dice, shape, len(times), period), draw_regressors(dice, len(times))
    if "price" in columns and shape == "seasonal":
        y = rounded(y * (1.3 - 0.2 * regressors["price"]))
    return pd.DataFrame({"ds": times, "y": y} | {name: regressors[name] for name in columns})


def draw_static(dice):
    return {"worth": float(dice.choice([0.5, 1, 2, 8])), "floor": float(dice.randint(1, 3))}


def _draw_span(dice, n):
    start = dice.choice([0, dice.randint(1, n // 2), dice.randint(n // 2, n - 2)])
    stop = dice.choice([n, n, dice.randint(start + 1, n), max(n - dice.randint(1, 5), start + 1)])
    return start, stop


def _draw_series(dice, calendar, n, columns, is_first, troubles):
    """Return one series' rows, and some words about it."""
    times, period = CALENDARS[calendar][:2]
    start, stop = _draw_span(dice, n) if "ragged" in troubles and not is_first else (0, n)
    shape = dice.choice(["seasonal", "counts"]) if is_first else dice.weighted(SHAPES)
    rows = draw_rows(dice, times[start:stop], period, shape, columns)
    traits, is_gap = [shape, f"t {start} to {stop - 1}"], np.zeros(len(rows), bool)
    if "gappy" in troubles and dice.chance(0.6):
        is_gap = dice.arrays.random(len(rows)) < (0.04 if is_first else 0.1)
        if not is_first and dice.chance(0.4):
            pause = dice.randrange(len(rows))
            is_gap[pause : pause + dice.randint(2, 9)] = True
        is_gap[[0, -1]] = False
        traits.append(f"gaps at {(start + np.flatnonzero(is_gap)).tolist()}")
    if "closed" in troubles and not is_first and len(rows) >= 35 and dice.chance(0.6):
        is_gap |= (rows.ds.dt.day_of_week == 6).to_numpy()
        traits.append("closed on Sundays")
    if dice.chance(0.5):
        return rows[~is_gap], ", ".join(traits)
    return rows.assign(y=rows.y.mask(is_gap)), ", ".join([*traits, "any gap is a blank"])


def draw_panel(dice):
    """Return a case that has data, a hierarchy and weights, and no models or schemes yet."""
    calendar = dice.weighted(
        {"monthly": 3, "quarterly": 2, "daily": 3, "weekdays": 1, "integer": 2}
    )
    times, period, default_horizon, lengths = CALENDARS[calendar]
    n = dice.randint(*lengths)
    chances = {"ragged": 0.65, "gappy": 0.5, "closed": 0.5 if calendar == "daily" else 0}
    troubles = [name for name, chance in chances.items() if dice.chance(chance)]
    roles = {
        name: dice.choice(options)
        for name, (chance, options) in REGRESSORS.items()
        if dice.chance(chance)
    }
    count = dice.weighted({1: 1.2, 2: 1, 3: 2, 4: 3, 5: 2, 6: 1, 11: 0.3})
    has_hierarchy = 1 < count < 11 and dice.chance(0.45)
    id = ["store", "item"] if has_hierarchy or dice.chance(0.4) else ["unique_id"]
    static = dice.some(["worth", "floor"], 0, 2)

    names = dice.sample(list(itertools.product("ens", "abcd" if count > 6 else "ab")), count)
    frames, traits = [], {}
    for store, item in names:
        rows, words = _draw_series(dice, calendar, n, list(roles), not frames, troubles)
        labels = {"store": store, "item": item, "unique_id": store + item} | draw_static(dice)
        frames.append(rows.assign(**{name: labels[name] for name in [*id, *static]}))
        traits["/".join(labels[name] for name in id)] = words
    return Case(
        pd.concat(frames, ignore_index=True),
        times,
        period,
        default_horizon,
        id,
        traits,
        known=[name for name, role in roles.items() if role == "known"],
        observed=[name for name, role in roles.items() if role == "observed"],
        static=static,
        holidays="US" if calendar == "daily" and dice.chance(0.3) else None,
        hierarchy=dice.choice(HIERARCHIES) if has_hierarchy else None,
        weights=dice.choice([None, "volume", "worth" if "worth" in static else None]),
    )
