"""The errors that tsbench raises on purpose. Each message names the cause and the cure."""

import contextlib
from collections.abc import Iterator, Sequence
from contextvars import ContextVar

_SURVIVED: ContextVar[list[Exception] | None] = ContextVar("survived", default=None)


class InputError(ValueError):
    """The data, an argument or a path is wrong. The command line exits with 2.

    >>> from tsbench import Holdout
    >>> Holdout(test=1.5)
    Traceback (most recent call last):
    tsbench.errors.InputError: test must be a fraction between 0 and 1 or a count, not 1.5
    """


class FitError(ValueError):
    """A model cannot be fitted to this window. In a run it becomes a row of `fits`.

    >>> from tsbench.models import SeasonalNaive
    >>> SeasonalNaive().fit([1.0, 2.0, 3.0], period=12)
    Traceback (most recent call last):
    tsbench.errors.FitError: SeasonalNaive needs at least 12 points, and the window has 3
    """


class RunError(RuntimeError):
    """The cluster or the store kept a run from finishing. The command line exits with 1.

    What the run had stored is reused by the next one.

    >>> issubclass(RunError, RuntimeError)
    True
    """


def describe_error(error: BaseException) -> str:
    """Return an error as text to store, which starts with its type unless it is tsbench's own."""
    is_ours = type(error).__module__ == __name__
    text = str(error) if is_ours else f"{type(error).__name__}: {error}".removesuffix(": ")
    return text[:2000].encode(errors="replace").decode()


def survive(error: Exception) -> str:
    """Report an error that a fit goes on after, such as a member's, and return it as text.

    The runner must know of it, since a result that was shaped by a passing error is not reused.
    """
    if (survived := _SURVIVED.get()) is not None:
        survived.append(error)
    return describe_error(error)


@contextlib.contextmanager
def collecting_survived(errors: list[Exception]) -> Iterator[None]:
    """Append to `errors` each error that is passed to `survive` meanwhile."""
    token = _SURVIVED.set(errors)
    try:
        yield
    finally:
        _SURVIVED.reset(token)


def and_more(first: Sequence[str], total: int, separator: str = ", ") -> str:
    """Return the first few of `total` things, and how many are left out."""
    listed = separator.join(first)
    return f"{listed} and {total - len(first):,} more" if total > len(first) else listed
