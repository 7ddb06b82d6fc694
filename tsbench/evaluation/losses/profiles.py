"""A metric by forecast step and by origin, summed part by part."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsbench.evaluation.columns import factorize, instants, stretches
from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.metrics import Metric
from tsbench.store.folder import RunFolder

_MOST_PIECES = 32


class Key(NamedTuple):
    scheme: str
    group: str
    metric: str
    by: str  # "step" or "cutoff"


@dataclass(frozen=True)
class Profile:
    """Sums and counts of a metric's terms, as models by `keys`: steps or cutoffs."""

    keys: np.ndarray
    sums: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray, terms: np.ndarray) -> Profile:
        """Terms that are undefined are left out."""
        defined = np.isfinite(terms)
        return cls.merge([cls(keys, np.where(defined, terms, 0), defined)])

    @classmethod
    def merge(cls, pieces: Sequence[Profile]) -> Profile:
        """With each key once, in order."""
        keys, place = np.unique(np.hstack([it.keys for it in pieces]), return_inverse=True)
        sums, counts = (
            np.hstack([it.sums for it in pieces]),
            np.hstack([it.counts for it in pieces]),
        )
        return cls(
            keys,
            np.array([np.bincount(place, row) for row in sums]),
            np.array([np.bincount(place, row) for row in counts]),
        )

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
) -> dict[Key, Profile]:
    """On the folds that all of a scheme's `models` completed.

    Steps are kept apart by `series_group`: a year ahead is no step for a month ahead to share.
    """
    names = [entry.name for entry in folder.manifest.experiment.models]
    found: dict[Key, list[Profile]] = defaultdict(list)
    for part in folder.parts("fits"):
        folds = Folds.read(folder, [part], times=True)
        with np.errstate(all="ignore"):
            steps = folds.steps()
            terms = {name: metric.term(steps) for name, metric in metrics.items()}
        step = folds.scored(folds.forecasts["step"].to_numpy())
        cutoff = np.repeat(instants(folds.fits["cutoff"]), folds.n)
        group_codes, groups = factorize(folds.fits["series_group"])
        for scheme, every in folds.grids(names):
            if not models.get(scheme):
                continue
            grid = every[list(models[scheme])]
            grid = grid[:, (folds.n[grid] > 0).all(axis=0)]
            for code in np.unique(group_codes[grid[0]]):
                rows = _step_rows(folds, grid[:, group_codes[grid[0]] == code])
                group = groups[int(code)].as_py() if code >= 0 else ""
                for name, term in terms.items():
                    by_step, by_cutoff = (
                        Key(scheme, group, name, "step"),
                        Key(scheme, "", name, "cutoff"),
                    )
                    for key, keys in ((by_step, step), (by_cutoff, cutoff)):
                        found[key].append(Profile.of(keys[rows[0]], term[rows]))
                        if len(found[key]) > _MOST_PIECES:
                            found[key] = [Profile.merge(found[key])]
    return {key: Profile.merge(pieces) for key, pieces in found.items()}


def _step_rows(folds: Folds, grid: np.ndarray) -> np.ndarray:
    """From ok fits as models by folds, the numbers of their scored steps as models by steps."""
    first_step, sizes = np.cumsum(folds.n) - folds.n, folds.n[grid[0]]
    return np.array([stretches(starts, sizes) for starts in first_step[grid]])
