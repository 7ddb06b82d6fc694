"""Charts in one style, written as SVG that stretches to any width, with their text in HTML.

So a chart needs no script and no plotting library, and its text wraps and keeps its size.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup, escape

from tsbench.report.page import pieces as page
from tsbench.report.page import ticks
from tsbench.report.page.pieces import Pen

INK, GREY = Pen("#1c2430"), Pen("#6b7482")
# From the colour-blind-safe sets of Okabe and Ito and of Paul Tol, without their palest.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#332288"),
    *("#e69f00", "#56b4e9", "#882255", "#999933"),
    *("#117733", "#aa4499", "#8c510a", "#00bcd4", "#e6194b", "#6f4cd9"),
)
PENS = tuple(Pen(colour) for colour in _COLOURS)
DASHES = {"solid": "", "dashed": "7 4", "dotted": "2 3"}

Size = Literal["whole", "half", "low", "third"]
Limits = tuple[float, float]
_MOST_POINTS = 600
_SIDE = 1000  # of the square that marks are drawn in
_LINE_HEIGHT, _LETTER_WIDTH = 7.5, 1.4  # of a label, in percent of the plot


class _Mark(NamedTuple):
    kind: Literal["line", "dots", "area", "rule", "ring", "label"]
    x: np.ndarray  # NaN for a rule across the whole width
    y: np.ndarray
    pen: Pen
    width: float = 0
    alpha: float = 1
    text: str = ""


def size_for(count: int) -> Size:
    """Return the size at which so many charts fill their rows."""
    return "whole" if count == 1 else "half" if count in (2, 4) else "third"


def wall_clock(values: Any) -> np.ndarray:
    """Return the values as an array, with zoned times as their wall clock shows them."""
    if isinstance(getattr(values, "dtype", None), pd.DatetimeTZDtype):
        return pd.DatetimeIndex(values).tz_localize(None).to_numpy()
    return np.asarray(values)


def extent(arrays: Iterable[Any], margin: float = 0.06) -> Limits:
    """Return limits that hold every finite value, with this share of their span to spare."""
    values = np.concatenate([[], *(np.ravel(each) for each in arrays)])
    values = values[np.isfinite(values)].clip(-1e300, 1e300)
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    is_flat = high - low <= 1e-12 * abs(high)
    spare = (abs(high) / 10 or 1) if is_flat else margin * (high - low)
    return low - spare, high + spare


def _extremes(y: np.ndarray) -> np.ndarray:
    """Which points to draw of a long line: the lowest and highest of each stretch."""
    if len(y) <= _MOST_POINTS:
        return np.arange(len(y))
    size = math.ceil(2 * len(y) / _MOST_POINTS)
    rows = np.pad(y, (0, -len(y) % size), constant_values=np.nan).reshape(-1, size)
    lowest = np.where(np.isnan(rows), np.inf, rows).argmin(axis=1)
    highest = np.where(np.isnan(rows), -np.inf, rows).argmax(axis=1)
    starts = size * np.arange(len(rows))
    return np.unique(np.concatenate([[0, len(y) - 1], starts + lowest, starts + highest]))


class Chart:
    """One pair of axes. Its figure goes in a `page.box` of its size; "low" in one of "half".

    The limits hold all that is drawn, unless they are set. `x_ticks` replaces the usual marks.
    """

    def __init__(self, x_label: str, y_label: str, size: Size) -> None:
        self._labels, self._size = (x_label, y_label), size
        self._marks: list[_Mark] = []
        self._x_kind = "f"
        self.x_limits: Limits | None = None
        self.y_limits: Limits | None = None
        self.x_ticks: ticks.Ticks | None = None

    def _x(self, x: Any) -> np.ndarray:
        values = wall_clock(x)
        self._x_kind = values.dtype.kind
        if self._x_kind == "M":
            return np.asarray(values.astype("datetime64[us]").astype(np.int64) / 1e6)
        return values.astype(float)

    def line(self, x: Any, y: Any, pen: Pen, width: float = 1.6, alpha: float = 1) -> None:
        """A line that breaks at NaN. A point with no neighbour becomes a dot."""
        values = np.asarray(y, dtype=float)
        kept = _extremes(values)
        places, values = self._x(x)[kept], values[kept]
        self._marks.append(_Mark("line", places, values, pen, width, alpha))
        missing = np.isnan(np.pad(values, 1, constant_values=np.nan))
        if (alone := ~missing[1:-1] & missing[:-2] & missing[2:]).any():
            self._marks.append(_Mark("dots", places[alone], values[alone], pen, width + 3, alpha))

    def dots(self, x: Any, y: Any, pen: Pen, size: float = 3) -> None:
        self._marks.append(_Mark("dots", self._x(x), np.asarray(y, dtype=float), pen, size))

    def ring(self, x: Any, y: Any, pen: Pen) -> None:
        """A circle around each of a few points."""
        self._marks.append(_Mark("ring", self._x(x), np.asarray(y, dtype=float), pen))

    def label(self, x: float, y: float, text: str, pen: Pen) -> None:
        """A name beside a point, moved aside where it would cover another."""
        self._marks.append(_Mark("label", np.array([x]), np.array([y]), pen, text=text))

    def bars(self, x: Any, y: Any, pen: Pen, width: float = 2) -> None:
        """Thin bars from zero, as in a correlogram."""
        self.spans(x, np.zeros(len(y)), y, pen, width)

    def spans(
        self, x: Any, lower: Any, upper: Any, pen: Pen, width: float, alpha: float = 1
    ) -> None:
        """An upright stroke at each place."""
        heights = np.column_stack([lower, upper, np.full(len(upper), np.nan)]).ravel()
        self._marks.append(_Mark("line", np.repeat(self._x(x), 3), heights, pen, width, alpha))

    def band(self, x: Any, lower: Any, upper: Any, pen: Pen, opacity: float = 0.16) -> None:
        places, bounds = self._x(x), np.array([lower, upper], dtype=float)
        known = np.flatnonzero(~np.isnan(bounds).any(axis=0))
        kept = known[:: math.ceil(len(known) / _MOST_POINTS) or 1]
        around = np.r_[places[kept], places[kept][::-1]]
        heights = np.r_[bounds[0, kept], bounds[1, kept][::-1]]
        self._marks.append(_Mark("area", around, heights, pen, alpha=opacity))

    def rule(self, y: float) -> None:
        self._marks.append(_Mark("rule", np.full(2, np.nan), np.array([y, y]), GREY, 1))

    def figure(self, caption: str, legend: Sequence[Markup] = ()) -> Markup:
        x_limits = self.x_limits or extent((mark.x for mark in self._marks), 0.02)
        y_limits = self.y_limits or extent(mark.y for mark in self._marks)
        x_ticks = self.x_ticks
        if x_ticks is None and self._x_kind == "M":
            x_ticks = ticks.calendar(*x_limits, 6)
        elif x_ticks is None:
            x_ticks = ticks.linear(*x_limits, 6, whole=self._x_kind in "iu")
        y_ticks = ticks.linear(*y_limits, 4 if self._size == "low" else 5)
        paths, notes = [], []
        for mark in self._marks:
            x, y = _share(mark.x, x_limits), _share(mark.y, y_limits)
            if mark.kind in ("ring", "label"):
                notes += [(mark, 100 * a, 100 * b) for a, b in zip(x, y, strict=True)]
            else:
                paths.append(_path(mark, np.array([0, 1]) if mark.kind == "rule" else x, y))
        plot = page.piece(
            "chart",
            Markup(escape(caption)).striptags(),
            self._size,
            self._labels,
            [(f"{100 * _share(at, x_limits):.1f}", text) for at, text in x_ticks],
            [(f"{100 * _share(at, y_limits):.1f}", text) for at, text in y_ticks],
            Markup("").join(paths),
            _placed(notes),
        )
        return page.piece("figure", caption, plot, legend)


def _share(values: Any, limits: Limits) -> Any:
    """How far along an axis each value lies. What is far beyond it is brought near, and cut off."""
    with np.errstate(all="ignore"):
        return np.clip((values - limits[0]) / (limits[1] - limits[0]), -20, 20)


def _path(mark: _Mark, x: np.ndarray, y: np.ndarray) -> Markup:
    is_known = ~np.isnan(x + y)
    is_joined = np.r_[False, is_known[:-1]][is_known] & (mark.kind != "dots")
    across, down = (np.rint(_SIDE * it[is_known]).astype(int).tolist() for it in (x, 1 - y))
    end = "h0" * (mark.kind == "dots")
    steps = "".join(
        f"{' ' if joined else 'M'}{a},{b}{end}"
        for a, b, joined in zip(across, down, is_joined.tolist(), strict=True)
    )
    dashes = DASHES[mark.pen.dash] * (mark.kind != "dots" and mark.alpha == 1)
    return page.piece("path", mark.kind, Markup(steps), mark.pen, mark.width, mark.alpha, dashes)


def _placed(notes: list[tuple[_Mark, float, float]]) -> list[Markup]:
    """Each label takes the nearest place, to the right or the left, where it covers nothing."""
    taken = [(x - 1, x + 1, y) for _, x, y in notes]
    found = []
    for mark, x, y in sorted(notes, key=lambda note: note[1]):
        width = _LETTER_WIDTH * len(mark.text) + 1
        places = [
            (start, start + width, y + lines * _LINE_HEIGHT)
            for lines in (0, 1, -1, 2, -2, 3, -3)
            for start in (x + 1.5, x - 1.5 - width)
        ]
        free = (
            (start, end, height)
            for start, end, height in places
            if 0 <= min(start, height) <= max(end, height) <= 100
            and not any(
                a < end and start < b and abs(c - height) < 0.9 * _LINE_HEIGHT for a, b, c in taken
            )
        )
        taken.append(place := next(free, places[0]) if mark.text else places[0])
        style = mark.kind + (" left" if place[0] < x else "")
        found.append(
            page.piece("remark", style, f"{x:.1f}", f"{place[2]:.1f}", mark.text, mark.pen)
        )
    return found
