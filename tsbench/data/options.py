"""What the user said about a source, checked once."""

from __future__ import annotations

import codecs
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from tsbench.errors import InputError, and_more

_CHOICES = {
    "layout": ("long", "wide", "rows"),
    "decimal": (".", ","),
    "aggregate": ("sum", "mean", "min", "max"),
    "dayfirst": (True, False),
    "missing": ("gap", "zero"),
    "clock": ("shared", "own"),
}


def option(name: str, value: str | bool | None = None) -> str:
    """Return an option as a message names it: in Python and on the command line."""
    if value is None:
        return f"{name}= (--{name})"
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{name})"
    return f'{name}="{value}" (--{name} {shlex.quote(value)})'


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

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            given = getattr(self, name)
            if given is not None and given not in choices:
                raise InputError(
                    f"{option(name)} must be one of {', '.join(map(repr, choices))}, not {given!r}"
                )
        described = [name for name in self.static if name not in self.id]
        named = [*self.id, *self.time, *self.value, *self.known, *self.observed, *described]
        if twice := [name for name in named if named.count(name) > 1]:
            raise InputError(
                f"column {twice[0]!r} has two roles; name it in only one of id, time, value, "
                "known, observed and static"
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
