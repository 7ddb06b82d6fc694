"""A metric by forecast step and by origin, summed part by part."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tsbench.evaluation.columns import factorize, sum_by
from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.metrics import Metric
from tsbench.evaluation.source import RunSource

_MOST_PIECES = 32

Weigh = Callable[[pa.Array], np.ndarray]  # from series' ids to what each of their steps counts


class Key(NamedTuple):
    scheme: str
    group: str
    metric: str
    by: str  # "step", "cutoff" or "ds"


@dataclass(frozen=True)
class Profile:
    """Sums and counts of a metric's terms, as models by `keys`: steps or cutoffs."""

    keys: np.ndarray
    sums: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray, terms: np.ndarray) -> Profile:
        """Sum terms, as models by steps, by the steps' keys. Undefined terms are left out."""
        defined = np.isfinite(terms)
        return cls.merge([cls(keys, np.where(defined, terms, 0), defined)])

    @classmethod
    def merge(cls, pieces: Sequence[Profile]) -> Profile:
        """Add profiles up into one that has each key once, in order."""
        keys, place = np.unique(np.hstack([it.keys for it in pieces]), return_inverse=True)
        sums = sum_by(place, np.hstack([it.sums for it in pieces]), len(keys))
        counts = sum_by(place, np.hstack([it.counts for it in pieces]), len(keys))
        return cls(keys, sums, counts)

    def means(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Return keys and mean terms, with neighbours pooled until there are at most `most`."""
        size = -(-len(self.keys) // most)
        starts = np.arange(0, len(self.keys), size)
        middles = (starts + np.append(starts[1:], len(self.keys)) - 1) // 2
        with np.errstate(all="ignore"):
            means = np.add.reduceat(self.sums, starts, 1) / np.add.reduceat(self.counts, starts, 1)
        return self.keys[middles], means


def profiles(
    source: RunSource,
    models: Mapping[str, Sequence[int]],
    metrics: Mapping[str, Metric],
    by: Sequence[str] = ("step", "cutoff"),
    weigh: Weigh | None = None,
) -> dict[Key, Profile]:
    """Return the metrics' profiles, on the folds that all of a scheme's `models` completed.

    Steps are kept apart by `series_group`, since one's step may be a year and another's a month.
    """
    found: dict[Key, list[Profile]] = defaultdict(list)
    for part in source.parts("fits"):
        folds = Folds.read(source, [part], extra=["step"])
        for scheme, grid in folds.grids(source.manifest.experiment):
            if not models.get(scheme):
                continue
            chosen = grid[list(models[scheme])]
            completed = chosen[:, folds.ok[chosen].all(axis=0)]
            for key, profile in _profiles_of(folds, scheme, completed, metrics, by, weigh):
                found[key].append(profile)
                if len(found[key]) > _MOST_PIECES:
                    found[key] = [Profile.merge(found[key])]
    return {key: Profile.merge(pieces) for key, pieces in found.items()}


def _profiles_of(
    folds: Folds,
    scheme: str,
    grid: np.ndarray,
    metrics: Mapping[str, Metric],
    by: Sequence[str],
    weigh: Weigh | None,
) -> Iterator[tuple[Key, Profile]]:
    """Yield each metric's losses by step, by cutoff or by the actual's time.

    `grid` holds row numbers of `folds.fits`, as models by folds.
    """
    codes, groups = factorize(folds.fits["series_group"])
    for code in np.unique(codes[grid[0]]).tolist():
        group = groups[code].as_py() if code >= 0 else ""
        fits = grid[:, codes[grid[0]] == code]
        steps = folds.steps(fits.ravel())
        keys = {name: _keys(folds, fits[0], name) for name in by}
        weights = np.repeat(weigh(folds.ids(fits[0])), folds.n[fits[0]]) if weigh else 1.0
        for name, metric in metrics.items():
            with np.errstate(all="ignore"):
                terms = weights * metric.term(steps).reshape(len(fits), -1)
            for key, values in keys.items():
                yield (
                    Key(scheme, group if key == "step" else "", name, key),
                    Profile.of(values, terms),
                )


def _keys(folds: Folds, fits: np.ndarray, by: str) -> np.ndarray:
    if by == "cutoff":
        return np.repeat(folds.cutoffs[fits], folds.n[fits])
    if by == "ds":
        return folds.observations.scored_steps(fits).ds
    return folds.steps(fits).column("step").astype(np.int64)
