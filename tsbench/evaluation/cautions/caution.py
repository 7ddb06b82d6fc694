"""A caution, and what the checks share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tsbench.wording.sentence import Sentence

if TYPE_CHECKING:
    from tsbench.evaluation.evaluation import Evaluation

MOST_NAMED = 5  # series or dates


@dataclass(frozen=True)
class Caution(Sentence):
    """A finding, with a `code` for programs and a `text` for people."""

    code: str
    scheme: str | None  # None if it concerns the whole run


def caution(code: str, scheme: str | None, template: str, **values: Any) -> Caution:
    """Return a caution. The headline of its `template` is between `<b>` and `</b>`."""
    return Caution(template, values, code, scheme)


def recommended(evaluation: Evaluation) -> Iterator[tuple[str, str]]:
    """Yield each scheme that recommends a model, with that model."""
    for scheme in evaluation.standings:
        model = evaluation.recommendation(scheme).model
        if model is not None:
            yield scheme, model
