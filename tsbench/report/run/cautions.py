"""The evaluation's cautions, as HTML."""

from __future__ import annotations

import string
from collections.abc import Callable
from typing import Any

from markupsafe import Markup, escape

from tsbench.evaluation.cautions import Caution
from tsbench.report.page import formats
from tsbench.report.page import pieces as page
from tsbench.report.run.sections.series import link
from tsbench.report.run.view import View


def cautions(view: View, scheme: str) -> list[str]:
    """Return those of this scheme and of the whole run, the gravest first."""
    found = [it for it in view.evaluation.cautions if it.scheme in (scheme, None)]
    # Data that was misread would spoil all the rest.
    return [*view.manifest.data.warnings, *map(_as_html, found)]


def _as_html(caution: Caution) -> Markup:
    def linked(ids: list[str]) -> str:
        names: list[str] = [link(name) for name in ids]
        if caution.values.get("more"):
            names.append(f"{caution.values['more']:,} more")
        return page.listing(names)

    writers: dict[str, Callable[[Any], str]] = {
        "number": formats.number,
        "percent": formats.percent,
        "share": lambda share: formats.fixed(100 * share, 0, "%"),
        "names": page.listing,
        "series": linked,
    }
    pieces = []
    for markup, name, form, _ in string.Formatter().parse(caution.template):
        pieces.append(Markup(markup))
        if name:
            value, write = caution.values[name], writers.get(form or "")
            pieces.append(escape(write(value) if write else format(value, form or "")))
    return Markup().join(pieces)
