"""Each series' own winner, and what choosing so would have been worth at the time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsbench.analysis.arrays import ranges
from tsbench.evaluation.columns import instants, run_starts
from tsbench.evaluation.compared import log_ratios
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.folds import Folds
from tsbench.evaluation.leaderboard import FAILURE_LIMIT, Standings
from tsbench.evaluation.metrics import METRICS
from tsbench.evaluation.samples import FEWEST_UNITS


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
        group = _Group(Folds.read(folder, parts, times=True), scheme, standing)
        if not group.grid.size:
            continue
        at_the_time, at_the_end = group.choices()
        ids = group.folds.fits["unique_id"].take(group.grid[0, group.starts]).to_pylist()
        pairs = zip(ids, at_the_end.tolist(), strict=True)
        winners |= {name: standing.models[choice] for name, choice in pairs if choice >= 0}
        fixed = np.full(len(at_the_time), standing.models.index(single))
        policies = np.stack([fixed, at_the_time, at_the_end[group.series]])
        found, counts = group.errors(policies, at_the_time >= 0)
        defined = np.isfinite(found).all(axis=0)
        errors.append(found[:, defined])
        n_folds += int(counts[defined].sum())
    return winners, _trial(np.hstack(errors), n_folds, standing.experiment.metric)


class _Group:
    """A group's scored folds: `grid` is models by folds, which go by series and then by origin."""

    def __init__(self, folds: Folds, scheme: str, standing: Standings) -> None:
        self.folds = folds
        self._weights = standing.weights(standing.experiment.metric)
        self._power = METRICS[next(iter(self._weights))].power
        self._n, totals = folds.charged({name: METRICS[name] for name in self._weights})
        grid = dict(folds.grids(standing.models))[scheme]
        self.grid = grid = grid[:, self._n[grid[0]] > 0]
        self._cutoffs = instants(folds.fits["cutoff"])[grid[0]]
        self.starts = run_starts(folds.codes["unique_id"][grid[0]])
        self.series = np.searchsorted(self.starts, np.arange(grid.shape[1]), side="right") - 1
        weighted = [w * totals[name][grid] for name, w in self._weights.items()]
        self._totals = _or_worst(np.sum(weighted, axis=0))

    def _steps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each scored step its fold and its time, and each model's loss or NaN."""
        folds, grid = self.folds, self.grid
        with np.errstate(all="ignore"):
            steps = folds.steps()
            terms = sum(w * METRICS[name].term(steps) for name, w in self._weights.items())
        sizes, first = self._n[grid[0]], np.cumsum(folds.n) - folds.n
        fold = np.repeat(np.arange(len(sizes)), sizes)
        is_ok = folds.ok[grid][:, fold]
        rows = np.where(is_ok, first[grid][:, fold] + ranges(np.zeros_like(sizes), sizes), 0)
        times = folds.scored(instants(folds.forecasts["ds"]))[rows.max(axis=0)]
        return fold, times, np.where(is_ok, np.asarray(terms)[rows], np.nan)

    def choices(self) -> tuple[np.ndarray, np.ndarray]:
        """The best model by the errors known at each origin, and by all of a series'; or -1."""
        fold, times, losses = self._steps()
        # A failed step takes the worst loss of that step alone, so that no later actual shows.
        charged = _or_worst(losses)
        usable = ~np.isnan(charged[0])
        tallies = np.vstack([np.ones(len(fold)), charged, ~np.isfinite(losses)])[:, usable]
        series, times = self.series[fold[usable]], times[usable]

        # An error is known from the first origin of its series that is not before its time.
        moments = np.unique(np.concatenate([self._cutoffs, times]))
        origins = self.series * len(moments) + np.searchsorted(moments, self._cutoffs)
        known_at = np.searchsorted(origins, series * len(moments) + np.searchsorted(moments, times))
        in_time = np.append(self.series, -1)[known_at] == series
        arrivals = _sums(known_at[in_time], tallies[:, in_time], len(origins))
        known = pd.DataFrame(arrivals.T).groupby(self.series).cumsum().to_numpy().T
        return _best(known), _best(_sums(series, tallies, len(self.starts)))

    def errors(self, policies: np.ndarray, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The metric of each policy by series over the counted folds, and how many those are."""
        losses = np.take_along_axis(self._totals, policies, axis=0)
        rows = np.vstack([counted, self._n[self.grid[0]], losses])[:, counted]
        sums = _sums(self.series[counted], rows, len(self.starts))
        with np.errstate(all="ignore"):
            return (sums[2:] / sums[1]) ** self._power, sums[0]


def _or_worst(losses: np.ndarray) -> np.ndarray:
    finite = np.where(np.isfinite(losses), losses, np.nan)
    return np.where(np.isnan(finite), np.fmax.reduce(finite), finite)


def _sums(bins: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    return np.array([np.bincount(bins, row, size) for row in rows], dtype=float)


def _best(tallies: np.ndarray) -> np.ndarray:
    """As the leaderboard ranks, from rows of steps, each model's loss, and each one's failures."""
    steps, (losses, failures) = tallies[0], np.split(tallies[1:], 2)
    order = np.lexsort((failures, losses, failures > FAILURE_LIMIT * steps), axis=0)
    return np.where(steps > 0, order[0], -1)


def _trial(errors: np.ndarray, n_folds: int, metric: str) -> Trial:
    """`errors` is by series: of the single model, of the honest choice, and of hindsight."""
    n_series = errors.shape[1]
    if not n_series:
        return Trial(0, 0, None, None, None)
    compared_by = METRICS[metric].compared_by if metric in METRICS else "mean"
    losses = log_ratios(errors, errors[0]) if compared_by == "ratio" else errors
    means = losses.mean(axis=1)
    with np.errstate(all="ignore"):
        if compared_by == "difference":
            gains = means[0] - means
        else:
            gains = 100 * (
                1 - np.exp(means if compared_by == "ratio" else log_ratios(means, means[0]))
            )
    p_value = None
    if n_series >= FEWEST_UNITS:
        from tsbench.evaluation import significance  # SciPy is slow to import

        statistic = significance.diebold_mariano(losses[1] - losses[0], 1)
        p_value = float(significance.two_sided_p(np.array(statistic), n_series - 1))
    return Trial(n_series, n_folds, float(gains[1]), float(gains[2]), p_value)
