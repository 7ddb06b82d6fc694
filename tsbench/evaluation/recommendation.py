"""The one rule that names a model to use, for the report, `forecast` and `compare`."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from tsbench.evaluation.evaluation import Evaluation


class Recommendation(NamedTuple):
    scheme: str
    model: str | None  # None if no model is ranked, or every one fails too often
    order: list[str]  # the models to fall back on, best first
    first: str | None  # the first-ranked model, which is `model` unless the preferred one was kept


def recommend(evaluation: Evaluation, scheme: str) -> Recommendation:
    """Name the first-ranked model, or the experiment's preferred one until a test rules it out."""
    standing = evaluation.standings[scheme]
    order = [standing.models[i] for i in np.argsort(standing.ranks, kind="stable")]
    first, preferred = standing.first, standing.experiment.prefer
    if first and preferred in order[1:] and preferred in evaluation.comparisons[scheme].candidates:
        order.sort(key=lambda model: model != preferred)
        return Recommendation(scheme, preferred, order, first)
    return Recommendation(scheme, first, order, first)
