"""The verdict's sentences, as HTML."""

from __future__ import annotations

from collections.abc import Iterable

from markupsafe import Markup

from tsbench.report.page import pieces as page
from tsbench.report.run.sections.series import link
from tsbench.wording.sentence import Sentence, Writers

_WRITERS: Writers = {"names": page.listing, "series": lambda ids: page.listing(map(link, ids))}


def as_html(sentences: Iterable[Sentence]) -> Markup:
    """Return the sentences as one text, in which the ids of series are links."""
    return Markup(" ").join(
        Markup().join(Markup(markup) + value for markup, value in each.pieces(_WRITERS))
        for each in sentences
    )
