"""Members' weights: those with the least pooled loss, held towards the weights they start with."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tsbench.core.arrays import Array

# The penalty on the squared distance from the prior, against the log of the pooled error.
_PENALTY, _PENALTY_PER_FOLD = 0.06, 0.7
_LARGEST_ERRORS = 3  # a fold counts at most this many times as much as a typical one
_STEPS = 40


class Weights(NamedTuple):
    """A weight for each member, and the errors behind it."""

    values: Array
    errors: Array  # each member's mean absolute scaled error; NaN if it made no forecast
    n_folds: int  # in which members could be compared

    @classmethod
    def untried(cls, prior: Array, n_folds: int = 0) -> Weights:
        """Return the weights that the members start with."""
        return cls(prior / prior.sum(), np.full(len(prior), np.nan), n_folds)


def learn_weights(errors: Array, prior: Array, point: str) -> Weights:
    """Weigh members by their scaled `errors`, which are folds by members by steps.

    The loss is squared for the `point` "mean", and absolute for "median". Where a member has no
    error, the others share its weight.
    """
    is_given = ~np.isnan(errors)
    is_compared = is_given & (is_given.sum(axis=1, keepdims=True) > 1)
    folds = is_compared.any(axis=(1, 2))
    errors, is_compared = np.where(is_compared, errors, 0.0)[folds], is_compared[folds]
    sizes = np.abs(errors).sum(axis=(1, 2)) / is_compared.sum(axis=(1, 2))
    if not sizes.any():
        return Weights.untried(prior, len(sizes))
    errors /= np.maximum(sizes / (_LARGEST_ERRORS * np.median(sizes[sizes > 0])), 1)[:, None, None]
    steps = is_compared.any(axis=1)
    table = errors.transpose(1, 0, 2)[:, steps]  # members by compared steps
    given = is_compared.transpose(1, 0, 2)[:, steps].astype(float)
    seen = given.any(axis=1)
    penalty = _PENALTY + _PENALTY_PER_FOLD / len(sizes)
    weights = prior / prior[seen].sum()  # an untried member keeps its share
    weights[seen] = _minimise(table[seen], given[seen], weights[seen], penalty, point)
    mean_errors = np.abs(table).sum(axis=1) / given.sum(axis=1)
    return Weights(weights / weights.sum(), mean_errors, len(sizes))


def _minimise(errors: Array, given: Array, prior: Array, penalty: float, point: str) -> Array:
    """Descend by exponentiated gradients, which keep the weights positive."""
    weights = prior
    for _ in range(_STEPS):
        totals = (weights[:, None] * given).sum(axis=0)
        pooled = (weights[:, None] * errors).sum(axis=0) / totals
        slopes = pooled if point == "mean" else np.sign(pooled)
        loss = (slopes * pooled).sum()
        if not loss > 0:
            break
        gradient = ((errors - given * pooled) * (slopes / totals)).sum(axis=1) / loss
        gradient += 2 * penalty * (weights - prior)
        weights = weights * np.exp(-np.clip(3 * gradient / (1 + 3 * penalty), -1, 1))
        weights /= weights.sum()
    return weights
