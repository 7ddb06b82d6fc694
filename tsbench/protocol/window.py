"""A training window, and the regressors and dates beside it."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tsbench.core.arrays import Array, as_values
from tsbench.errors import InputError

Columns = Mapping[str, Array]
Categories = Mapping[str, Mapping[float, str]]


class Covariates(Columns):
    """The regressors of some consecutive times, as a mapping from name to column, and their dates.

    `columns` maps each name to an array of floats, in which NaN is a missing value. `dates` holds
    the times as `datetime64[us]` on the local clock, or as integers if the data has no dates; it is
    None unless the model's `Tags` ask for it. `categories` names the categorical regressors, and
    maps the codes in each one's column to their labels.

    >>> import numpy as np
    >>> Covariates({"price": np.array([3.0, 4.0, 5.0])}).rows(1, 3)["price"]
    array([4., 5.])
    """

    __slots__ = ("_columns", "categories", "dates")

    def __init__(
        self,
        columns: Columns | None = None,
        dates: NDArray[Any] | None = None,
        categories: Categories | None = None,
    ) -> None:
        self._columns, self.dates, self.categories = columns or {}, dates, categories or {}

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def rows(self, start: int, stop: int) -> Covariates:
        """Copy rows `start` to `stop - 1`. A view would lead back to the rows after them."""
        return Covariates(
            {name: values[start:stop].copy() for name, values in self._columns.items()},
            None if self.dates is None else self.dates[start:stop].copy(),
            self.categories,
        )


def only(covariates: Covariates, names: Collection[str]) -> Covariates:
    """Keep the named regressors, and the dates."""
    columns = {name: values for name, values in covariates.items() if name in names}
    return Covariates(columns, covariates.dates, covariates.categories)


def joined(first: Covariates, then: Covariates, count: int) -> Covariates:
    """Append the `count` rows of `then`. A regressor that it lacks is NaN there."""
    columns = {
        name: np.concatenate([values, then.get(name, np.full(count, np.nan))])
        for name, values in first.items()
    }
    is_dated = first.dates is not None and then.dates is not None
    dates = np.concatenate([first.dates, then.dates]) if is_dated else None
    labels = {
        name: {**own, **then.categories.get(name, {})} for name, own in first.categories.items()
    }
    return Covariates(columns, dates, labels)


@dataclass(frozen=True, eq=False)
class Window:
    """All that a fit may see.

    `y` holds the training values, read-only, and `period` is their seasonal period. `covariates`
    has a row for each value. `known` names the regressors whose future will be given; the others
    are observed only up to the cutoff. `seed` is for models that draw random numbers. `slides` says
    that the scheme drops old points as it takes in new ones. `has_zero` is false after a transform
    that makes ratios of values meaningless, such as a log.

    >>> import numpy as np
    >>> Window(np.array([1.0, 2.0, 3.0]), period=1).rows(0, 2).y
    array([1., 2.])
    """

    y: Array
    period: int
    covariates: Covariates = field(default_factory=Covariates)
    _: KW_ONLY
    known: frozenset[str] = frozenset()
    seed: int = 0
    slides: bool = False
    has_zero: bool = True

    def rows(self, start: int, stop: int) -> Window:
        """Return the window of rows `start` to `stop - 1`."""
        return replace(self, y=self.y[start:stop], covariates=self.covariates.rows(start, stop))


def extended(window: Window, y: Array, new: Covariates) -> Window:
    """Append the next observations to a window."""
    covariates = joined(window.covariates, new, len(y))
    return replace(window, y=np.concatenate([window.y, y]), covariates=covariates)


def current(window: Window, size: int) -> Window:
    """Return what an extended window holds now, given that it began with `size` points."""
    return window.rows(len(window.y) - size, len(window.y)) if window.slides else window


def window_seed(seed: int, y: Array) -> int:
    """Derive a fit's seed from the experiment's and the training values."""
    return int.from_bytes(hashlib.sha256(b"%d %b" % (seed, y.tobytes())).digest()[:4]) >> 1


def as_covariates(
    length: int, dates: ArrayLike | None, *mappings: Mapping[str, ArrayLike] | None
) -> Covariates:
    """Check a user's regressors and dates, each of which must have `length` values."""
    columns = {}
    for mapping in mappings:
        for name, values in () if mapping is None else mapping.items():
            columns[name] = as_values(np.atleast_1d(values), f"the regressor {name!r}")
            if len(columns[name]) != length:
                raise InputError(
                    f"the regressor {name!r} has {len(columns[name])} values, not {length}"
                )
    return Covariates(columns, None if dates is None else _as_dates(dates, length))


def _as_dates(dates: Any, length: int) -> NDArray[Any]:
    dates = getattr(dates, "dt", dates)  # a pandas column
    times = np.atleast_1d(dates.tz_localize(None) if hasattr(dates, "tz_localize") else dates)
    try:
        times = times.astype(np.int64 if times.dtype.kind in "iu" else "datetime64[us]")
    except (TypeError, ValueError) as error:
        raise InputError(f"dates must hold dates or integers: {error}") from error
    if times.shape != (length,):
        raise InputError(f"dates has {times.size} values, not {length}")
    return times
