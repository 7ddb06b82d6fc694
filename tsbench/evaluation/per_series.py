"""Each series' own winner, and what choosing so would have been worth at the time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsbench.evaluation.columns import run_starts
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.penalty import SchemeFolds, scheme_folds, sum_by
from tsbench.evaluation.ranking.series_scores import log_ratios
from tsbench.evaluation.ranking.standings import FAILURE_LIMIT, Standings
from tsbench.evaluation.significance.samples import FEWEST_UNITS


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
    """The winner of each series that has one, and the trial against the model `single`."""
    folder, standing = evaluation.folder, evaluation.standings[scheme]
    winners: dict[str, str] = {}
    errors, n_folds = [np.empty((3, 0))], 0
    for parts in folder.groups().values():
        folds = dict(scheme_folds(Folds.read(folder, parts), evaluation.experiment))[scheme]
        if not len(folds.n):
            continue
        group = _Group(folds, standing)
        at_the_time, at_the_end = group.choices()
        pairs = zip(folds.ids(group.starts).to_pylist(), at_the_end.tolist(), strict=True)
        winners |= {name: standing.models[choice] for name, choice in pairs if choice >= 0}
        fixed = np.full(len(at_the_time), standing.models.index(single))
        policies = np.stack([fixed, at_the_time, at_the_end[group.series]])
        found, counts = group.errors(policies, at_the_time >= 0)
        defined = np.isfinite(found).all(axis=0)
        errors.append(found[:, defined])
        n_folds += int(counts[defined].sum())
    return winners, _trial(np.hstack(errors), n_folds, standing)


class _Group:
    """A group's scored folds, which go by series and then by origin."""

    def __init__(self, folds: SchemeFolds, standing: Standings) -> None:
        self._folds, self._standing = folds, standing
        self.starts = run_starts(folds.series)
        self.series = np.searchsorted(self.starts, np.arange(len(folds.n)), side="right") - 1

    def _losses(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A metric's charged terms as models by steps, and which of them are failures."""
        parts, metrics = self._standing.parts(name), self._standing.metrics
        terms, own = zip(*(self._folds.step_losses(metrics[part]) for part in parts), strict=True)
        losses = np.tensordot(list(parts.values()), terms, axes=1)
        return np.where(np.isnan(losses).any(axis=0), np.nan, losses), ~np.all(own, axis=0)

    def choices(self) -> tuple[np.ndarray, np.ndarray]:
        """The best model by the errors known at each origin, and by all of a series'; or -1."""
        folds, name = self._folds, self._standing.experiment.metric
        losses, failed = self._losses(name)
        fold = np.repeat(np.arange(len(folds.n)), folds.n)
        usable = ~np.isnan(losses[0]) & ~failed.all(axis=0)
        tallies = np.vstack([np.ones(len(fold)), losses, failed])[:, usable]
        # A user's loss is of a whole fold, so it is known only at the fold's end.
        times = (
            folds.last_targets[fold] if name in self._standing.experiment.losses else folds.times
        )
        series, times = self.series[fold[usable]], times[usable]

        # An error is known from the first origin of its series that is not before its time.
        moments = np.unique(np.concatenate([folds.cutoffs, times]))
        origins = self.series * len(moments) + np.searchsorted(moments, folds.cutoffs)
        known_at = np.searchsorted(origins, series * len(moments) + np.searchsorted(moments, times))
        in_time = np.append(self.series, -1)[known_at] == series
        arrivals = sum_by(known_at[in_time], tallies[:, in_time], len(origins))
        known = pd.DataFrame(arrivals.T).groupby(self.series).cumsum().to_numpy().T
        return _best(known), _best(sum_by(series, tallies, len(self.starts)))

    def errors(self, policies: np.ndarray, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each policy's loss by series over the counted folds, and how many those are."""
        folds, standing = self._folds, self._standing
        totals = np.add.reduceat(self._losses(standing.ranked_by)[0], folds.first_step, axis=1)
        rows = np.vstack([counted, folds.n, np.take_along_axis(totals, policies, axis=0)])
        sums = sum_by(self.series[counted], rows[:, counted], len(self.starts))
        power = standing.metrics[next(iter(standing.parts()))].power
        with np.errstate(all="ignore"):
            return (sums[2:] / sums[1]) ** (power / standing.power), sums[0]


def _best(tallies: np.ndarray) -> np.ndarray:
    """As the leaderboard ranks, from rows of steps, each model's loss, and each one's failures."""
    steps, (losses, failures) = tallies[0], np.split(tallies[1:], 2)
    order = np.lexsort((failures, losses, failures > FAILURE_LIMIT * steps), axis=0)
    return np.where(steps > 0, order[0], -1)


def _trial(losses: np.ndarray, n_folds: int, standing: Standings) -> Trial:
    """`losses` is by series: of the single model, of the honest choice, and of hindsight."""
    n_series = losses.shape[1]
    if not n_series:
        return Trial(0, 0, None, None, None)
    means = losses.mean(axis=1) ** standing.power
    gains = means[0] - means
    if standing.gain_is_percent:
        gains = 100 * (1 - np.exp(log_ratios(means, means[0])))
    p_value = None
    if n_series >= FEWEST_UNITS:
        from tsbench.evaluation.significance import methods  # SciPy is slow to import

        statistic = methods.diebold_mariano(losses[1] - losses[0], 1)
        p_value = float(methods.two_sided_p(np.array(statistic), n_series - 1))
    return Trial(n_series, n_folds, float(gains[1]), float(gains[2]), p_value)
