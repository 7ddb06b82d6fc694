"""Arrays as compressed text, and values as whole numbers that compress well."""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

MISSING = -(2**30)
_LARGEST = 2**28
_HISTORY_DIGITS, _FORECAST_DIGITS = 5, 3  # of a series' range


def pack(fields: Mapping[str, Any]) -> str:
    """Return a line of JSON, then the arrays' bytes, deflated and in base64.

    Integers are stored as differences, and each array's first bytes come before its second bytes,
    which puts like beside like.
    """
    plain, layout, blocks = {}, [], []
    for name, values in fields.items():
        if not isinstance(values, np.ndarray):
            plain[name] = values
            continue
        stored = values
        if values.dtype.kind in "iu":
            changes: np.ndarray = np.diff(values.astype(np.int32), prepend=np.int32(0))
            stored = (changes << 1) ^ (changes >> 31)  # the sign goes in the lowest bit
        layout.append([name, stored.dtype.name, len(stored)])
        little = np.ascontiguousarray(stored, stored.dtype.newbyteorder("<"))
        blocks.append(little.view(np.uint8).reshape(-1, stored.itemsize).T.tobytes())
    head = json.dumps([plain, layout], separators=(",", ":")).encode()
    return base64.b64encode(zlib.compress(b"".join([head, b"\n", *blocks]), 4)).decode()


class Rounding(NamedTuple):
    """By series: a value is its whole number plus `base`, times ten to the `exponent`."""

    exponent: np.ndarray
    base: np.ndarray

    def wholes(self, values: np.ndarray, series: np.ndarray) -> np.ndarray:
        scaled = np.rint(values / (10.0**self.exponent)[series]) - self.base[series]
        return np.where(np.isnan(scaled), MISSING, scaled.clip(-_LARGEST, _LARGEST)).astype(int)


def roundings(y: np.ndarray, lengths: np.ndarray) -> tuple[Rounding, Rounding]:
    """Return how to round these series' histories, and their forecasts.

    A history of counts or prices stays exact.
    """
    starts = np.cumsum(lengths) - lengths
    low, high = (np.nan_to_num(each.reduceat(y, starts)) for each in (np.fmin, np.fmax))
    span = np.where(high > low, high - low, np.where(high == 0, 1, np.abs(high))).clip(
        1e-290, 1e300
    )
    rounded = np.floor(np.log10(span)).astype(int) + 1 - _HISTORY_DIGITS
    exponent, is_exact = rounded, np.zeros(len(lengths), bool)
    for decimals in range(3):
        scaled = y * 10**decimals
        is_off = np.abs(scaled - np.rint(scaled)) > 1e-12 * np.abs(scaled)
        fits = ~np.logical_or.reduceat(is_off, starts) & ~is_exact & (rounded + decimals <= 3)
        exponent, is_exact = np.where(fits, -decimals, exponent), is_exact | fits
        if is_exact.all():
            break
    coarse = np.floor(np.log10(span / 3)).astype(int) + 1 - _FORECAST_DIGITS
    return (
        Rounding(exponent, np.rint(low / 10.0**exponent)),
        Rounding(coarse, np.rint(low / 10.0**coarse)),
    )
