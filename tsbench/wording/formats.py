"""Numbers, counts and times as a reader wants them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

MISSING = "\N{EN DASH}"
MINUS = "\N{MINUS SIGN}"


def fixed(value: float, decimals: int, unit: str = "") -> str:
    if math.isnan(value):
        return MISSING
    text = f"{value:.2e}" if abs(value) >= 1e9 else f"{value:z,.{decimals}f}"
    return text.replace("-", MINUS).replace("inf", "∞") + unit


def alike(values: Iterable[float], digits: int = 4) -> Callable[[float], str]:
    """A format for a column: equal decimals, enough to give a typical value `digits` digits."""
    sizes = [abs(value) for value in values if math.isfinite(value) and value]
    exponent = math.floor(math.log10(np.median(sizes))) if sizes else digits
    if exponent < -4:
        return lambda value: MISSING if math.isnan(value) else f"{value:.2e}".replace("-", MINUS)
    return lambda value: fixed(value, max(0, digits - 1 - exponent))


def number(value: float, digits: int = 4) -> str:
    return alike([value], digits)(value)


def percent(value: float) -> str:
    return fixed(value, 1, "%")


def whole(value: float) -> str:
    return fixed(value, 0)


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else fixed(value, 3)


def duration(seconds: float) -> str:
    if seconds < 1:
        return "<1 ms" if seconds < 0.001 else fixed(1000 * seconds, 0, " ms")
    if seconds < 120:
        return fixed(seconds, 1, " s")
    return fixed(seconds / 60, 1, " min") if seconds < 7200 else fixed(seconds / 3600, 1, " h")


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 or noun.endswith('series') else 's'}"


def moment(time: Any) -> str:
    if not isinstance(time, pd.Timestamp):
        return str(int(time))
    return f"{time:%Y-%m-%d %H:%M}".removesuffix(" 00:00")


def shorten(text: str, most: int = 400) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def ordinal(n: int) -> str:
    """As in "2nd"."""
    suffix = "th" if n % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(n % 10, "th")
    return f"{n}{suffix}"


def listing(items: Iterable[str], most: int = 6, text: type[str] = str) -> str:
    """As in "a, b and c", with semicolons if a name has a comma. `text` may be a kind of markup."""
    names = list(items)
    if len(names) > most:
        names[most - 1 :] = [f"{len(names) - most + 1} others"]
    comma, last = ("; ", "; and ") if any(", " in name for name in names) else (", ", " and ")
    return text(last).join(filter(None, [text(comma).join(names[:-1]), *names[-1:]]))
