"""The pieces that a page is made of. A `str` given to one stays text; only `Markup` is HTML."""

from __future__ import annotations

import base64
import functools
import hashlib
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from tsbench.errors import InputError
from tsbench.store.drafts import draft_of
from tsbench.version import __version__
from tsbench.wording import formats


class Pen(NamedTuple):
    colour: str
    dash: str = "solid"  # or "dashed" or "dotted"
    model: int | None = None  # the model whose switch shows and hides what this pen draws


class Cell(NamedTuple):
    text: str
    value: float | None = None  # what it sorts by, and what a download holds
    model: int | None = None  # its row is shown and hidden with this model
    style: str = ""


@dataclass(frozen=True)
class Column:
    heading: str
    cells: Sequence[Cell]
    style: str = ""  # classes of page.css: "name", "number", "main", "prose", "bar"
    key: str = ""  # the same column's name in Python
    model: int | None = None  # it is shown and hidden with this model


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tsbench.report.page"),
        autoescape=True,
        trim_blocks=True,
        auto_reload=False,
        undefined=jinja2.StrictUndefined,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    return environment


def piece(macro: str, *arguments: Any, file: str = "pieces.html") -> Markup:
    """A macro of a file in templates/."""
    return Markup(getattr(_templates().get_template(file).module, macro)(*arguments))


def html(template: str, *values: Any) -> Markup:
    """Our own markup, with a `{}` for each value. The values are escaped."""
    return Markup(template).format(*values)


def listing(items: Iterable[str], most: int = 6) -> Markup:
    """As in "a, b and c"."""
    return Markup(formats.listing(items, most, Markup))


def heading(text: str, level: int = 3) -> Markup:
    return piece("heading", text, level)


def paragraph(text: str, style: str = "") -> Markup:
    return piece("paragraph", text, style)


def note(text: str) -> Markup:
    return paragraph(text, "note")


def code(text: str) -> Markup:
    return html("<code>{}</code>", text)


def titled(title: str, remark: str) -> Markup:
    """A caption or summary, with a quieter remark after it."""
    return html("{} <small>{}</small>", title, remark)


def chip(name: str, pen: Pen) -> Markup:
    return piece("chip", name, pen)


def only(pieces: Iterable[Markup], style: str = "", **owners: int | None) -> Markup:
    """Pieces that are shown only with one `model`, `scheme` or `series`, given by its number."""
    return piece("only", pieces, style, owners)


def badge(text: str, tone: str = "") -> Markup:
    """The tone is "good", "bad" or neither."""
    return piece("badge", text, tone)


def bullets(items: Iterable[str], style: str = "") -> Markup:
    return piece("bullets", items, style)


def facts(items: Mapping[str, str]) -> Markup:
    return piece("facts", {name: value for name, value in items.items() if value})


def box(pieces: Iterable[Markup], style: str) -> Markup:
    """The style is a class of page.css: "card", or for charts "whole", "half" or "third"."""
    return piece("box", pieces, style)


def details(summary: str, pieces: Iterable[Markup], is_open: bool = False) -> Markup:
    return piece("details", summary, pieces, is_open)


def texts(heading: str, values: Iterable[str], style: str = "") -> Column:
    return Column(heading, [Cell(value) for value in values], style)


def numbers(
    heading: str,
    values: Iterable[float],
    write: Callable[[float], str] | None = None,
    *,
    key: str = "",
    main: bool = False,
    bold: float = math.nan,
) -> Column:
    """`main` tints the column; cells that equal `bold` are set in bold."""
    floats = [float(value) for value in values]
    write = write or formats.alike(floats)
    cells = [
        Cell(
            html("<b>{}</b>", write(value)) if value == bold else write(value),
            value if math.isfinite(value) else None,
        )
        for value in floats
    ]
    return Column(heading, cells, "number main" if main else "number", key)


def ranges(
    spans: Sequence[tuple[float, float, float]],
    pens: Sequence[Pen],
    mark: float,
    view: Sequence[float],
    heading: str = "",
) -> Column:
    """A dot and a bar for each (start, point, end), on one axis that covers `view` and `mark`.

    A point beyond the axis is an arrow at its end.
    """
    shown = [value for value in (*view, mark) if math.isfinite(value)]
    left, width = min(shown), (max(shown) - min(shown)) or 1

    def bar(span: tuple[float, float, float], pen: Pen) -> str:
        if any(map(math.isnan, span)):
            return ""
        places = (round(min(100, max(0, 100 * (x - left) / width))) for x in (*span, mark))
        beyond = "before" if span[1] < left else "after" if span[1] > left + 1.001 * width else ""
        return piece("range_bar", *places, pen, beyond)

    return texts(heading, map(bar, spans, pens), "bar")


def table(columns: Sequence[Column], sortable: bool = False) -> Markup:
    rows = [
        (next((cell.model for cell in row if cell.model is not None), None), row)
        for row in zip(*(column.cells for column in columns), strict=True)
    ]
    return piece("table", columns, rows, sortable)


def _asset(name: str) -> str:
    return (resources.files("tsbench.report.page") / "templates" / name).read_text("utf-8")


def render(
    kind: str,
    title: str,
    subtitle: str,
    sections: Mapping[str, Iterable[Markup]],
    *,
    controls: str = "",
    styles: Sequence[str] = (),
    scripts: Sequence[str] = (),
    data: Iterable[Markup] = (),
) -> str:
    """A whole page. `sections` maps titles to pieces, and an empty one is left out.

    `controls` stay in view under the contents. `styles` and `scripts` name more files of
    templates/. `data` is for those scripts; it comes last, so that the page shows while it loads.
    """
    filled = [
        {"title": name, "anchor": re.sub(r"\W+", "-", name.lower()), "pieces": content}
        for name, pieces in sections.items()
        if (content := list(pieces))
    ]
    style = "".join(map(_asset, ["page.css", *styles]))
    script = "".join(map(_asset, ["page.js", *scripts]))
    template = _templates().get_template("page.html")
    return template.render(
        kind=kind,
        title=title,
        subtitle=subtitle,
        sections=filled,
        controls=controls,
        data=data,
        version=__version__,
        style=Markup(style),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def write(path: str | os.PathLike[str], page: str) -> Path:
    """The file appears whole, or an earlier one stays as it was."""
    if "://" in os.fspath(path):
        raise InputError(f"a report is written to a local file, and {os.fspath(path)} is a URL")
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{target} is a folder; name a file, such as {target / 'report.html'}")
    try:
        with draft_of(target) as draft:
            draft.write_bytes(page.encode(errors="replace"))
    except OSError as error:
        raise InputError(
            f"cannot write {target} ({error.strerror}); choose another path"
        ) from error
    return target
