"""A piece's series laid end to end, each followed by its future, for lookups at many rows at once.

A point is named by its series and its position there, counted from 1. Every series has a blank slot
at position 0, which all earlier positions read.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.core.rows import offsets_of
from tsbench.protocol.panel import PanelWindow


class Rows(NamedTuple):
    """Rows to train on or to predict: each forecasts position `target` from position `origin`."""

    series: Indices
    origin: Indices
    target: Indices

    def take(self, chosen: Any) -> Rows:
        return Rows(*(each[chosen] for each in self))


class Layout:
    """A window's values, dates and regressors, with each series' past and future end to end."""

    def __init__(self, window: PanelWindow) -> None:
        self.window = window
        lengths = window.lengths
        self.offsets = offsets_of(1 + lengths + window.horizons)
        self._past = ranges(self.offsets[:-1] + 1, lengths)
        self._future = ranges(self.offsets[:-1] + 1 + lengths, window.horizons)
        self.y = Track(self._laid_out(window.y, None), self.offsets)

    @cached_property
    def dates(self) -> NDArray[Any]:
        past, future = np.asarray(self.window.covariates.dates), self.window.future.dates
        dates = np.zeros(self.offsets[-1], past.dtype)
        dates[self._past] = past
        if len(self._future):
            dates[self._future] = future
        return dates

    def regressor(self, name: str) -> Track:
        past, future = self.window.covariates[name], self.window.future.get(name)
        return Track(self._laid_out(past, future), self.offsets)

    def _laid_out(self, past: Array, future: Array | None) -> Array:
        values = np.full(self.offsets[-1], np.nan)
        values[self._past] = past
        if future is not None:
            values[self._future] = future
        return values


class Track:
    """One quantity of a `Layout`, with NaN where it is missing.

    Its lookups take `start`, the slot of position 0 in each row's series, and positions from there.
    """

    def __init__(self, values: Array, offsets: Indices) -> None:
        self.values, self.offsets = values, offsets

    def like(self, values: Array) -> Track:
        """Return another quantity of the same layout."""
        return Track(values, self.offsets)

    def at(self, start: Indices, position: Indices) -> Array:
        return self.values[start + np.maximum(position, 0)]

    def mean(self, start: Indices, position: Indices, width: Any = None) -> Array:
        """Average the values among the `width` positions up to this one, or among all up to it."""
        last = start + np.maximum(position, 0)
        before = start if width is None else start + np.maximum(position - width, 0)
        return (self._sums[last] - self._sums[before]) / (self._counts[last] - self._counts[before])

    def count(self, start: Indices, position: Indices) -> Array:
        """Count the values up to this position."""
        return self._counts[start + position] - self._counts[start]

    def latest(self, start: Indices, position: Indices) -> Indices:
        """Return the position of the last value up to this one, or 0 if there is none."""
        slots = np.where(np.isnan(self.values), 0, np.arange(len(self.values)))
        return np.maximum(np.maximum.accumulate(slots)[start + position] - start, 0)

    def changes(self, lags: Indices) -> Array:
        """Return each value minus the one before it by its series' lag."""
        changes = np.full(len(self.values), np.nan)
        for (start, stop), lag in zip(pairwise(self.offsets.tolist()), lags.tolist(), strict=True):
            own = self.values[start:stop]
            np.subtract(own[lag:], own[:-lag], out=changes[start + lag : stop])
        return changes

    @cached_property
    def _sums(self) -> Array:
        # One sum through all series would round differently in each division of the panel.
        sums = np.where(np.isnan(self.values), 0.0, self.values)
        for start, stop in pairwise(self.offsets.tolist()):
            own = sums[start:stop]
            np.add.accumulate(own, out=own)
        return sums

    @cached_property
    def _counts(self) -> Array:
        return np.cumsum(~np.isnan(self.values), dtype=np.int32)


def hashes(texts: Iterable[str]) -> NDArray[np.uint64]:
    """Hash each text, to the same number in every process."""
    encoded = (text.encode(errors="surrogatepass") for text in texts)
    digests = b"".join(hashlib.blake2b(each, digest_size=8).digest() for each in encoded)
    return np.frombuffer(digests, "<u8")
