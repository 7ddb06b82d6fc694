"""A metric by forecast step and by origin, summed part by part."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from tsbench.evaluation.columns import instants
from tsbench.evaluation.folds import Folds
from tsbench.evaluation.metrics import Metric
from tsbench.store.folder import RunFolder


class Profile:
    """Sums and counts of a metric's terms, as models by the sorted `keys`: steps or cutoffs."""

    def __init__(self, n_models: int) -> None:
        self.keys = np.empty(0, np.int64)
        self.sums, self.counts = np.zeros((2, n_models, 0))

    def add(self, keys: np.ndarray, terms: np.ndarray) -> None:
        """`terms` is models by `keys`; those that are undefined are left out."""
        merged = np.union1d(self.keys, keys)
        sums, counts = np.zeros((2, len(terms), len(merged)))
        old, new = np.searchsorted(merged, self.keys), np.searchsorted(merged, keys)
        sums[:, old], counts[:, old] = self.sums, self.counts
        for model, own in enumerate(terms):
            defined = np.isfinite(own)
            sums[model] += np.bincount(new[defined], own[defined], len(merged))
            counts[model] += np.bincount(new[defined], minlength=len(merged))
        self.keys, self.sums, self.counts = merged, sums, counts

    def means(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Keys and mean terms, with neighbours pooled until there are at most `most`."""
        size = -(-len(self.keys) // most)
        starts = np.arange(0, len(self.keys), size)
        middles = (starts + np.append(starts[1:], len(self.keys)) - 1) // 2
        with np.errstate(all="ignore"):
            means = np.add.reduceat(self.sums, starts, 1) / np.add.reduceat(self.counts, starts, 1)
        return self.keys[middles], means


def profiles(
    folder: RunFolder, models: Mapping[str, Sequence[int]], metrics: Mapping[str, Metric]
) -> dict[tuple[str, str, str], Profile]:
    """By (scheme, metric, "step" or "cutoff"), on the folds that all of a scheme's `models` did."""
    names = [entry.name for entry in folder.manifest.experiment.models]
    found = {
        (scheme, metric, key): Profile(len(some))
        for scheme, some in models.items()
        for metric in metrics
        for key in ("step", "cutoff")
    }
    for part in folder.parts("fits"):
        folds = Folds.read(folder, [part], times=True)
        with np.errstate(all="ignore"):
            steps = folds.steps()
            terms = {name: metric.term(steps) for name, metric in metrics.items()}
        keys = {
            "step": folds.scored(folds.forecasts["step"].to_numpy()),
            "cutoff": np.repeat(instants(folds.fits["cutoff"]), folds.n),
        }
        first_step = np.cumsum(folds.n) - folds.n
        for scheme, grid in folds.grids(names):
            if not models.get(scheme):
                continue
            grid = grid[list(models[scheme])]
            grid = grid[:, folds.ok[grid].all(axis=0)]
            sizes = folds.n[grid[0]]
            within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
            rows = np.repeat(first_step[grid], sizes, axis=1) + within
            for name, term in terms.items():
                for key, values in keys.items():
                    found[scheme, name, key].add(values[rows[0]], term[rows])
    return found
