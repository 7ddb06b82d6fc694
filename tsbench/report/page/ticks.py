"""Where an axis is marked, and how each mark reads. templates/chart.js follows the same rules."""

from __future__ import annotations

import math

import numpy as np

from tsbench.wording import formats

Ticks = list[tuple[float, str]]

_DAY = 86_400
# A numpy unit, its length in seconds, the steps that it may be taken in, and a strftime format.
_CALENDAR = (
    ("s", 1, (1, 5, 15, 30), "%H:%M:%S"),
    ("m", 60, (1, 5, 15, 30), "%H:%M"),
    ("h", 3600, (1, 3, 6, 12), "%H:%M"),
    ("D", _DAY, (1, 2, 7, 14), "%d %b"),
    ("M", 30.44 * _DAY, (1, 2, 3, 6), "%b %Y"),
    ("Y", 365.25 * _DAY, (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000), "%Y"),
)


def linear(low: float, high: float, most: int, whole: bool = False) -> Ticks:
    """Round numbers, with a suffix for thousands. `whole` ones, such as years, are left bare."""
    rough = max((high - low) / most, 1.0 * whole, 1e-300)
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= 0.85 * rough)
    places = [step * i for i in range(math.ceil(low / step), math.floor(high / step) + 1)]
    largest = max(abs(low), abs(high))
    if whole:
        return [(place, f"{place:.0f}".replace("-", formats.MINUS)) for place in places]
    if not 1e-4 <= largest < 1e15:
        return [(place, f"{place:.3g}".replace("-", formats.MINUS)) for place in places]
    thousands = int(math.log10(largest) // 3) if largest >= 1e4 else 0
    scale, suffix = 1000**thousands, ("", "k", "M", "bn", "tn")[thousands]
    decimals = max(0, -math.floor(math.log10(step / scale) + 1e-9))
    return [(it, formats.fixed(it / scale, decimals, suffix) if it else "0") for it in places]


def calendar(low: float, high: float, most: int) -> Ticks:
    """Round times, between two that are given in seconds since 1970."""
    choices = [(unit, size, n, form) for unit, size, steps, form in _CALENDAR for n in steps]
    unit, _, step, form = next(
        (it for it in choices if it[1] * it[2] * most >= high - low), choices[-1]
    )
    first, last = np.array([low, high]).astype("datetime64[s]").astype(f"datetime64[{unit}]")
    times = np.arange(first, last + 1)
    # Years count from 0, and weeks from a Monday.
    times = times[(times.astype(np.int64) + {"Y": 1970, "D": 3}.get(unit, 0)) % step == 0]
    found, year = [], None
    for time in times.astype("datetime64[s]"):
        seconds, stamp = int(time.astype(np.int64)), time.item()
        if low <= seconds <= high and not isinstance(stamp, int):  # an int is past the year 9999
            own = "%d %b" if "%H" in form and seconds % _DAY == 0 else form
            text = stamp.strftime(own)
            if own == "%d %b" and stamp.year != year:
                text, year = f"{text} {stamp.year}", stamp.year
            found.append((float(seconds), text if ":" in text else text.lstrip("0")))
    return found
