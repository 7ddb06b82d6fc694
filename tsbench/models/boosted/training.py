"""The sample that a fit learns from, and what it learns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tsbench.core.arrays import Array, Indices
from tsbench.core.decision import Decision
from tsbench.models.boosted.features import STEP, ZEROS, Columns, Features
from tsbench.models.boosted.learner import Learner, Plan
from tsbench.models.boosted.quantiles import HeldOut
from tsbench.models.boosted.sampling import hashes, sample_rows

WILD = 20.0  # scales; a target beyond this is cut back to it
HELD_OUT = 0.35  # of the rows
REPORTED_FEATURES = 8
TRIAL = Plan(trees=0.25, rate=2.5)
TRIAL_ROWS = 8000  # of more than these, the trial learns from every second
PLANS = [Plan(a, b) for a in (1.0, 0.7, 0.4) for b in (1.0, 0.6, 0.3, 0.1)]
TREES_COST = 0.002  # the share of the loss that all the trees must save, to be worth their time


class Sample(NamedTuple):
    """Training rows. Those of one series are together."""

    columns: Columns
    key: Any  # a hash of the series' id
    age: Indices  # steps from the target to the cutoff
    centre: Array  # over the scale
    actual: Array  # over the scale

    @property
    def y(self) -> Array:
        return (self.actual - self.centre).clip(-WILD, WILD)

    @property
    def n_targets(self) -> int:
        """How many different values the rows predict. Rows with the same target are together."""
        is_new = (self.key[1:] != self.key[:-1]) | (self.age[1:] != self.age[:-1])
        return int(is_new.sum()) + (len(self.key) > 0)

    def take(self, rows: Any) -> Sample:
        columns = {each: values[rows] for each, values in self.columns.items()}
        return Sample(columns, *(each[rows] for each in self[1:]))


def draw_sample(features: Features) -> Sample:
    """Describe one piece's share of the training rows."""
    timeline, window = features.timeline, features.timeline.window
    rows = sample_rows(timeline)
    columns, centre, scale, is_flat = features.describe(rows)
    actual = timeline.y.at(timeline.offsets[rows.series], rows.target) / scale
    age = (window.lengths + window.behind)[rows.series] - rows.target
    sample = Sample(columns, hashes(map(str, window.ids))[rows.series], age, centre / scale, actual)
    return sample.take(~is_flat & np.isfinite(actual - sample.centre))


def join_samples(samples: Sequence[Sample]) -> Sample:
    """Join the pieces' rows, in an order that depends only on the series' ids."""
    columns = {}
    for feature in sorted({each for sample in samples for each in sample.columns}):
        columns[feature] = np.concatenate(
            [
                each.columns.get(feature, np.full(len(each.key), np.nan, np.float32))
                for each in samples
            ]
        )
    whole = Sample(columns, *map(np.concatenate, zip(*(each[1:] for each in samples), strict=True)))
    return whole.take(np.argsort(whole.key, kind="stable"))


def validate(
    sample: Sample, fit: Callable[[Sample, Plan], Learner], point: str
) -> tuple[Plan, HeldOut]:
    """Forecast the latest targets by a quick learner that `fit` makes from the earlier ones.

    Return the shares of its two parts that did best, which are small where it learnt noise, and
    the forecasts with those shares.
    """
    is_late = sample.age <= np.quantile(sample.age, HELD_OUT)
    if is_late.mean() > 0.75:  # the series are too short to divide in time
        is_late = np.arange(len(is_late)) >= len(is_late) // 2
    earlier = np.flatnonzero(~is_late)
    late, early = sample.take(is_late), sample.take(earlier[:: 1 + (len(earlier) > TRIAL_ROWS)])
    (linear, trees), y = fit(early, TRIAL).parts(late.columns), late.y

    def predicted(plan: Plan) -> Array:
        return plan.regression * (linear + plan.trees * trees)

    def loss(plan: Plan) -> float:
        errors = np.abs(y - predicted(plan)) ** (1 if point == "median" else 2)
        return float(errors.mean()) * (1 + TREES_COST * plan.trees)

    plan = min(PLANS, key=loss)
    forecast = late.centre + predicted(plan)
    return plan, HeldOut(late.columns[STEP], late.columns[ZEROS], forecast, late.actual, late.key)


def feature_shares(learner: Learner, sample: Sample) -> tuple[Decision, ...]:
    """Rank the groups of features by how far the forecasts move when each is shuffled."""
    groups = sorted({each.group for each in learner.inputs})
    rows = np.random.default_rng(0).permutation(len(sample.key))[:200]
    shuffled = np.roll(rows, 1)
    trials = {
        each: values[
            np.concatenate([rows, *(shuffled if each.group == g else rows for g in groups)])
        ]
        for each, values in sample.columns.items()
    }
    plain, *changed = learner.predict(trials).reshape(len(groups) + 1, -1)
    moves = np.array([np.abs(each - plain).mean() for each in changed])
    ranked = np.argsort(-moves, kind="stable")[:REPORTED_FEATURES]
    shares = {groups[i]: float(moves[i] / moves.sum()) for i in ranked if moves[i] > 0}
    return tuple(
        Decision("feature", name, f"{share:.0%} of the features' effect on the forecasts", share)
        for name, share in shares.items()
    )
