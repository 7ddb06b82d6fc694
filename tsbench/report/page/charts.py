"""Charts in one style: drawn by matplotlib, set in the page as SVG.

Captions and legends are HTML, so users' names wrap, and never reach matplotlib's text parser.
"""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
import pandas as pd
from markupsafe import Markup, escape
from matplotlib import dates, ticker
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from tsbench.report.page import formats
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import Pen

INK, GREY = Pen("#1c2430"), Pen("#7b8491")
# From the colour-blind-safe sets of Okabe and Ito and of Paul Tol, without their palest.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"),
    *("#56b4e9", "#332288", "#882255", "#999933"),
)
PENS = tuple(Pen(colour, dashed) for dashed in (False, True) for colour in _COLOURS)

Size = Literal["whole", "half", "low", "third"]
_SIZES = {"whole": (560, 250), "half": (460, 230), "low": (460, 165), "third": (315, 200)}  # points
_MOST_POINTS = 600
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "tsbench",
    "font.size": 11,
    "text.parse_math": False,
    "text.hinting": "no_hinting",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.edgecolor": "#9aa3af",
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.xmargin": 0.02,
    "grid.color": "#e6eaee",
    "xtick.color": "#9aa3af",
    "xtick.labelcolor": "black",  # left unstated in the SVG, so that page.css decides
    "ytick.left": False,
    "ytick.major.pad": 1,
}


@contextmanager
def style() -> Iterator[None]:
    """Draw inside this, so that the user's own matplotlib settings neither apply nor change."""
    with mpl.rc_context(), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        yield


def _plain(values: Any) -> np.ndarray:
    """Zoned times are drawn as their wall clock shows them."""
    if isinstance(getattr(values, "dtype", None), pd.DatetimeTZDtype):
        return pd.DatetimeIndex(values).tz_localize(None).to_numpy()
    return np.asarray(values)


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


def _tick_labels(ticks: Sequence[float]) -> list[str]:
    largest, step = max(map(abs, ticks)), float(np.diff(ticks).min(initial=np.inf))
    if not 1e-4 <= largest < 1e15 or not 0 < step < np.inf:
        return [f"{tick:.3g}".replace("-", formats.MINUS) for tick in ticks]
    thousands = int(math.log10(largest) // 3) if largest >= 1e4 else 0
    unit, suffix = 1000**thousands, ("", "k", "M", "bn", "tn")[thousands]
    decimals = max(0, -math.floor(math.log10(step / unit) + 1e-9))
    return [formats.fixed(tick / unit, decimals, suffix) if tick else "0" for tick in ticks]


def size_for(count: int) -> Size:
    """The size at which so many charts fill their rows."""
    return "whole" if count == 1 else "half" if count in (2, 4) else "third"


class Chart:
    """One pair of axes. Its figure goes in a `page.box` of its size; "low" in one of "half"."""

    def __init__(self, x_label: str, y_label: str, size: Size) -> None:
        self._size = _SIZES[size]
        self._labels = x_label, y_label
        self._figure = Figure(figsize=(self._size[0] / 72, self._size[1] / 72), dpi=72)
        self.axes = self._figure.add_axes((0, 0, 1, 1))
        self._x_kind = "f"

    def _x(self, x: Any) -> np.ndarray:
        values = _plain(x)
        self._x_kind = values.dtype.kind
        return dates.date2num(values) if self._x_kind == "M" else values

    def line(self, x: Any, y: Any, pen: Pen, width: float = 1.6, **options: Any) -> None:
        values = np.asarray(y, dtype=float)
        kept = _extremes(values)
        if len(kept) == 1:
            options["marker"] = "o"
        options = {"color": pen.colour, "ls": "--" if pen.dashed else "-", "ms": 3.5} | options
        self.axes.plot(self._x(x)[kept], values[kept], lw=width, **options)

    def dots(self, x: Any, y: Any, pen: Pen, size: float = 3) -> None:
        self.line(x, y, pen, ls="", marker="o", ms=size, mew=0)

    def bars(self, x: Any, y: Any, pen: Pen, width: float = 2) -> None:
        """Thin bars from zero, as in a correlogram."""
        heights = np.column_stack([np.zeros(len(y)), y, np.full(len(y), np.nan)]).ravel()
        places = np.repeat(self._x(x), 3)
        self.axes.plot(places, heights, color=pen.colour, lw=width, solid_capstyle="butt")

    def band(self, x: Any, lower: Any, upper: Any, pen: Pen, opacity: float = 0.16) -> None:
        places, bounds = self._x(x), np.array([lower, upper], dtype=float)
        kept = slice(None, None, math.ceil(len(places) / _MOST_POINTS))
        self.axes.fill_between(
            places[kept], *bounds[:, kept], color=pen.colour, alpha=opacity, lw=0
        )

    def rule(self, y: float, dashed: bool = False) -> None:
        self.axes.axhline(y, color=GREY.colour, lw=0.9, ls="--" if dashed else "-", zorder=1.5)

    def figure(self, caption: str) -> Markup:
        self._lay_out()
        text = io.StringIO()
        FigureCanvasSVG(self._figure).print_svg(text, metadata={"Date": None})
        return page.piece("figure", caption, self._inline(text.getvalue(), caption))

    def _lay_out(self) -> None:
        """By hand: matplotlib's layout engines would draw every chart twice."""
        axes, (width, height) = self.axes, self._size
        x_ticks = 6 if width > 400 else 5
        if self._x_kind == "M":
            locator = dates.AutoDateLocator(minticks=3, maxticks=x_ticks + 1)
            formats_by_unit = ["%Y", "%b", "%d", "%H:%M", "%H:%M", "%S"]
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(
                dates.ConciseDateFormatter(locator, formats=formats_by_unit)
            )
        else:
            self._ticks(axes.xaxis, axes.get_xlim(), x_ticks, whole=self._x_kind in "iu")
        labels = self._ticks(axes.yaxis, axes.get_ylim(), 5, whole=False)
        left, bottom = 26 + 7 * max(3, *map(len, labels)), 38
        axes.set_position((left / width, bottom / height, 1 - (left + 12) / width, 1 - 46 / height))
        x_label, y_label = self._labels
        self._figure.text((left + width - 12) / 2 / width, 5 / height, x_label, ha="center")
        middle = (height + bottom - 8) / 2 / height
        self._figure.text(
            12 / width, middle, y_label, ha="center", rotation=90, rotation_mode="anchor"
        )
        # Placed labels spare matplotlib from measuring the ticks to place them.
        axes.xaxis.set_label_coords(0, 0)
        axes.yaxis.set_label_coords(0, 0)
        axes.set_title("", y=1)

    @staticmethod
    def _ticks(axis: Any, limits: tuple[float, float], most: int, whole: bool) -> list[str]:
        locator = ticker.MaxNLocator(
            most, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=2 if whole else 3
        )
        around = list(locator.tick_values(*limits))
        labels = [f"{tick:.0f}" for tick in around] if whole else _tick_labels(around)
        shown = {
            x: text for x, text in zip(around, labels, strict=True) if limits[0] <= x <= limits[1]
        }
        axis.set_major_locator(ticker.FixedLocator(list(shown)))
        axis.set_major_formatter(ticker.FixedFormatter(list(shown.values())))
        return ["", *shown.values()]

    def _inline(self, svg: str, caption: str) -> Markup:
        """Without what a page does not need: the prologue, group names, fonts, idle digits."""
        body = svg[svg.index("</defs>") + len("</defs>") :]
        body = re.sub(
            r'<g id="[^"]*"|font: [^;"]*;? ?|font-(size|family): [^;"]*;? ?', _unnamed, body
        )
        body = re.sub(
            r' (d|x|y)="[^"]*"', lambda found: re.sub(r"(\.\d)\d+", r"\1", found[0]), body
        )
        body = re.sub(r">\s+<", "><", re.sub(r"\s+", " ", body))
        label = escape(Markup(escape(caption)).striptags())
        width, height = self._size
        return Markup(f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{label}">{body}')


def _unnamed(found: re.Match[str]) -> str:
    return "<g" if found[0].startswith("<g") else ""
