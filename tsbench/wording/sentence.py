"""A sentence that keeps the values which it states, for a page or a terminal to show."""

from __future__ import annotations

import re
import string
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from tsbench.wording import formats

Writers = Mapping[str, Callable[[Any], str]]

_WRITERS: Writers = {
    "number": formats.number,
    "percent": formats.percent,
    "share": lambda share: formats.fixed(100 * share, 0, "%"),
    "ordinal": formats.ordinal,
    "names": formats.listing,
    "series": formats.listing,
}


@dataclass(frozen=True)
class Sentence:
    """`template` is a format string over the `values`, with `<b>` and `</b>` for emphasis.

    Besides Python's own formats it may use `number`, `percent`, `share` (of 1, as a whole
    percentage), `ordinal`, `names` (a list) and `series` (a list of ids).
    """

    template: str = field(repr=False)
    values: Mapping[str, Any]

    def pieces(self, writers: Writers) -> Iterator[tuple[str, str]]:
        """Yield each piece of the template, with the value after it. `writers` replace formats."""
        for markup, name, form, _ in string.Formatter().parse(self.template):
            write = {**_WRITERS, **writers}.get(form or "")
            if not name:
                yield markup, ""
            else:
                value = self.values[name]
                yield markup, write(value) if write else format(value, form or "")

    @property
    def text(self) -> str:
        """The sentence as plain text."""
        return "".join(re.sub("</?b>", "", markup) + value for markup, value in self.pieces({}))

    def __str__(self) -> str:
        return self.text


def sentence(template: str, **values: Any) -> Sentence:
    """Return the `template` with these values."""
    return Sentence(template, values)
