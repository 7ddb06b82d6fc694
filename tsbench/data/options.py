"""What the user said about a source, checked once."""

from __future__ import annotations

import codecs
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

from tsbench.checks import MAX_STEPS, require_count
from tsbench.errors import InputError, and_more

_CHOICES = {
    "layout": ("long", "wide", "rows"),
    "decimal": (".", ","),
    "aggregate": ("sum", "mean", "min", "max", "count"),
    "dayfirst": (True, False),
    "missing": ("gap", "zero"),
    "clock": ("shared", "own"),
}


def option(name: str, value: str | bool | None = None) -> str:
    """Return an option as a message names it: in Python and on the command line."""
    flag = name.replace("_", "-")
    if value is None:
        return f"{name}= (--{flag})"
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{name})"
    return f'{name}="{value}" (--{flag} {shlex.quote(value)})'


def shown(name: Any) -> str:
    """Return a name as messages show it. An option accepts it in this form too."""
    printable = "".join(letter if letter.isprintable() else " " for letter in str(name)[:200])
    return " ".join(printable.split())


def listed(names: Iterable[Any], most: int = 8) -> str:
    """Return the first few names, quoted."""
    names = list(names)
    return and_more([f"'{shown(name)}'" for name in names[:most]], len(names))


class Refusal(InputError):
    """A problem and its cures. One under an option's name is dropped if that was given."""

    def __init__(self, problem: str, *cures: str, **by_option: str) -> None:
        self._problem, self._cures, self._by_option = problem, cures, by_option
        super().__init__(self.message(Options()))

    def message(self, options: Options) -> str:
        """Return the problem, with the cures that these options have not tried."""
        untried = [cure for name, cure in self._by_option.items() if not getattr(options, name)]
        cures = [cure for cure in (*self._cures, *untried) if cure]
        if len(cures) > 1:
            cures[-1] = f"or {cures[-1]}"
        return f"{self._problem}; {', '.join(cures)}" if cures else self._problem


@contextmanager
def naming(source: str | None, options: Options | None = None) -> Iterator[None]:
    """Prefix any `InputError` with its source, and keep it from advising the options given."""
    try:
        yield
    except InputError as error:
        text = error.message(options) if isinstance(error, Refusal) and options else str(error)
        raise InputError(f"{source}: {text}" if source else text) from None


def column_names(given: Any) -> tuple[str, ...]:
    """Return one name, several or none as a tuple of text."""
    if given is None:
        return ()
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(dict.fromkeys(map(str, given if several else [given])))


@dataclass(frozen=True)
class Options:
    """The arguments of `read`."""

    id: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    known: tuple[str, ...] = ()
    observed: tuple[str, ...] = ()
    static: tuple[str, ...] = ()
    layout: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    frequency: str | None = None
    aggregate: str | None = None
    missing: str | None = None
    holidays: str | None = None
    clock: str | None = None
    total: bool = False  # id=[]: all rows make one series
    as_of: str | None = None
    delay: tuple[tuple[str, int], ...] = ()
    header: int | None = None  # its row, from 1; 0 for none
    skip: tuple[int, ...] = ()  # rows, from 1
    delimiter: str | None = None
    na_values: tuple[str, ...] = ()

    @property
    def adds_up(self) -> bool:
        """Whether a period's rows are added up, so that a part of a period is too low."""
        return self.aggregate in ("sum", "count")

    def for_side_tables(self) -> Options:
        """Return the options without those that describe only the main file."""
        return replace(self, sheet=None, header=None, skip=(), delimiter=None)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            given = getattr(self, name)
            if given is not None and given not in choices:
                raise InputError(
                    f"{option(name)} must be one of {', '.join(map(repr, choices))}, not {given!r}"
                )
        described = [name for name in self.static if name not in self.id]
        named = [*self.id, *self.time, *self.value, *self.known, *self.observed, *described]
        named += [] if self.as_of is None else [self.as_of]
        if twice := [name for name in named if named.count(name) > 1]:
            raise InputError(
                f"column {twice[0]!r} has two roles; name it in only one of id, time, value, "
                "known, observed, static and as_of"
            )
        self._check_releases()
        if self.header is not None:
            require_count("header, a row's number from 1 or 0 for none,", self.header, 0)
        if (
            self.delimiter is not None
            and not (isinstance(self.delimiter, str) and len(self.delimiter.encode()) == 1)
        ) or self.delimiter in ('"', "\n", "\r"):
            raise InputError(
                f"{option('delimiter')} is one character, such as ';', not {self.delimiter!r}"
            )
        if not isinstance(self.holidays, str | None):
            raise InputError(f"{option('holidays')} takes a country or region: 'DE', or 'US-CA'")
        if self.holidays is not None and "holiday" in named:
            raise InputError(
                f"{option('holidays')} adds a regressor 'holiday', and the data's own column of "
                "that name is in use; rename that column, or leave out one of the two"
            )
        try:
            codecs.lookup(self.encoding or "utf-8")
            b"ab".decode(self.encoding or "utf-8", "ignore")
        except (LookupError, TypeError):
            raise InputError(
                f"there is no encoding {self.encoding!r}; give one like "
                f"{option('encoding', 'cp1252')}"
            ) from None
        try:
            if self.timezone is not None:
                ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError, TypeError):
            raise InputError(
                f"there is no time zone {self.timezone!r}; give one like "
                f"{option('timezone', 'Europe/Berlin')}"
            ) from None

    def _check_releases(self) -> None:
        if not isinstance(self.as_of, str | None):
            raise InputError(f"{option('as_of')} names a column, not {self.as_of!r}")
        for name, periods in self.delay:
            require_count(f"the delay of {name!r}", periods, 0, MAX_STEPS)
            if name not in self.observed:
                raise InputError(
                    f"{option('delay')} is for observed regressors, and {name!r} is not one"
                )


def delays_of(given: Any) -> tuple[tuple[str, int], ...]:
    """Return the argument `delay` as pairs."""
    if not isinstance(given, Mapping | None):
        raise InputError(f'delay maps columns to periods, as in {{"INDPRO": 1}}, not {given!r}')
    return tuple((str(name), periods) for name, periods in (given or {}).items())


def skipped_rows(given: Any) -> tuple[int, ...]:
    """Return the argument `skip` as rows' numbers. One number is a count of rows at the top."""
    if not isinstance(given, Iterable) or isinstance(given, str):
        count: Any = given or 0
        require_count("skip, unless it lists rows,", count, 0, MAX_STEPS)
        return tuple(range(1, count + 1))
    rows = tuple(given)
    for row in rows:
        require_count("each row of skip", row, 1)
    return rows
