"""Each series' own winner, and what choosing so would have been worth at the time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsbench.evaluation.columns import factorize, run_starts, sum_by
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.losses.fold_losses import sum_by_fold
from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.penalty import FailurePenalty
from tsbench.evaluation.ranking.standings import Standings, log_ratios, rank_models
from tsbench.evaluation.significance.samples import FEWEST_UNITS

_NO_CHOICE = -1


@dataclass(frozen=True)
class Trial:
    """Choosing per series against one model for all, on the folds at whose origin some errors were
    known. Gains are in percent of the ranking metric (for QLIKE, differences)."""

    series: int
    folds: int
    gain: float | None  # choosing at each origin from the errors known by then
    hindsight_gain: float | None  # choosing from all errors, which no forecaster can
    p_value: float | None  # of `gain`, across series


def choose_per_series(
    evaluation: Evaluation, scheme: str, single: str
) -> tuple[dict[str, str], Trial]:
    """Return the winner of each series that has one, and the trial against the model `single`."""
    source, standing = evaluation.folder, evaluation.standings[scheme]
    winners: dict[str, str] = {}
    losses, n_folds = [np.empty((3, 0))], 0
    for parts in source.groups().values():
        folds = Folds.read(source, parts)
        grid = dict(folds.grids(evaluation.experiment)).get(scheme)
        if grid is None:
            continue
        replay = _Replay(folds, grid, standing)
        at_each_origin, at_the_end = replay.choices()
        for name, choice in zip(replay.ids, at_the_end.tolist(), strict=True):
            if choice != _NO_CHOICE:
                winners[name] = standing.models[choice]
        fixed = np.full(len(at_each_origin), standing.models.index(single))
        policies = np.stack([fixed, at_each_origin, at_the_end[replay.series]])
        found, counts = replay.losses(policies, counted=at_each_origin != _NO_CHOICE)
        defined = np.isfinite(found).all(axis=0)
        losses.append(found[:, defined])
        n_folds += int(counts[defined].sum())
    return winners, _trial(np.hstack(losses), n_folds, standing)


class _Totals(NamedTuple):
    """Sums over some steps, for each of several choices to make. Two are models by choices."""

    steps: np.ndarray
    losses: np.ndarray
    failures: np.ndarray

    def best(self) -> np.ndarray:
        """Return the model that the leaderboard would rank first."""
        first = rank_models(self.losses, self.failures, self.steps).argmin(axis=0)
        return np.where(self.steps[0] > 0, first, _NO_CHOICE)


class _Replay:
    """One scheme's folds in a group. `grid` is models by folds, by series and then by origin."""

    def __init__(self, folds: Folds, grid: np.ndarray, standing: Standings) -> None:
        self._folds, self._grid, self._standing = folds, grid, standing
        self._penalty = FailurePenalty(folds, standing.experiment)
        self._n = folds.n[grid[0]]
        starts = run_starts(factorize(folds.fits["unique_id"])[0][grid[0]])
        self.ids = folds.ids(grid[0, starts]).to_pylist()
        self.series = np.searchsorted(starts, np.arange(len(self._n)), side="right") - 1

    def _step_losses(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return a metric's terms as models by steps, and which of them are penalties."""
        shape = (len(self._grid), self._n.sum())
        losses, is_penalty = np.zeros(shape), np.zeros(shape, bool)
        for part, factor in self._standing.parts(name).items():
            metric = self._standing.metrics[part]
            terms, penalties = self._penalty.step_losses(metric, self._grid.ravel())
            losses += factor * terms.reshape(shape)
            is_penalty |= penalties.reshape(shape)
        return np.where(np.isnan(losses).any(axis=0), np.nan, losses), is_penalty

    def choices(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the best model by the errors known at each origin, and by all of each series'."""
        losses, is_penalty = self._step_losses(self._standing.experiment.metric)
        is_usable = ~np.isnan(losses[0]) & ~is_penalty.all(axis=0)
        terms = _Totals(np.ones((1, len(is_usable))), losses, is_penalty)
        series, known_at = np.repeat(self.series, self._n), self._known_at()

        def known_by_origin(values: np.ndarray) -> np.ndarray:
            steps = is_usable & (known_at >= 0)
            arrivals = sum_by(known_at[steps], values[:, steps], len(self._n))
            return pd.DataFrame(arrivals.T).groupby(self.series).cumsum().to_numpy().T

        def whole_series(values: np.ndarray) -> np.ndarray:
            return sum_by(series[is_usable], values[:, is_usable], len(self.ids))

        at_each_origin = _Totals(*map(known_by_origin, terms)).best()
        return at_each_origin, _Totals(*map(whole_series, terms)).best()

    def _known_at(self) -> np.ndarray:
        """For each step, find the first fold of its series at whose origin its error is known.

        It is -1 if there is none.
        """
        experiment, observations = self._standing.experiment, self._folds.observations
        cutoffs = self._folds.cutoffs[self._grid[0]]
        times = observations.scored_steps(self._grid[0]).ds
        if experiment.metric in experiment.losses:  # a user's loss is known at the fold's end
            times = np.repeat(times[np.cumsum(self._n) - 1], self._n)
        series = np.repeat(self.series, self._n)
        # One sorted key for a series and a time lets one search serve all the series.
        moments = np.unique(np.concatenate([cutoffs, times]))
        origin_keys = self.series * len(moments) + np.searchsorted(moments, cutoffs)
        step_keys = series * len(moments) + np.searchsorted(moments, times)
        folds = np.searchsorted(origin_keys, step_keys)
        return np.where(np.append(self.series, -1)[folds] == series, folds, -1)

    def losses(self, policies: np.ndarray, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each policy's loss by series over the `counted` folds, and how many those are.

        A policy is a row of `policies`, with the model that it picks for each fold.
        """
        standing, series, n_series = self._standing, self.series[counted], len(self.ids)
        by_fold = sum_by_fold(self._step_losses(standing.ranked_by)[0], self._n)
        picked = np.take_along_axis(by_fold, policies, axis=0)
        sums = sum_by(series, picked[:, counted], n_series)
        steps = np.bincount(series, self._n[counted], n_series)
        power = standing.metrics[next(iter(standing.parts()))].power / standing.power
        with np.errstate(all="ignore"):
            return (sums / steps) ** power, np.bincount(series, minlength=n_series)


def _trial(losses: np.ndarray, n_folds: int, standing: Standings) -> Trial:
    """`losses` has three rows by series: of the single model, the honest choice, and hindsight."""
    n_series = losses.shape[1]
    if not n_series:
        return Trial(0, 0, None, None, None)
    single_mean, *chosen_means = losses.mean(axis=1) ** standing.power
    if standing.gain_is_percent:
        gains = 100 * (1 - np.exp(log_ratios(np.array(chosen_means), single_mean)))
    else:
        gains = single_mean - np.array(chosen_means)
    p_value = None
    if n_series >= FEWEST_UNITS:
        from tsbench.evaluation.significance import methods  # SciPy is slow to import

        single, honest, _ = losses
        statistic = methods.diebold_mariano(honest - single, 1)
        p_value = float(methods.two_sided_p(np.array(statistic), n_series - 1))
    gain, hindsight_gain = gains.tolist()
    return Trial(n_series, n_folds, gain, hindsight_gain, p_value)
