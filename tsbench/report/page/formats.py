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
