"""Data as a run takes it: pieces that each hold whole series, in memory or on the workers."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

if TYPE_CHECKING:
    from tsbench.data.panel import Panel

_Result = TypeVar("_Result")


class Workers:
    """Computes Dask collections. This class does so here, and an `Executor` may use a cluster."""

    def compute(self, *collections: Any) -> tuple[Any, ...]:
        """Return the values of Dask collections."""
        import dask

        return tuple(dask.compute(*collections, scheduler="synchronous"))

    def persist(self, *collections: Any) -> tuple[Any, ...]:
        """Compute Dask collections, and keep them where the tasks run."""
        import dask

        return tuple(dask.persist(*collections, scheduler="synchronous"))

    def load(self, loader: Any) -> Any:
        """Compute a delayed value, and leave it where the tasks run."""
        return self.compute(loader)[0]

    def cache(self, loaders: Sequence[Any]) -> list[Any]:
        """Return loaders of the same panels, which may be quicker to compute again and again."""
        return list(loaders)


class Dataset:
    """Series to backtest: a `Panel` in memory, or partitions that only workers read."""

    name: str
    description: str  # how the source was read, in a line or two
    warnings: tuple[str, ...]  # doubts about that reading, for the terminal and the report
    clock: str  # "shared", or "own" where equal times in two series are not the same moment
    known: Collection[str]
    observed: Collection[str]
    static: Collection[str]
    is_real_time: bool  # some column has releases
    id_names: tuple[str, ...]  # of the columns that the ids were made from

    @property
    def in_memory(self) -> Panel | None:
        """All the series, if they are here already."""
        return None

    def open(self, workers: Workers, *, is_reread: bool = False) -> Pieces:
        """Return the pieces, for these `workers` to read once, or if `is_reread` many times."""
        raise NotImplementedError

    def collect(self) -> Panel:
        """Load every series into this process."""
        raise NotImplementedError

    def sample(self) -> Panel:
        """Return the data if it is in memory, and otherwise one partition of it."""
        raise NotImplementedError


@dataclass(frozen=True)
class Pieces:
    """An open `Dataset`. This class holds partitions: Dask `Delayed`s of a panel, or of None.

    `description` and `warnings` are the dataset's, with what was learnt from its rows.
    """

    items: list[Any]
    workers: Workers
    description: str
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.items)

    def load(self, number: int) -> Any:
        """Return a piece as a task's data: a panel, None, or a future of either."""
        return self.workers.load(self.items[number])

    def map(self, function: Callable[..., _Result], *arguments: Any) -> list[_Result]:
        """Return `function(piece, *arguments)` for each piece, computed where the piece lies."""
        return list(self.workers.compute(*self._calls(function, *arguments)))

    def changed(self, function: Callable[[Any, Any], Any], arguments: Sequence[Any]) -> Self:
        """Replace each piece by `function(piece, argument)`, with an argument of its own."""
        from dask import delayed

        pairs = zip(self.items, arguments, strict=True)
        calls = [delayed(function)(item, delayed(own, traverse=False)) for item, own in pairs]
        return replace(self, items=calls)

    def gather(self, select: Callable[[Any], Any], join: Callable[..., Any]) -> Any:
        """Return as a task's data what `join` makes of that which `select` takes of each piece."""
        from dask import delayed

        return self.workers.load(delayed(join)(*self._calls(_select, select)))

    def divided(self, count: int, most_points: int) -> Self:
        """Return about `count` pieces of at most `most_points`, unless the source fixes them."""
        return self

    def fits_in_one(self, most_points: int) -> bool:
        """Return whether all the data is known to have at most this many points."""
        return False

    def _calls(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        from dask import delayed

        shared = [delayed(each, traverse=False) for each in arguments]
        return [delayed(function)(item, *shared) for item in self.items]


def _select(piece: Any, select: Callable[[Any], Any]) -> Any:
    return select(piece)


class Slices(Pieces):
    """The pieces of data in memory, which are panels. They need no Dask."""

    def load(self, number: int) -> Any:
        return self.items[number]

    def map(self, function: Callable[..., _Result], *arguments: Any) -> list[_Result]:
        return [function(item, *arguments) for item in self.items]

    def changed(self, function: Callable[[Any, Any], Any], arguments: Sequence[Any]) -> Self:
        return replace(self, items=list(map(function, self.items, arguments)))

    def gather(self, select: Callable[[Any], Any], join: Callable[..., Any]) -> Any:
        return join(*self.map(select))

    def divided(self, count: int, most_points: int) -> Self:
        pieces = [piece for item in self.items for piece in item.divided(count, most_points)]
        return replace(self, items=pieces)

    def fits_in_one(self, most_points: int) -> bool:
        return sum(len(item.y) for item in self.items) <= most_points
